package evidence

import (
	"fmt"
	"slices"
	"strings"

	"github.com/synql-go/synql/internal/schema"
)

// These signs count in full where no table has the column's whole name.
const (
	rolesID     = "its name is that of a person's id"
	endsAsTable = "its name ends as the table's does"
	endsAsID    = "its name ends as the table's id does"
)

// fit returns the points for a name, as that of a column of t, and what to say of them.
func (c columnName) fit(t *schema.Table, parent *tableName) (points int, text string) {
	if len(c.words) == 0 {
		return 0, ""
	}
	own, noun, ending := parent.Table == t, c.nouns[0], last(c.nouns)
	pick := func(withID, bare int) int {
		if c.saysID {
			return withID
		}
		return bare
	}
	switch {
	case c.plural && !c.saysID: // players is more often a count
		return 0, ""
	case own && noun == "parent":
		return pick(namesTable, namesParent), "its name says parent"
	case noun == parent.nouns[0] && (c.saysID || !own), !own && c.folded == parent.key:
		return pick(namesTable, namesBare), "its name is the table's"
	case c.saysID && (slices.Contains(parent.nouns, noun) || slices.Contains(c.nouns, parent.nouns[0])):
		return namesPart, endsAsTable
	case parent.key != "" && c.folded != parent.key && strings.HasSuffix(c.folded, parent.key):
		return namesPart, endsAsID
	case isRole(ending) && isPeople(last(parent.nouns)) && c.saysID:
		return namesPart, rolesID
	case isRole(ending) && isPeople(last(parent.nouns)):
		return namesPart, "its name is a person's role"
	case own && (strings.HasSuffix(noun, "parent") || c.folded == "pid"):
		return namesBare, "its name suggests a parent"
	case own && c.saysID && isKin(last(c.words)):
		return namesPart, "its name suggests another row of its table"
	case own && !c.saysID:
		return 0, ""
	case len(ending) >= 3 && (ending == last(parent.nouns) && ending == last(c.words) || c.saysID && strings.HasSuffix(parent.nouns[0], ending)),
		c.saysID && !own && strings.HasPrefix(parent.nouns[0], c.words[0]):
		return namesPart, "its name is part of the table's"
	}
	return 0, ""
}

// means reports whether the name, as that of a column of t, stands for a table clearly.
func (c columnName) means(t *schema.Table, parent *tableName) bool {
	points, text := c.fit(t, parent)
	return points >= namesBare || text == endsAsTable || text == endsAsID || text == rolesID
}

// hasOtherID reports whether a table with a hidden rowid has a column that a reference
// would sooner hold. The two often agree by chance, so neither values nor writes can tell them apart.
func (s *Scale) hasOtherID(parent *tableName, name columnName) bool {
	if !parent.HiddenRowid() {
		return false
	}
	key := parent.PrimaryKey()
	for column, c := range parent.Columns[:parent.Declared()] {
		own := s.column(parent.Table, column)
		if len(key) == 1 && key[0].Column == column && c.Affinity != schema.TextAffinity ||
			own.saysID && (len(own.words) == 0 || own.folded == name.folded && parent.InKey(column) ||
				slices.Contains(parent.nouns, own.nouns[0]) && (c.Affinity != schema.TextAffinity || own.folded == name.folded)) {
			return true
		}
	}
	return false
}

