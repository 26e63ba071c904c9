package holding

import (
	"strings"

	"github.com/synql-go/synql/antidote/invariant"
	"github.com/synql-go/synql/antidote/language"
	"github.com/synql-go/synql/antidote/reservation"
	"github.com/synql-go/synql/internal/value"
)

// placesSpace holds, under counter/holder, the places of an AT MOST that a
// holder's writes have taken, less those that they have freed.
const placesSpace = "aql-places"

// PublishPlaces adds to this holder's registers what the guards have counted since the last seal.
func (k *Holdings) PublishPlaces() {
	if !k.schema.Invariants().CountsPlaces() {
		return
	}
	unsealed := map[string]int64{}
	for row := range k.Conn.Rows("SELECT name, unsealed FROM " + invariant.Places + " WHERE unsealed <> 0") {
		unsealed[row.Text(0)] = row.Int(1)
	}
	for counter, n := range unsealed {
		key := counter + "/" + reservation.Holder(k.State.Dot().Writer).String()
		k.State.SetRegister(placesSpace, key, value.OfInt(k.State.Register(placesSpace, key).N+n))
	}
	if len(unsealed) > 0 {
		k.Conn.Exec("UPDATE " + invariant.Places + " SET unsealed = 0 WHERE unsealed <> 0")
	}
}

// ForgetPlaces takes back what a table's unsealed writes have taken or freed.
func (k *Holdings) ForgetPlaces(t *language.Table) {
	for _, prefix := range k.schema.Invariants().CountersOf(t) {
		k.Conn.Exec("UPDATE "+invariant.Places+" SET unsealed = 0 WHERE unsealed <> 0 AND (name = ?1 OR instr(name, ?1 || '(') = 1)", value.OfText(prefix))
	}
}

// earnedPlaces returns each holder's part of a counter that starts with limit.
func (k *Holdings) earnedPlaces(counter string, limit int64) map[reservation.Holder]int64 {
	earned := map[reservation.Holder]int64{k.Replica().Origin(): limit}
	for holder, taken := range k.State.RegistersUnder(placesSpace, counter+"/") {
		earned[reservation.ParseHolder(holder)] -= taken.N
	}
	return earned
}

// placesLimit returns the limit of a counter, if it counts places.
func (k *Holdings) placesLimit(counter string) (int64, bool) {
	if !k.schema.Active() {
		return 0, false
	}
	return k.schema.Invariants().Limit(counter)
}

func counterOf(key string) string {
	counter, _, _ := strings.Cut(key, "/")
	return counter
}

// mirrorPlaces works out the guards' view of some counters, or of all if the mirror is stale.
func (k *Holdings) mirrorPlaces(r *reservation.Replica, counters map[string]bool) {
	if k.stale {
		k.Conn.Exec("DELETE FROM " + invariant.Places)
		for key := range k.State.Registers(placesSpace) {
			counters[counterOf(key)] = true
		}
		for _, counter := range r.MovedCounters() {
			counters[counter] = true
		}
	}
	for counter := range counters {
		taken, ok := k.placesLimit(counter)
		if !ok {
			continue
		}
		for _, n := range k.earnedPlaces(counter, taken) {
			taken -= n
		}
		k.Conn.Exec("REPLACE INTO "+invariant.Places+" VALUES (?, ?, 0)", value.OfText(counter), value.OfInt(taken))
		k.mirrorCounter(r, counter, counter)
	}
}
