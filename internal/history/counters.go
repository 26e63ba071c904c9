package history

import (
	"crypto/sha256"
	"slices"
	"strings"
	"time"

	"github.com/synql-go/synql/compute"
	"github.com/synql-go/synql/internal/schema"
	"github.com/synql-go/synql/internal/value"
	"github.com/synql-go/synql/replicated"
	"github.com/synql-go/synql/replicated/mergetype"
)

// A counter's difference must be taken back once, whoever undoes it and when. So an undo leaves a cell
// of this name, whose key stands for the parts that the change wrote.
const takenBackName = "\x00taken-back"

func counts(c *schema.Column) bool {
	return c.Merge == "counter" || strings.HasPrefix(c.Merge, "bounded ")
}

// difference identifies what the change did to a column, alike on every replica that got it alone.
func (c *Change) difference(t *compute.Table, column int, after *replicated.Tuple) [sha256.Size]byte {
	data := []byte(after.ID.String())
	for _, name := range t.Fields[column] {
		for _, cell := range after.Field(name) {
			if slices.ContainsFunc(c.own[after.Num], func(s step) bool { return s.cell.Name == name && s.cell.Key == cell.Key }) {
				data = value.Append(append(data, cell.Key...), cell.Value)
			}
		}
	}
	return sha256.Sum256(data)
}

func (c *Change) takenBackKey(t *compute.Table, column int, after *replicated.Tuple) string {
	sum := c.difference(t, column, after)
	return string(sum[:8])
}

func (c *Change) takenBack(t *compute.Table, column int, now, after *replicated.Tuple) bool {
	name, known := c.e.State.KnownName(takenBackName)
	return known && now.Cell(name, c.takenBackKey(t, column, after)) != nil
}

// noteTakenBack gives its cell the time 0, so that it is no edit of the row.
func (c *Change) noteTakenBack(t *compute.Table, column int, now, after *replicated.Tuple) {
	c.e.State.Set(now, c.e.State.Name(takenBackName), c.takenBackKey(t, column, after), value.Value{}, 0)
}

// NoteCounted is noteTakenBack for the counters of a Statement that has run.
func (c *Change) NoteCounted(s Statement) {
	t, now, after, _ := c.versions(s.num)
	if t == nil || s.Why != "" || len(s.counted) == 0 {
		return
	}
	for _, column := range s.counted {
		c.noteTakenBack(t, column, now, after)
	}
	c.e.State.Put(now)
}

// takeBack subtracts from a counter what the change added, and reports whether it could.
func (c *Change) takeBack(t *compute.Table, column int, now, after, before *replicated.Tuple) bool {
	to, ok := mergetype.Moved(c.e.Field(t, now, column), c.e.Field(t, after, column), c.e.Field(t, before, column))
	if ok {
		c.edit(t, column, now, after, to, time.Now().UnixMicro())
		c.noteTakenBack(t, column, now, after)
	}
	return ok
}
