package evidence

import (
	"fmt"
	"slices"
	"strings"

	"github.com/synql-go/synql/internal/schema"
)

// structure is what the schema says beyond its names. It is read when it is first needed.
type structure struct {
	objects schema.Objects
	links   []schema.Link
	indexes map[*schema.Table][]schema.Index
}

func (s *Scale) readStructure() {
	if s.indexes == nil {
		s.objects, s.links = s.model.Links(s.conn)
		s.indexes = map[*schema.Table][]schema.Index{}
	}
}

// suspect reports whether a declared key has an integer column refer to text, as when it names the wrong column of its parent.
func suspect(r *schema.Ref) bool {
	return r.Declared && len(r.Columns) == 1 && r.Parent.Columns[r.ParentColumns[0]].Affinity == schema.TextAffinity &&
		r.Table.Columns[r.Columns[0]].Affinity == schema.NumericAffinity && r.Parent.LocalID && !r.Parent.Implicit
}

func (s *Scale) byStructure(c *Case, subject Subject, parent *tableName) {
	s.readStructure()
	t := subject.Table
	for _, link := range s.links {
		if link.Table != t || link.Column != subject.Column || link.Parent != parent.Table {
			continue
		}
		// A join beside a test of the type column holds only for that type.
		is, tested := link.Beside[max(subject.When, s.typeNamedAfter(t, subject.Column))]
		if tested && is == subject.Is || !tested && subject.When < 0 {
			c.add(joined, fmt.Sprintf("the %s %q joins them", link.In.Type, link.In.Name))
			c.stated = true
			break
		}
	}
	for _, key := range t.References {
		if len(key.Columns) != 1 || key.Columns[0] != subject.Column || subject.When >= 0 {
			continue
		}
		if s.model.Table(key.Parent) == parent.Table || s.model.Layout.Table(key.Parent) == nil && slices.Index(Nouns(Words(key.Parent)), parent.nouns[0]) == 0 {
			c.add(misdeclared, "a FOREIGN KEY names the table, but not its id")
			c.stated = true
		}
	}
	if c.owner = s.owns(parent, subject); c.owner && t.InKey(subject.Column) {
		c.add(2*ownsTable, "it is in a key of a table that is named after that one")
	} else if c.owner {
		c.add(ownsTable, "its table is named after that one")
	}
}

// owns reports whether the subject's table is named after a parent, and no other column is there to refer to it.
func (s *Scale) owns(parent *tableName, subject Subject) bool {
	t, noun := subject.Table, parent.nouns[0]
	if t == parent.Table || subject.When >= 0 || subject.Column == t.Alias || len(noun) < 3 || !strings.Contains(s.joined[t], noun) {
		return false
	}
	for column := range t.Declared() {
		if column != subject.Column && s.column(t, column).means(t, parent) {
			return false
		}
	}
	return !slices.ContainsFunc(t.Refs, func(r *schema.Ref) bool { return r.Parent == parent.Table && r.Columns[0] != subject.Column })
}

func (s *Scale) leadsIndex(subject Subject) bool {
	s.readStructure()
	indexes, known := s.indexes[subject.Table]
	if !known {
		indexes = s.objects.Indexes(s.conn, subject.Table.Name)
		s.indexes[subject.Table] = indexes
	}
	return slices.ContainsFunc(indexes, func(index schema.Index) bool { return index.Terms[0].Column == subject.Column })
}
