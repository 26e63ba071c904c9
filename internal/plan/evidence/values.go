package evidence

import (
	"fmt"
	"math"
	"slices"
	"strconv"

	"github.com/synql-go/synql/internal/schema"
	"github.com/synql-go/synql/internal/sqlite"
	"github.com/synql-go/synql/internal/value"
)

const (
	// sampleRows is how many of a table's latest rows are read, and sampleValues how many of their values are looked up.
	sampleRows, sampleValues = 2000, 100
	// maxTypes bounds the types that are weighed for one column.
	maxTypes = 20
	// Programs without foreign keys leave orphans behind, but at most one value in this many.
	orphanShare = 10
)

// sample is the distinct values of a subject. Zero, negative numbers and empty text are how programs say "none", and are left out.
type sample struct {
	numbers []int64
	others  int
}

// asNumber returns the whole number that a value is or spells.
func asNumber(v value.Value) (int64, bool) {
	if v.Kind == value.Text {
		n, err := strconv.ParseInt(v.S, 10, 64)
		return n, err == nil && strconv.FormatInt(n, 10) == v.S
	}
	return v.Whole()
}

// latest returns a query for a column's distinct values in the latest rows that meet a condition.
func latest(t *schema.Table, column int, condition string, limit int) string {
	order := ""
	if !t.WithoutRowid && t.Rowid() != "" {
		order = " ORDER BY " + t.Rowid() + " DESC"
	}
	return fmt.Sprintf("SELECT DISTINCT v COLLATE BINARY FROM (SELECT %s AS v, %s AS wanted FROM main.%s%s LIMIT %d) WHERE wanted AND v IS NOT NULL LIMIT %d",
		sqlite.Quote(t.Columns[column].Name), condition, sqlite.Quote(t.Name), order, sampleRows, limit)
}

func (s Subject) condition() string {
	if s.When < 0 {
		return "1"
	}
	return "CAST(" + sqlite.Quote(s.Table.Columns[s.When].Name) + " AS TEXT) COLLATE BINARY = " + sqlite.Literal(s.Is)
}

func (s *Scale) sample(subject Subject) (found sample) {
	for row := range s.conn.Rows(latest(subject.Table, subject.Column, subject.condition(), sampleValues)) {
		v := row.Value(0)
		if n, ok := asNumber(v); ok && n > 0 {
			found.numbers = append(found.numbers, n)
		} else if !ok && v != value.OfText("") {
			found.others++
		}
	}
	return found
}

// asType returns a value of a type column as a condition would state it.
func asType(v value.Value) (string, bool) {
	if v.Kind == value.Int {
		return strconv.FormatInt(v.N, 10), true
	}
	return v.S, v.Kind == value.Text && v.S != "" && len(v.S) <= 200 && !slices.Contains([]byte(v.S), 0)
}

func (s *Scale) types(t *schema.Table, column int) (types []string) {
	for row := range s.conn.Rows(latest(t, column, "1", maxTypes)) {
		if kind, ok := asType(row.Value(0)); ok {
			types = append(types, kind)
		}
	}
	slices.Sort(types)
	return types
}

func rowidOf(t *schema.Table) string {
	if t.Alias >= 0 {
		return sqlite.Quote(t.Columns[t.Alias].Name)
	}
	return t.Rowid()
}

func (s *Scale) has(t *schema.Table, id int64) bool {
	if s.ids[t] == nil {
		s.ids[t] = map[int64]bool{}
	}
	found, known := s.ids[t][id]
	if !known {
		found = s.conn.Int("SELECT 1 FROM main."+sqlite.Quote(t.Name)+" WHERE "+rowidOf(t)+" = ?", value.OfInt(id)) == 1
		s.ids[t][id] = found
	}
	return found
}

// byValues holds a subject's values against a table's ids. It reports whether the table is still a candidate.
func (s *Scale) byValues(c *Case, subject Subject, values sample) bool {
	written := s.tally.of(subject).Missed[c.Parent.Wire]
	c.missed = values.others + len(written)
	// A table that has its name or its schema on its side is worth a mention, whatever the values say.
	favoured := c.Points >= enough || c.stated || c.telling || c.named && subject.When >= 0
	for _, n := range values.numbers {
		switch {
		case slices.Contains(written, n):
		case s.has(c.Parent, n):
			c.found++
		default:
			c.missed++
		}
		if !favoured && c.missed*2 > len(values.numbers)+values.others+len(written) {
			return false
		}
	}
	all := c.found + c.missed
	switch {
	case all == 0:
	case c.missed*orphanShare <= all && c.found == 1:
		c.add(oneID, "its one value is an id there")
	case c.missed*orphanShare <= all && s.byChance(c, slices.Max(values.numbers)) < 0.001:
		c.add(unlikelyIDs, "its values are ids there, which chance would not explain")
	case c.missed*orphanShare <= all:
		c.add(severalIDs, "its values are ids there")
	case c.missed == 1 && c.found >= 2 && len(written) == 0:
		c.add(0, "all but one of its values are ids there")
	default:
		c.add(min(strays, enough-1-c.Points), fmt.Sprintf("only %d of its %d values are ids there", c.found, all))
		return favoured && values.others == 0 || c.found*2 > all
	}
	return true
}

// byChance returns how likely it is that so many numbers up to highest would all be ids of a table.
func (s *Scale) byChance(c *Case, highest int64) float64 {
	const limit = 10_000
	ids := s.conn.Int(fmt.Sprintf("SELECT count(*) FROM (SELECT 1 FROM main.%s WHERE %s BETWEEN 1 AND ? LIMIT %d)",
		sqlite.Quote(c.Parent.Name), rowidOf(c.Parent), limit), value.OfInt(highest))
	if ids == limit {
		return 1
	}
	return math.Pow(float64(ids)/float64(highest), float64(c.found))
}
