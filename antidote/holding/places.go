package holding

import (
	"strings"

	"github.com/synql-go/synql/antidote/invariant"
	"github.com/synql-go/synql/antidote/language"
	"github.com/synql-go/synql/antidote/reservation"
	"github.com/synql-go/synql/internal/value"
)

// PublishPlaces adds to this holder's registers what the guards have counted since the last seal.
func (h *Holdings) PublishPlaces() {
	if !h.schema.Invariants().CountsPlaces() {
		return
	}
	unsealed := map[string]int64{}
	for row := range h.Conn.Rows("SELECT name, unsealed FROM " + invariant.Places + " WHERE unsealed <> 0") {
		unsealed[row.Text(0)] = row.Int(1)
	}
	for counter, n := range unsealed {
		key := counter + "/" + reservation.Holder(h.State.Dot().Writer).String()
		h.State.SetRegister(placesSpace, key, value.OfInt(h.State.Register(placesSpace, key).N+n))
	}
	if len(unsealed) > 0 {
		h.Conn.Exec("UPDATE " + invariant.Places + " SET unsealed = 0 WHERE unsealed <> 0")
	}
}

// placesSpace holds, under counter/holder, the places of a group that a
// holder's writes have taken, less those that they have freed.
const placesSpace = "aql-places"

// ForgetPlaces takes back what a table's unsealed writes have taken or freed.
func (h *Holdings) ForgetPlaces(t *language.Table) {
	for _, prefix := range h.schema.Invariants().CountersOf(t) {
		h.Conn.Exec("UPDATE "+invariant.Places+" SET unsealed = 0 WHERE unsealed <> 0 AND (name = ?1 OR instr(name, ?1 || '(') = 1)", value.OfText(prefix))
	}
}

// earnedPlaces returns each holder's part of a counter that starts with limit.
func (h *Holdings) earnedPlaces(counter string, limit int64) map[reservation.Holder]int64 {
	earned := map[reservation.Holder]int64{h.Replica().Origin(): limit}
	for holder, taken := range h.State.RegistersUnder(placesSpace, counter+"/") {
		earned[reservation.ParseHolder(holder)] -= taken.N
	}
	return earned
}

// placesLimit returns the limit of a counter, if it counts places.
func (h *Holdings) placesLimit(counter string) (int64, bool) {
	if !h.schema.Active() {
		return 0, false
	}
	return h.schema.Invariants().Limit(counter)
}

func counterOf(key string) string {
	counter, _, _ := strings.Cut(key, "/")
	return counter
}

// refreshPlaces works out some counters in the guard tables, or all if those are stale.
func (h *Holdings) refreshPlaces(r *reservation.Replica, counters map[string]bool) {
	if h.stale {
		h.Conn.Exec("DELETE FROM " + invariant.Places)
		for key := range h.State.Registers(placesSpace) {
			counters[counterOf(key)] = true
		}
		for _, counter := range r.MovedCounters() {
			counters[counter] = true
		}
	}
	for counter := range counters {
		taken, ok := h.placesLimit(counter)
		if !ok {
			continue
		}
		for _, n := range h.earnedPlaces(counter, taken) {
			taken -= n
		}
		h.Conn.Exec("REPLACE INTO "+invariant.Places+" VALUES (?, ?, 0)", value.OfText(counter), value.OfInt(taken))
		h.refreshCounter(r, counter, counter)
	}
}
