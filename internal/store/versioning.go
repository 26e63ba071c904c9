package store

import (
	"context"
	"encoding/json"
	"fmt"
	"maps"
	"slices"
	"time"

	"github.com/synql-go/synql/internal/plan"
	"github.com/synql-go/synql/internal/schema"
	"github.com/synql-go/synql/internal/sqlite"
	"github.com/synql-go/synql/internal/value"
	"github.com/synql-go/synql/replicated"
	"github.com/synql-go/synql/triggers"
)

// A replica that has upgraded puts its new version record in a register, in the seal that holds
// the migration's writes. So any delta that has those writes, or later ones, has the record, by
// whatever way it comes. A replica that finds a record ahead of its own rolls the merge back.
const (
	versionSpace = "version"
	keyVersion   = "version"           // a versioning
	keyAwaited   = ownPrefix + "ahead" // the record of the last delta that was rolled back
)

// versioning is the version record as of the last seal, and where it was read.
type versioning struct {
	Sources []plan.Source
	Record  plan.Record
}

func readJSON[T any](v value.Value) (decoded T, ok bool) {
	return decoded, !v.IsNull() && json.Unmarshal([]byte(v.S), &decoded) == nil
}

func asJSON[T any](conn *sqlite.Conn, v T) value.Value {
	data, err := json.Marshal(v)
	conn.Fail(err)
	return value.OfBlob(string(data))
}

func (tx *Tx) versioning() (versioning, bool) {
	return readJSON[versioning](replicated.Local(tx.Conn, keyVersion))
}

// upgraded reports whether the version record has moved since the last seal, if a choice depends on that.
func (tx *Tx) upgraded() bool {
	v, watched := tx.versioning()
	return watched && !maps.Equal(v.Record.Parts, plan.ReadRecord(tx.Conn, v.Sources).Parts)
}

// followVersion notes the version record under a new model, and reports whether the program has upgraded.
// If replicas upgrade together, it marks the migration's writes in the journal, and returns the record's id.
func (tx *Tx) followVersion(to *schema.Model) (upgraded bool, id string) {
	last, watched := tx.versioning()
	together := to.Settings.On(schema.UpgradeTogether)
	if !together && !to.Settings.On(schema.ShareSchema) {
		if watched {
			replicated.SetLocal(tx.Conn, keyVersion, value.Value{})
		}
		return false, ""
	}
	now := versioning{Sources: plan.Sources(tx.Conn, to)}
	now.Record = plan.ReadRecord(tx.Conn, now.Sources)
	// A table that has only now been chosen to stay at home is no news.
	upgraded = tx.upgraded() || watched && tx.reshaped() && len(now.Sources) > len(last.Sources)
	if now.Record.Past = last.Record.Past; upgraded {
		now.Record = now.Record.After(last.Record)
	}
	replicated.SetLocal(tx.Conn, keyVersion, asJSON(tx.Conn, now))
	if !together {
		return upgraded, ""
	}
	if upgraded && last.Record.Ahead(now.Record) && !now.Record.Ahead(last.Record) || upgraded && slices.Contains(last.Record.Past, now.Record.ID()) {
		tx.State.SetRegister(versionSpace, last.Record.ID(), value.Value{}) // it was rolled back

		// A delta that has the upgrade and not its rollback would be refused for ever.
		tx.outdateDeltas()
	}
	if upgraded || tx.State.Register(versionSpace, now.Record.ID()).IsNull() {
		tx.State.SetRegister(versionSpace, now.Record.ID(), asJSON(tx.Conn, now.Record))
	}
	if !upgraded {
		return false, ""
	}
	upgrade := triggers.Upgrade{Records: map[int64]int64{}, Modified: tx.modified.UnixMicro()}
	for _, s := range now.Sources {
		if upgrade.Records[s.Num] = 0; s.Where != "" {
			upgrade.Records[s.Num] = tx.Conn.Int("SELECT " + to.ByNum(s.Num).Rowid() + " FROM main." + sqlite.Quote(s.Table) + " WHERE " + s.Where)
		}
	}
	upgrade.Mark(tx.Conn)
	return true, now.Record.ID()
}

