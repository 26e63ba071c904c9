package evidence

import (
	"cmp"
	"fmt"
	"maps"
	"slices"
	"strings"

	"github.com/synql-go/synql/compute"
	"github.com/synql-go/synql/internal/schema"
	"github.com/synql-go/synql/internal/sqlite"
)

func (d *doubt) note() compute.Note {
	note := compute.Note{
		Kind: compute.Doubt, Table: d.Table.Name, Subject: schema.Join(d.Table.Wire, d.Table.ColumnWires[d.Column]), Tuple: d.last, Count: d.count,
		Parent: d.parent.Wire, Is: d.Is,
		Reason: fmt.Sprintf("%q may hold ids of %q, and a merge has given such a row another id than its author did", d.Name(), d.parent.Name),
	}
	if d.list {
		note.Reason += "; ids inside text are never translated, so mend those by hand"
		note.Choices = []compute.Choice{{When: "if it does", Flag: "shared-id", Value: d.parent.Name}}
	}
	const maxChoices = 4
	for _, s := range slices.SortedFunc(maps.Keys(d.points), func(a, b suspicion) int {
		return cmp.Or(d.points[b]-d.points[a], strings.Compare(a.Spec(a.parent.Table), b.Spec(b.parent.Table)))
	}) {
		if !d.list && !s.list && len(note.Choices) < maxChoices {
			note.Choices = append(note.Choices, compute.Choice{When: fmt.Sprintf("if it holds ids of %q", s.parent.Name), Flag: "ref", Value: s.Spec(s.parent.Table)})
		}
	}
	note.Choices = append(note.Choices, compute.Choice{When: "if it holds no ids", Flag: "no-ref", Value: d.Name()})
	return note
}

// DropSettled takes off the list the doubts that the model's choices have settled.
func DropSettled(conn *sqlite.Conn, model *schema.Model) {
	for _, note := range compute.Notes(conn) {
		if note.Kind == compute.Doubt && !stillOpen(model, note) {
			compute.RemoveNote(conn, note)
		}
	}
}

func stillOpen(model *schema.Model, note compute.Note) bool {
	table, wire, _ := strings.Cut(note.Subject, "\x00")
	find := func(wire string) int {
		return slices.IndexFunc(model.Tables, func(t *schema.Table) bool { return t.Wire == wire })
	}
	if find(table) < 0 || find(note.Parent) < 0 || !model.Tables[find(note.Parent)].Numbered() {
		return false
	}
	t := model.Tables[find(table)]
	column := slices.Index(t.ColumnWires, wire)
	return column >= 0 && model.Setting(schema.NoReference, t, t.Columns[column]) == "" && !slices.ContainsFunc(t.Refs, func(r *schema.Ref) bool {
		return r.Columns[0] == column && !suspect(r) && (r.When < 0 || r.Is == note.Is)
	})
}

// DoubtWithdrawn lists the references of an earlier model that writes have withdrawn, where merges had
// already translated some of their numbers. Those are their authors' again. It returns the columns' names.
func DoubtWithdrawn(e *compute.Engine, earlier *schema.Model) (columns []string) {
	s := New(e.Conn, e.Model)
	for _, former := range earlier.Tables {
		for _, r := range former.Refs {
			t, parent := e.Table(former.Num), e.Table(r.Parent.Num)
			if t == nil || parent == nil || Inferred(earlier, r) == "" {
				continue
			}
			subject := Subject{t.Table, slices.Index(t.ColumnWires, former.ColumnWires[r.Columns[0]]), -1, r.Is}
			if r.When >= 0 {
				subject.When = slices.Index(t.ColumnWires, former.ColumnWires[r.When])
			}
			if subject.Column < 0 || subject.ref() != nil || !s.open(t.Table, subject.Column) || e.Model.Settings[subject.key(schema.Withdrawn, parent.Wire)] == "" {
				continue
			}
			raised := suspicion{Subject: subject, parent: parent}
			d := doubt{suspicion: raised, points: map[suspicion]int{raised: 0}}
			for _, number := range s.sample(subject).numbers {
				if e.Renumbered(parent, number) != 0 {
					d.count++
				}
			}
			if d.count > 0 {
				compute.AddNote(e.Conn, d.note())
				columns = append(columns, subject.Name())
			}
		}
	}
	return columns
}
