package compensation

import (
	"encoding/binary"
	"regexp"
	"slices"

	"github.com/synql-go/synql/compute"
	"github.com/synql-go/synql/internal/schema"
	"github.com/synql-go/synql/internal/value"
	"github.com/synql-go/synql/replicated"
	"github.com/synql-go/synql/triggers"
)

// stampColumn matches the columns in which programs note when a row was written.
var stampColumn = regexp.MustCompile(`^(date_?)?(created|updated|modified|inserted|added)_?(at|on|date|time|ts)?$`)

// twinID returns the id that every replica gives the current row when its migration inserts it. Equal rows of
// one migration count on from each other. If a migration surely made the row, the time at which it ran is left out.
func (s *sealer) twinID(t *compute.Table, sure bool) replicated.ID {
	data := append([]byte(t.Wire), 0)
	for _, wire := range slices.Sorted(slices.Values(t.ColumnWires[:t.Declared()])) {
		column := slices.Index(t.ColumnWires, wire)
		c, v := t.Columns[column], s.row[column]
		if _, varies := c.FixedDefault(); t.IsLocalID(column) || c.Generated != "" || sure && (varies || stampColumn.MatchString(schema.Fold(c.Name))) {
			continue
		}
		for _, r := range t.Refs {
			if slices.Contains(r.Columns, column) && c.Root != nil {
				v = s.idOf(s.resolve(r).target)
			}
		}
		// A replica that has run a later migration too has more columns.
		if !v.IsNull() {
			data = value.Append(append(data, wire...), v)
		}
	}
	if s.twins == nil {
		s.twins = map[replicated.ID]uint64{}
	}
	ms := s.Created.Time() / 1000
	first := replicated.DerivedID(ms, data)
	for {
		id := replicated.DerivedID(ms, binary.AppendUvarint(data, s.twins[first]))
		if s.twins[first]++; s.State.Find(id) == 0 {
			return id
		}
	}
}

// authorsLead, in microseconds, puts the migration of a value's own author ahead of the others'. Only it is sure
// to have taken the value through every step: another replica may have got it between two of them.
const authorsLead = 5000

// byMigration reports whether a time in the journal stands for a migration's write.
func byMigration(time int64) bool {
	return time == triggers.Migrated || time == triggers.SurelyMigrated
}

// unseenTime returns the time of a write that no trigger saw.
func (s *sealer) unseenTime(t *compute.Table, group *schema.Group, row *triggers.Row, fresh bool) int64 {
	if !fresh && slices.ContainsFunc(group.Columns, func(column int) bool { return s.Rewritten[t.Columns[column]] }) {
		return triggers.Migrated
	}
	return row.Time
}
