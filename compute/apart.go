package compute

import (
	"crypto/sha256"
	"slices"

	"github.com/synql-go/synql/internal/schema"
	"github.com/synql-go/synql/internal/value"
	"github.com/synql-go/synql/replicated"
)

// SQLite does not enforce a stated key, so the application can make two rows that have one. It
// then means two. The newer gets a cell which keeps it apart: the key does not apply to it. The
// cell's own key is a hash of the key's values, so it lapses when the row gets others.
const apartName = "\x00apart"

func apartKey(t *Table, key *schema.Key, row []value.Value) string {
	data := []byte(key.Stated)
	for _, column := range key.Uses {
		if t.Columns[column].Root == nil {
			data = value.Append(data, row[column])
		}
	}
	sum := sha256.Sum256(data)
	return string(sum[:8])
}

// exempt reports whether a stated key does not apply to a row. Programs write an empty text where they have no key.
func (e *Engine) exempt(t *Table, tuple *replicated.Tuple, key *schema.Key, row []value.Value) bool {
	blank := func(column int) bool { return row[column] == value.OfText("") }
	if slices.ContainsFunc(key.Uses, blank) && !slices.ContainsFunc(key.Uses, func(column int) bool { return !blank(column) && !t.InRef(column) }) {
		return true
	}
	name, known := e.State.KnownName(apartName)
	return known && tuple != nil && tuple.Cell(name, apartKey(t, key, row)) != nil
}

// KeepApart finds the rows that computing would merge by a stated key although the application has
// both, and keeps them apart. With ownOnly, it lets those merge that different writers made. It reports whether there were any.
func (e *Engine) KeepApart(ownOnly bool) (found bool) {
	if e.Model.Settings[schema.Needs.Key(schema.StatedKeys)] == "" {
		return false
	}
	for num := range e.Stale.All() {
		r := e.Record(num)
		if !r.Placed || r.Into == 0 || r.foldedAt <= 1 || !e.Record(r.Into).Placed {
			continue
		}
		tuple, t := e.Load(num)
		winner := e.State.Load(r.Into)
		if t == nil || winner == nil || t.Read(e.Record(r.Into).Handle, nil) == nil || ownOnly && author(tuple) != author(winner) {
			continue
		}
		ours, theirs := e.judgeBefore(t, tuple, r.foldedAt), e.judgeBefore(t, winner, r.foldedAt)
		for _, shared := range ours.Keys {
			if key := t.Keys[shared.Num]; key.Stated != "" && slices.Contains(theirs.Keys, shared) {
				e.State.Set(tuple, e.State.Name(apartName), apartKey(t, key, ours.Row), value.Value{}, replicated.BackfillTime(tuple.ID.Time()))
				e.State.Put(tuple)
				e.Touch(tuple)
				found = true
			}
		}
	}
	return found
}

func author(tuple *replicated.Tuple) replicated.WriterID {
	if born := tuple.Cell(replicated.Born, ""); born != nil {
		return born.Writer
	}
	return 0
}
