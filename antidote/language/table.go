package language

import "slices"

// Table is an AQL table.
type Table struct {
	Name string
	// Serial is the number of the DDL statement that made the table. It tells
	// the table from a dropped one of the same name.
	Serial       int
	Policy       Policy
	Columns      []*Column
	Key          []*Column
	References   []*Reference
	Indexes      []*Index // UNIQUE constraints too, without a name
	WithoutRowid bool
	// Strict tables are under a UNIQUE or an invariant, which a row that a merge
	// brings back could break.
	Strict bool
	// ChoosesKeys is set for an INTEGER PRIMARY KEY, which SQLite fills in where an insert gives none.
	ChoosesKeys bool
	// Summed is set if an invariant adds up a column, so two inserts of one key must not both count.
	Summed bool

	typed  bool        // SQLite's STRICT
	checks [][]*Column // what each CHECK reads
}

// Policy says what wins when a delete meets a concurrent write.
type Policy uint8

// The policies. Without one, the two are kept apart by a lock.
const (
	NoPolicy Policy = iota
	UpdateWins
	DeleteWins
)

func (p Policy) String() string { return [...]string{"", "UPDATE_WINS", "DELETE_WINS"}[p] }

// Modifier says how concurrent writes of a column merge.
type Modifier uint8

// The modifiers. Without one, writes are kept apart by a lock.
const (
	NoModifier Modifier = iota
	LWW
	MultiValue
	Additive
	Merge
)

func (m Modifier) String() string {
	return [...]string{"", "LWW", "MULTI_VALUE", "ADDITIVE", "MERGE"}[m]
}

// Affinity is the storage class that SQLite prefers for a column.
type Affinity uint8

// The affinities.
const (
	NoAffinity Affinity = iota
	Integer
	Real
	Numeric
	Text
)

// Column is a column of an AQL table.
type Column struct {
	Name      string
	Serial    int // of the DDL statement that made it
	Affinity  Affinity
	Collation string // "", "nocase" or "rtrim" in a key
	Modifier  Modifier
	Merge     string // the merge type's name
	InKey     bool
	// DefaultsToID is set by DEFAULT (unique_id()).
	DefaultsToID bool
	// Fallback is the SQL of the default that a REPLACE stores in place of a NULL which the column forbids, or "".
	Fallback string
	// Generated columns are computed from Inputs.
	Generated bool
	Inputs    []*Column
	// Locks are the columns whose locks an update of this one needs.
	Locks []*Column
	// Watched is set if an invariant reads the column.
	Watched bool
	// Escrow is set on an ADDITIVE column with a bound.
	Escrow *Escrow
	// ValueChecks are a MULTI_VALUE column's CHECKs. They are not in the table,
	// since the array of concurrent values need not pass them.
	ValueChecks []string
}

// Escrow holds a counter's inclusive bounds, in units.
type Escrow struct {
	// Scale is the number of units in 1. Whole units add up exactly, in any order.
	Scale  int64
	Bounds []Bound
}

// Bound is one side of an escrow. The rights to it are Sign*(value-Limit).
type Bound struct {
	Sign  int64 // 1 for a lower bound, -1 for an upper
	Limit int64
}

// Reference is a foreign key.
type Reference struct {
	Child   *Table
	From    []*Column
	Parent  *Table
	To      []*Column
	Policy  Policy
	Cascade bool
}

// Index is an index or a UNIQUE constraint.
type Index struct {
	Name   string
	ID     string // names its locks
	Unique bool
	Terms  []Term
	Where  string
	Inputs []*Column
}

// Term is an expression in an index.
type Term struct {
	SQL       string
	Column    *Column // if it is no more than that
	Collation string
}

// Column finds a column by name, or returns nil.
func (t *Table) Column(name string) *Column {
	for _, c := range t.Columns {
		if Fold(c.Name) == Fold(name) {
			return c
		}
	}
	return nil
}

// LockTogether makes an update of any of the columns need the locks of all.
// Keys never change, so they are left out.
func (t *Table) LockTogether(columns []*Column) {
	columns = changeable(columns)
	for _, c := range columns {
		for _, other := range columns {
			if !slices.Contains(c.Locks, other) {
				c.Locks = append(c.Locks, other)
			}
		}
	}
}

// changeable returns the stored non-key columns that decide the given ones.
func changeable(columns []*Column) []*Column {
	return slices.DeleteFunc(stored(columns), func(c *Column) bool { return c.InKey })
}

// stored returns the stored columns that decide the given ones.
func stored(columns []*Column) []*Column {
	var found []*Column
	seen := map[*Column]bool{}
	for queue := slices.Clone(columns); len(queue) > 0; queue = queue[1:] {
		switch c := queue[0]; {
		case seen[c]:
		case c.Generated:
			seen[c], queue = true, append(queue, c.Inputs...)
		default:
			seen[c], found = true, append(found, c)
		}
	}
	return found
}

// Changeable returns the columns whose update can change an index entry.
func (ix *Index) Changeable() []*Column { return changeable(ix.Inputs) }

// LocksDeletes reports whether a lock keeps an update of a row from its delete.
func (t *Table) LocksDeletes() bool { return t.Policy == NoPolicy || t.Strict }

// LocksInserts reports whether two inserts of one key could not be merged.
func (t *Table) LocksInserts() bool {
	return t.Summed || slices.ContainsFunc(t.Columns, func(c *Column) bool {
		return len(c.Locks) > 0 || c.Escrow != nil && slices.ContainsFunc(c.Escrow.Bounds, func(b Bound) bool { return b.Sign*b.Limit < 0 })
	})
}

// Locked reports whether a lock keeps a write of the child from the delete of
// its parent. An UPDATE_WINS key brings back all the parent's ancestors, so it
// is locked if any of them is strict.
func (r *Reference) Locked() bool {
	if r.Policy == NoPolicy || r.Child.Strict || r.Parent.Strict {
		return true
	}
	return r.Policy == UpdateWins && r.Parent.reaches(func(t *Table) bool { return t.Strict }, func(*Reference) bool { return true })
}

// reaches reports whether t or an ancestor, by references to follow, matches.
func (t *Table) reaches(match func(*Table) bool, follow func(*Reference) bool) bool {
	found := []*Table{t}
	for i := 0; i < len(found); i++ {
		for _, r := range found[i].References {
			if follow(r) && !slices.Contains(found, r.Parent) {
				found = append(found, r.Parent)
			}
		}
	}
	return slices.ContainsFunc(found, match)
}
