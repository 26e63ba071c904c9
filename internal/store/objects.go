package store

import (
	"cmp"
	"errors"
	"fmt"
	"slices"
	"strings"
	"time"

	"github.com/synql-go/synql/internal/plan"
	"github.com/synql-go/synql/internal/value"

	"github.com/synql-go/synql/compute"
	"github.com/synql-go/synql/internal/schema"
	"github.com/synql-go/synql/internal/sqlite"
	"github.com/synql-go/synql/replicated"
)

// With --share-schema, each object that the program makes outside an upgrade gets a register.
// Every replica makes it once, so one that its program drops stays dropped.
const (
	objectSpace = "object"
	keyObjects  = "objects" // an inventory
	// maxObjects bounds how many one merge makes.
	maxObjects = 10_000
)

// sharedObject is the value of a register.
type sharedObject struct {
	// Type is that of sqlite_schema, or "column". A column's Name is its wire name, and Table that of its table.
	Type, Name, Table, SQL string
	// Made orders objects, and tells one that was made again from the one that was dropped.
	Made int64
}

var objectOrder = []string{"table", "column", "index", "view", "trigger"}

func (o sharedObject) key() string { return schema.Join(o.Type, o.Table, schema.Fold(o.Name)) }

func keyOf(o schema.Object) string { return sharedObject{Type: o.Type, Name: o.Name}.key() }

// inventory is what this file has done about shared objects.
type inventory struct {
	// Present has the keys of the indexes, views and triggers at the last seal.
	Present []string
	// Done has the Made of each register that has been acted on, and Arrived the views and triggers that were made for one.
	Done    map[string]int64
	Arrived map[string]string
}

func (tx *Tx) inventory() (inv inventory, kept bool) {
	if inv, kept = readJSON[inventory](replicated.Local(tx.Conn, keyObjects)); inv.Done == nil || inv.Arrived == nil {
		inv.Done, inv.Arrived = map[string]int64{}, map[string]string{}
	}
	return inv, kept
}

// publishObjects shares what the program has made between two models.
func (tx *Tx) publishObjects(objects schema.Objects, from, to *schema.Model, upgraded bool) {
	inv, kept := tx.inventory()
	if !kept && !to.Settings.On(schema.ShareSchema) {
		return
	}
	made, present := time.Now().UnixMicro(), inv.Present
	share := func(o sharedObject) {
		if !tx.arrived[o.key()] && kept && !upgraded && from.Settings.On(schema.ShareSchema) && len(o.SQL) <= maxRegister/2 {
			made++
			o.Made, inv.Done[o.key()] = made, made
			tx.State.SetRegister(objectSpace, o.key(), asJSON(tx.Conn, o))
		}
	}
	inv.Present = nil
	for _, o := range objects {
		switch t := to.Table(o.Name); {
		case o.Own():
		case o.Type != "table":
			inv.Present = append(inv.Present, keyOf(o))
			refusal := objects.Shareable(o, to.Layout)
			if errors.Is(refusal, schema.ErrAtHome) && inv.Arrived[keyOf(o)] == o.SQL {
				tx.Conn.Exec("DROP " + o.Type + " IF EXISTS main." + sqlite.Quote(o.Name))
				tx.noteUnmade(sharedObject{Type: o.Type, Name: o.Name}, refusal)
			} else if refusal == nil && !slices.Contains(present, keyOf(o)) {
				share(sharedObject{Type: o.Type, Name: o.Name, SQL: o.SQL})
			}
		case t != nil:
			former := from.Layout.ByNum(t.Num)
			if former == nil || former.Dropped {
				former = &schema.Binding{}
				share(sharedObject{Type: "table", Name: o.Name, SQL: o.SQL})
			}
			if tx.arrived[keyOf(o)] || former.Local != "" {
				continue
			}
			for i, definition := range o.ColumnSQL() {
				if !slices.Contains(former.ColumnWires, t.ColumnWires[i]) {
					share(sharedObject{Type: "column", Name: t.ColumnWires[i], Table: t.Wire, SQL: definition})
				}
			}
		}
	}
	replicated.SetLocal(tx.Conn, keyObjects, asJSON(tx.Conn, inv))
}