// byName adds what the subject's name, or the text of its type column, says for a table.
func (s *Scale) byName(c *Case, subject Subject, name columnName, parent *tableName) {
	t := subject.Table
	if subject.When >= 0 {
		if parent.isCalled(subject.Is) {
			c.add(typeNames, fmt.Sprintf("%q names the table", t.Columns[subject.When].Name))
			c.named = true
		}
		return
	}
	points, text := name.fit(t, parent)
	if points == 0 && name.saysID && len(name.words) == 1 && isAnything(name.words[0]) && t != parent.Table && strings.HasPrefix(s.joined[t], parent.nouns[0]) {
		points, text = namesBare, "its name could mean any table, and its own is named after that one"
	}
	switch {
	case points == 0, subject.Column == t.Alias && parent.Table == t:
		return
	case subject.Column == t.Alias && slices.Contains(Nouns(wordsIn(t, t.Name)), name.nouns[0]): // it may be named after its own table
		points -= lead
	case text != endsAsTable && text != endsAsID && text != rolesID:
	case !slices.ContainsFunc(s.parents(), func(other *tableName) bool { return other.nouns[0] == name.nouns[0] }),
		text == endsAsTable && parent.LocalID && !parent.Implicit && len(parent.words) > 1 && parent.Table != t &&
			strings.HasPrefix(s.joined[t], parent.words[0]): // they have one prefix
		points = namesTable
	}
	if points > 0 && !parent.Numbered() && !parent.fixed { // it borrows its ids
		points -= lead
	}
	if c.named = points >= namesBare; points > 0 {
		c.add(points, text)
	}
	if points >= namesBare && !name.saysID && isOrdinal(last(name.words)) {
		c.add(ordinal, "such a name is often a number")
	}
}

// isCalled reports whether a type, such as "Blog::Post", means the table.
func (n *tableName) isCalled(kind string) bool {
	called := Nouns(Words(kind))
	return len(called) > 0 && (slices.Contains(called, n.nouns[0]) || slices.Contains(n.nouns, called[0]))
}

// byColumn adds what the column says of itself, whatever the table.
func (s *Scale) byColumn(c *Case, subject Subject, name columnName) {
	t := subject.Table
	if name.saysID && c.Points < namesPart {
		c.add(saysID, "its name says id")
	}
	if name.counts() && !c.stated && !c.named && !c.telling {
		c.add(quantity, "its name is that of a quantity or a flag")
	}
	switch {
	case subject.Column == t.Alias:
		c.add(isOwnKey, "it is its table's own key")
	case t.Columns[subject.Column].Affinity == schema.TextAffinity && !c.telling:
		c.add(isText, "it is declared as text")
	case s.leadsIndex(subject):
		c.add(indexed, "it has an index")
	}
	if when := s.typeNamedAfter(t, subject.Column); subject.When < 0 && when >= 0 {
		c.add(hasType, fmt.Sprintf("its table may depend on %q", t.Columns[when].Name))
	}
	if s.model.Settings[subject.key(schema.Withdrawn, c.Parent.Wire)] != "" {
		c.add(withdrawn, "writes have contradicted it")
	}
}

// typeNamedAfter returns the column that is named as the type of another, as record_type is for record_id, or -1.
func (s *Scale) typeNamedAfter(t *schema.Table, column int) int {
	stem := strings.Join(s.column(t, column).words, "")
	for i, c := range t.Columns {
		if rest, ok := strings.CutPrefix(s.column(t, i).joined, stem); ok && stem != "" && i != column && isTypeTag(rest) && c.Root == nil && c.Generated == "" {
			return i
		}
	}
	return -1
}

// typeColumn returns the column that says which table another refers to, or -1.
func (s *Scale) typeColumn(t *schema.Table, column int) int {
	for _, r := range t.Refs {
		if r.When >= 0 && r.Columns[0] == column {
			return r.When
		}
	}
	name, when := s.column(t, column), s.typeNamedAfter(t, column)
	vague := name.saysID || isVague(last(name.words))
	if column == t.Alias || !vague && (when < 0 || t.Columns[column].Affinity == schema.TextAffinity) {
		return -1
	}
	named := slices.ContainsFunc(s.parents(), func(p *tableName) bool { return name.means(t, p) })
	if when >= 0 && !named {
		return when
	}
	if when < 0 && !named {
		when = slices.IndexFunc(t.Columns, func(c *schema.Column) bool {
			return isTypeTag(schema.Fold(c.Name)) && c.Affinity == schema.TextAffinity
		})
	}
	// Otherwise a type may only describe the row, as account_type does beside account_id.
	if when >= 0 && slices.ContainsFunc(s.types(t, when), func(kind string) bool {
		return slices.ContainsFunc(s.parents(), func(p *tableName) bool { return p.isCalled(kind) })
	}) {
		return when
	}
	return -1
}
