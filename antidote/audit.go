package antidote

import (
	"errors"
	"fmt"
	"slices"
	"strings"

	"github.com/synql-go/synql/antidote/guard"
	"github.com/synql-go/synql/antidote/holding"
	"github.com/synql-go/synql/antidote/language"
	"github.com/synql-go/synql/antidote/reservation"
	"github.com/synql-go/synql/compute"
	"github.com/synql-go/synql/internal/schema"
	"github.com/synql-go/synql/internal/sqlite"
	"github.com/synql-go/synql/triggers"
)

// auditor judges the unsealed writes again, where the guards may not have seen them all, or went by what
// another file held. It takes the tables back to the last seal, and makes each row's change again, with
// the guards on and the application's triggers off. What the guards refuse stays undone, and is listed.
type auditor struct {
	*fileTx
	copied  bool              // the file is a copy or a restored backup
	emptied []*language.Table // these have been undone already
}

func (a auditor) run() error {
	e, err := a.Engine()
	if err != nil {
		return err
	}
	a.Conn.FireTriggers(false)
	var edits []*edit
	var theirs []string
	objects := schema.List(a.Conn)
	for _, t := range a.schema.Tables {
		if modelled := e.Model.Table(t.Name); modelled != nil && !slices.Contains(a.emptied, t) {
			edits = append(edits, a.rewind(e, t, e.Table(modelled.Num))...)
		}
	}
	a.Conn.Exec("DELETE FROM " + guard.Deleted)
	if err := a.Rewind(); err != nil || len(edits) == 0 {
		return err
	}
	for _, t := range a.schema.Tables {
		theirs = append(theirs, a.dropTriggersOf(t, objects)...)
	}
	a.Conn.FireTriggers(true)
	a.Conn.EnforceForeignKeys(false) // they have had their effects on other tables
	refused := a.redo(edits)
	a.Conn.FireTriggers(false)
	a.takeUnseen()
	for _, sql := range theirs {
		a.Conn.Exec(sql)
	}
	a.installGuards()
	a.list(refused)
	return a.Conn.Err()
}

// rewind puts a table back as it was at the last seal, and returns the edits that this takes back.
// A delete and an insert of one key may have been a REPLACE, and so are one update.
func (a auditor) rewind(e *compute.Engine, table *language.Table, t *compute.Table) (edits []*edit) {
	sealed := map[string]*edit{}
	var all []*edit
	for handle, num := range e.Placed(t.Num) {
		if tuple := a.State.Load(num); tuple != nil {
			ed := &edit{table: table, stored: t, old: slices.Clone(e.Display(t, tuple)), handle: handle}
			sealed[string(e.PrimaryKey(t, ed.old))], all = ed, append(all, ed)
		}
	}
	untouched := map[*edit]bool{}
	for handle, row := range t.Scan() {
		ed := sealed[string(e.PrimaryKey(t, row))]
		if ed == nil {
			ed = &edit{table: table, stored: t}
			all = append(all, ed)
		}
		if ed.new = slices.Clone(row); ed.old != nil && (t.WithoutRowid || handle == ed.handle) && len(ed.changed()) == 0 {
			untouched[ed], ed.old, ed.new = true, nil, nil
		}
	}
	edits = slices.DeleteFunc(all, func(ed *edit) bool { return untouched[ed] })
	for _, ed := range edits {
		if ed.new != nil {
			a.Conn.Fail(ed.delete(a.Conn, ed.new))
		}
	}
	for _, ed := range edits {
		if ed.old != nil {
			a.Conn.Fail(ed.insert(a.Conn, "ABORT", ed.old, true))
		}
	}
	triggers.Forget(a.Conn, t.Num)
	a.ForgetPlaces(table)
	return edits
}

// redo makes the edits again, and returns those that the guards refuse in any order that it tries.
func (a auditor) redo(edits []*edit) []*edit {
	// Children go before their parents, and come after them.
	deletes := slices.DeleteFunc(slices.Clone(edits), func(ed *edit) bool { return ed.new != nil })
	slices.Reverse(deletes)
	edits = append(deletes, slices.DeleteFunc(edits, func(ed *edit) bool { return ed.new == nil })...)
	for tried := 0; tried != len(edits) && a.Conn.Err() == nil; slices.Reverse(edits) {
		tried = len(edits)
		edits = slices.DeleteFunc(edits, func(ed *edit) bool {
			a.Conn.Exec("SAVEPOINT _synql_audit")
			if ed.refusal = a.try(ed); ed.refusal != "" {
				a.Conn.Exec("ROLLBACK TO _synql_audit")
			}
			a.Conn.Exec("RELEASE _synql_audit")
			return ed.refusal == ""
		})
	}
	return edits
}

// try makes an edit, and returns why it cannot stand, or "".
func (a auditor) try(ed *edit) (refusal string) {
	// The original seals the writes that it made before it was copied, and these would then count twice.
	if a.copied && slices.ContainsFunc(ed.changed(), func(c *language.Column) bool { return c.Escrow != nil }) {
		return "the rights were not its own"
	}
	a.Conn.Exec(guard.Auditing.SQL())
	var err error
	switch {
	case ed.new == nil:
		err = ed.delete(a.Conn, ed.old)
	case ed.old == nil:
		err = ed.insert(a.Conn, "ABORT", ed.new, false)
	default:
		err = ed.update(a.Conn)
	}
	if err == nil {
		err = a.schema.invariants.Judge(a.Conn, true)
	}
	if errors.Is(err, sqlite.ErrConstraint) {
		return strings.Replace(err.Error(), guard.Refusal, "", 1)
	}
	a.Conn.Fail(err)
	for _, need := range holding.TakeMissing(a.Conn) {
		if need.Mode == reservation.Rights {
			return fmt.Sprintf("it had too few rights to %.200s", need.Name)
		} else if !ed.coined(need.Name) {
			return fmt.Sprintf("it did not hold the lock %.200s", need.Name)
		}
	}
	return ""
}

func (a auditor) list(refused []*edit) {
	cause := "it went round this replica's guards, and "
	if a.copied {
		cause = "this file is a copy or a restored backup, and "
	}
	for _, ed := range refused {
		if ed.new != nil {
			a.noteUndone(ed.table.Name, labelled(ed.stored, ed.new), "write", cause+ed.refusal)
		} else {
			a.noteUndone(ed.table.Name, labelled(ed.stored, ed.old), "delete", cause+ed.refusal)
		}
	}
}