// makeObjects makes what other replicas have shared, and then migrates, which fills the new tables.
// What cannot be made is listed, and tried again when the next object arrives.
func (tx *Tx) makeObjects() error {
	model, err := tx.Model()
	if err != nil || !model.Settings.On(schema.ShareSchema) {
		return err
	}
	inv, _ := tx.inventory()
	var due []sharedObject
	for key, v := range tx.State.Registers(objectSpace) {
		if o, ok := readJSON[sharedObject](v); ok && o.key() == key && o.Made != inv.Done[key] && slices.Contains(objectOrder, o.Type) {
			due = append(due, o)
		}
	}
	if len(due) > maxObjects {
		return fmt.Errorf("%w: over %d new tables, columns, indexes, views and triggers", replicated.ErrBadDelta, maxObjects)
	}
	slices.SortFunc(due, func(a, b sharedObject) int {
		return cmp.Or(slices.Index(objectOrder, a.Type)-slices.Index(objectOrder, b.Type), cmp.Compare(a.Made, b.Made))
	})
	layout := model.Layout
	tx.arrived = map[string]bool{}
	for _, o := range due {
		if inv.Done[o.key()] != 0 {
			tx.noteNamesake(o)
		}
		tx.Conn.Exec("SAVEPOINT _synql_object")
		made, err := tx.makeObject(o, layout)
		next := layout
		if made && err == nil && o.Type != "view" && o.Type != "trigger" {
			next, err = tx.rebind(model.Layout)
		}
		if err != nil {
			tx.Conn.Exec("ROLLBACK TO _synql_object")
			tx.noteUnmade(o, err)
		} else if layout, inv.Done[o.key()] = next, o.Made; made {
			if tx.arrived[o.key()] = true; o.Type == "view" || o.Type == "trigger" {
				inv.Arrived[o.key()] = o.SQL
			}
			compute.RemoveNote(tx.Conn, unmade(o))
		}
		tx.Conn.Exec("RELEASE _synql_object")
	}
	replicated.SetLocal(tx.Conn, keyObjects, asJSON(tx.Conn, inv))
	if len(tx.arrived) == 0 {
		return tx.Conn.Err()
	}
	defer clear(tx.arrived)
	return tx.Migrate()
}

// makeObject reports whether it had to. layout has the tables as they are now.
func (tx *Tx) makeObject(o sharedObject, layout *schema.Layout) (made bool, err error) {
	if o.Type == "column" {
		return tx.addColumn(o, layout)
	}
	objects := schema.List(tx.Conn)
	sameName := func(other schema.Object) bool {
		return other.Type == o.Type && schema.Fold(other.Name) == schema.Fold(o.Name)
	}
	renamed := func(b *schema.Binding) bool { return o.Type == "table" && !b.Dropped && b.Wire == schema.Fold(o.Name) }
	if slices.ContainsFunc(objects, sameName) || slices.ContainsFunc(layout.Tables, renamed) {
		return false, nil
	}
	if err := objects.Shareable(schema.Object{Type: o.Type, Name: o.Name, SQL: o.SQL}, layout); err != nil {
		return false, err
	}
	return true, tx.Conn.Try(o.SQL)
}

func (tx *Tx) addColumn(o sharedObject, layout *schema.Layout) (made bool, err error) {
	at := slices.IndexFunc(layout.Tables, func(b *schema.Binding) bool { return b.Wire == o.Table })
	if at < 0 {
		return false, errors.New("its table is not here")
	}
	b := layout.Tables[at]
	name, statements, err := schema.AddColumn(b.Name, o.SQL)
	if err != nil || !b.Replicated() || slices.Contains(b.ColumnWires, o.Name) || b.Find(name) >= 0 {
		return false, err
	}
	for _, sql := range statements {
		if err = tx.Conn.Try(sql); err == nil {
			break
		}
	}
	return true, err
}

// rebind returns the layout of the schema as it is now, or why synql would refuse it.
func (tx *Tx) rebind(last *schema.Layout) (*schema.Layout, error) {
	layout, err := schema.Bind(tx.Conn, schema.List(tx.Conn), last, last.Settings, nil, true)
	if err != nil {
		return nil, err
	}
	model, err := schema.Build(layout)
	if err == nil {
		_, err = compute.Supports(tx.Conn, model)
	}
	return layout, err
}

func unmade(o sharedObject) compute.Note {
	return compute.Note{Kind: compute.Skipped, Table: strings.TrimRight(cmp.Or(o.Table, o.Name), "\x01"), Subject: o.key()}
}

func (tx *Tx) noteUnmade(o sharedObject, why error) {
	note := unmade(o)
	note.Count, note.Reason = 1, fmt.Sprintf("the %s %q of another replica is left out here: %v", o.Type, o.Name, why)
	compute.AddNote(tx.Conn, note)
}

// noteNamesake lists an object that arrives under the name of one that is here, where that may surprise. A numbered
// table is often named after a row's id, and a view or a trigger that was replaced elsewhere keeps its old text here.
func (tx *Tx) noteNamesake(o sharedObject) {
	here := tx.Conn.Value("SELECT sql FROM main.sqlite_schema WHERE type = ? AND name = ? COLLATE NOCASE", value.OfText(o.Type), value.OfText(o.Name))
	note := unmade(o)
	switch note.Count = 1; {
	case here.IsNull():
		return
	case o.Type == "table" && plan.IsNumbered(o.Name):
		note.Reason = fmt.Sprintf("another replica made a table %q too, and the two are now one; if the program meant two, their rows are mixed", o.Name)
	case o.Type != "table" && here.S != o.SQL:
		note.Reason = fmt.Sprintf("another replica has made the %s %q anew, and the one here stays as it was; its text there is: %s", o.Type, o.Name, o.SQL[:min(len(o.SQL), 2000)])
	default:
		return
	}
	compute.AddNote(tx.Conn, note)
}
