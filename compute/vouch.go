package compute

import (
	"crypto/sha256"

	"github.com/synql-go/synql/internal/schema"
	"github.com/synql-go/synql/internal/value"
	"github.com/synql-go/synql/replicated"
)

// The application's SQLite may accept a row that ours would not: it is another
// version, or has other pragmas. The row's author then vouches for it, in a cell
// whose key is a hash of the CHECK and of the values that passed. The CHECK holds
// everywhere for as long as those values stand.
const vouchName = "\x00held"

func vouchKey(t *Table, check int, row []value.Value) string {
	data := []byte(t.OnTheWire(t.Checks[check]))
	for _, column := range t.InWireOrder(t.Uses(t.Checks[check])) {
		if t.Columns[column].Root == nil {
			data = value.Append(data, row[column])
		}
	}
	sum := sha256.Sum256(data)
	return string(sum[:12])
}

func (e *Engine) vouched(t *Table, tuple *replicated.Tuple, check int, row []value.Value) bool {
	name, known := e.State.KnownName(vouchName)
	return known && tuple != nil && tuple.Cell(name, vouchKey(t, check, row)) != nil
}

// Vouch finds the rows that computing would hide for a CHECK although the
// application has them, and vouches for those. It reports whether there were any.
func (e *Engine) Vouch() (found bool) {
	for num := range e.Stale.All() {
		if r := e.Record(num); r.Reason != Invalid || !r.Placed {
			continue
		}
		tuple, t := e.Load(num)
		if t == nil || t.probe == nil || t.KeyIdentity {
			continue
		}
		row := t.Read(e.Record(num).Handle, nil)
		if row == nil {
			continue
		}
		_, failed, _ := t.probe.run(e.Conn, row)
		for _, check := range failed {
			if !e.vouched(t, tuple, check, row) {
				e.State.Set(tuple, e.State.Name(vouchName), vouchKey(t, check, row), value.Value{}, replicated.BackfillTime(tuple.ID.Time()))
				e.State.Put(tuple)
				e.Touch(tuple)
				found = true
			}
		}
	}
	if found {
		e.State.SetRegister(schema.Space, schema.Needs.Key(schema.Vouching), value.OfText(schema.Yes))
	}
	return found
}
