package schema

import (
	"cmp"
	"fmt"
	"slices"
	"strings"

	"github.com/synql-go/synql/internal/sqlite"
	"github.com/synql-go/synql/internal/value"
)

// LocalRef is a foreign key of a table that stays at home.
type LocalRef struct {
	Child, Parent string
	From, To      []string // the columns of each
	// Queue is set if its cascade can come round to it again, as in a tree. A trigger does not
	// fire inside itself, so the keys of deleted parents are put in the TEMP table of this name instead.
	Queue string

	onDelete string
	defaults []string
}

func (m *Model) localRefs(conn *sqlite.Conn, objects Objects) (refs []*LocalRef) {
	for _, o := range objects.Tables() {
		if o.Virtual || m.Table(o.Name) != nil {
			continue
		}
		for _, key := range ForeignKeys(conn, o.Name) {
			if r := newLocalRef(conn, o.Name, key); m.Layout.Table(key.Parent) != nil && !slices.Contains(r.To, "") {
				refs = append(refs, r)
			}
		}
	}
	for i, r := range refs {
		reached := []string{Fold(r.Child)}
		for j := 0; j < len(reached); j++ {
			for _, next := range refs {
				if next.onDelete == "CASCADE" && Fold(next.Parent) == reached[j] && !slices.Contains(reached, Fold(next.Child)) {
					reached = append(reached, Fold(next.Child))
				}
			}
		}
		if r.onDelete == "CASCADE" && slices.Contains(reached, Fold(r.Parent)) {
			r.Queue = fmt.Sprintf("%squeue_%d_%d", Prefix, i, len(r.To))
		}
	}
	return refs
}

func newLocalRef(conn *sqlite.Conn, child string, key ForeignKey) *LocalRef {
	ask := func(what, table, where string, n int) string {
		return conn.Value("SELECT "+what+" FROM pragma_table_xinfo(?, 'main') WHERE "+where, value.OfText(table), value.OfInt(int64(n))).S
	}
	r := &LocalRef{Child: child, Parent: key.Parent, To: key.ParentColumns, onDelete: key.OnDelete}
	for i, cid := range key.Columns {
		r.From = append(r.From, ask("name", child, "cid = ?", cid))
		r.defaults = append(r.defaults, cmp.Or(ask("dflt_value", child, "cid = ?", cid), "NULL"))
		if i == len(r.To) {
			r.To = append(r.To, ask("name", key.Parent, "pk = ?", i+1))
		}
	}
	return r
}

// Each joins a piece of SQL for each pair of columns. In format, %[1]s is the
// child's column, %[2]s the parent's, %[3]d their position and %[4]s the child's default.
func (r *LocalRef) Each(format, separator string) string {
	parts := make([]string, len(r.From))
	for i := range parts {
		parts[i] = fmt.Sprintf(format, sqlite.Quote(r.From[i]), sqlite.Quote(r.To[i]), i, r.defaults[i])
	}
	return strings.Join(parts, separator)
}

// Name says what the key is, to a person.
func (r *LocalRef) Name() string {
	return fmt.Sprintf("the foreign key of %q (%s)", r.Child, strings.Join(r.From, ", "))
}

func (r *LocalRef) effects() []LocalEffect {
	child, where := sqlite.Quote(r.Child), " WHERE "+r.Each("OLD.%[2]s = %[1]s", " AND ")
	update := func(set string) string { return "UPDATE OR ABORT " + child + " SET " + r.Each(set, ", ") + where + ";" }
	action := LocalEffect{Name: r.Name(), Table: r.Parent, Event: "AFTER DELETE", When: "1", Acts: true}
	follow, guard := action, action
	follow.Event, follow.When, follow.Body = "AFTER UPDATE", r.Each("OLD.%[2]s IS NOT NEW.%[2]s", " OR "), update("%[1]s = NEW.%[2]s")
	guard.Acts, guard.Guards = false, true
	guard.Body = "SELECT RAISE(ABORT, 'rows still refer to the one that is gone') FROM " + child + where + ";"
	switch {
	case r.Queue != "":
		action.Body = "INSERT INTO " + r.Queue + " VALUES (" + r.Each("OLD.%[2]s", ", ") + ");"
		return []LocalEffect{follow, action}
	case r.onDelete == "CASCADE":
		action.Body = "DELETE FROM " + child + where + ";"
	case r.onDelete == "SET NULL":
		action.Body = update("%[1]s = NULL")
	case r.onDelete == "SET DEFAULT":
		action.Body = update("%[1]s = (%[4]s)")
	default:
		return []LocalEffect{follow, guard}
	}
	return []LocalEffect{follow, action, guard}
}
