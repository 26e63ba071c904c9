package antidote

import (
	"encoding/binary"
	"maps"
	"slices"

	"github.com/synql-go/synql/antidote/language"
	"github.com/synql-go/synql/internal/value"
	"github.com/synql-go/synql/replicated"
)

// dropSpace holds, by the serial of each dropped table, the last seal of each writer that the DROP had seen.
const dropSpace = "aql-drop"

func (f *fileTx) noteDrop(t *language.Table) {
	var seen []byte
	version := f.State.Version()
	for _, writer := range slices.Sorted(maps.Keys(version)) {
		heads := version[writer]
		seen = binary.AppendUvarint(binary.BigEndian.AppendUint64(seen, uint64(writer)), heads[len(heads)-1].Seal)
	}
	f.State.SetRegister(dropSpace, logKey(t.Serial), value.OfBlob(string(seen)))
}

// listDropped lists the rows that are about to go with a table, if whoever dropped it had not seen all their writes.
func (f *fileTx) listDropped(next *aqlSchema) error {
	for _, table := range f.Catalog().Tables {
		if slices.ContainsFunc(next.Tables, func(t *language.Table) bool { return t.Serial == table.Serial }) {
			continue
		}
		e, err := f.Engine()
		if err != nil {
			return err
		}
		noted, modelled := f.State.Register(dropSpace, logKey(table.Serial)), e.Model.Table(table.Name)
		if noted.IsNull() || modelled == nil { // the first release does not tell what it had seen
			continue
		}
		drop, t := &replicated.Stamp{}, e.Table(modelled.Num)
		for r := value.NewReader(noted.S); r.Len() > 0 && r.Err() == nil; {
			drop.Seen = append(drop.Seen, replicated.Dot{Writer: replicated.WriterID(r.Fixed()), Seal: r.Uint()})
		}
		for _, num := range e.Placed(t.Num) {
			if tuple := f.State.Load(num); tuple != nil && !tuple.SeenBy(drop) {
				f.noteUndone(t.Name, labelled(t, e.Display(t, tuple)), "write", "its table was dropped by a replica that had not seen it")
			}
		}
	}
	return f.Conn.Err()
}