// recordTables returns the version records that stay at home, whose writes the journal must show.
func (tx *Tx) recordTables(model *schema.Model) (nums []int64) {
	v, _ := tx.versioning()
	for _, s := range v.Sources {
		if s.Where == "" && model.Settings.On(schema.UpgradeTogether) {
			nums = append(nums, s.Num)
		}
	}
	return nums
}

// aheadError is the refusal of a delta that has writes of a later version of the program.
type aheadError struct{ record value.Value }

func (aheadError) Error() string { return "the changes are from a later version of the program" }

// refuseAhead looks at the version records among registers that have just been merged.
func (tx *Tx) refuseAhead(merged []replicated.Register, model *schema.Model) error {
	for _, r := range merged {
		if r.Space != versionSpace {
			continue
		}
		if tx.isAhead(r.Value, model) {
			return aheadError{r.Value}
		}
		if awaited, ok := readJSON[plan.Record](replicated.Local(tx.Conn, keyAwaited)); ok && awaited.ID() == r.Key {
			replicated.SetLocal(tx.Conn, keyAwaited, value.Value{})
		}
	}
	return nil
}

func (tx *Tx) isAhead(record value.Value, model *schema.Model) bool {
	theirs, ok := readJSON[plan.Record](record)
	if !ok || tx.State.Register(schema.Space, schema.UpgradeTogether.Key()).S != schema.Yes {
		return false
	}
	ours, watched := tx.versioning()
	if !watched { // the choice has come with the record
		ours.Record = plan.ReadRecord(tx.Conn, plan.Sources(tx.Conn, model))
	}
	return theirs.Ahead(ours.Record)
}

// MustUpgrade reports whether the replica has put off changes until its program has upgraded.
func (tx *Tx) MustUpgrade() bool {
	awaited := replicated.Local(tx.Conn, keyAwaited)
	if awaited.IsNull() {
		return false
	}
	model, err := tx.Model()
	if tx.State.Register(schema.Space, schema.UpgradeTogether.Key()).IsNull() && err == nil { // it was put off too
		theirs, _ := readJSON[plan.Record](awaited)
		return theirs.Ahead(plan.ReadRecord(tx.Conn, plan.Sources(tx.Conn, model)))
	}
	return err == nil && tx.isAhead(awaited, model)
}

// putOff notes that a delta was rolled back.
func (f *File) putOff(ctx context.Context, ahead aheadError) error {
	f.refused.Store(time.Now().UnixNano())
	return f.Update(ctx, func(tx *Tx) error {
		if replicated.Local(tx.Conn, keyAwaited) != ahead.record {
			replicated.SetLocal(tx.Conn, keyAwaited, ahead.record)
			tx.behind = true
		}
		return nil
	})
}

// retryAhead is how long a server that must upgrade goes without asking for changes, most of which it would roll back.
const retryAhead = time.Minute

// Declines reports whether a server should not ask for changes now.
func (f *File) Declines(ctx context.Context) bool {
	if _, background := errandOf(ctx); !background || time.Since(time.Unix(0, f.refused.Load())) > retryAhead {
		return false
	}
	s, err := f.summarised(ctx, false)
	return err == nil && s.mustUpgrade
}

// keepVersionRows returns a function that writes again the version rows that a merge has changed since.
// They must go on saying which migrations this file has had.
func (tx *Tx) keepVersionRows() func() {
	v, _ := tx.versioning()
	sources := slices.DeleteFunc(v.Sources, func(s plan.Source) bool { return s.Where == "" })
	if len(sources) > 0 && !tx.Settings().On(schema.UpgradeTogether) {
		sources = nil
	}
	kept := make([]value.Value, len(sources))
	for i, s := range sources {
		kept[i] = tx.Conn.Value(fmt.Sprintf("SELECT %s FROM main.%s WHERE %s", sqlite.Quote(s.Columns[0]), sqlite.Quote(s.Table), s.Where))
	}
	return func() {
		for i, s := range sources {
			tx.Conn.FireTriggers(true)
			// If the program's own trigger refuses, the record has merely moved.
			_ = tx.Conn.Try(fmt.Sprintf("UPDATE main.%[2]s SET %[1]s = ?1 WHERE %[3]s AND %[1]s IS NOT ?1", sqlite.Quote(s.Columns[0]), sqlite.Quote(s.Table), s.Where), kept[i])
			tx.Conn.FireTriggers(false)
		}
	}
}
