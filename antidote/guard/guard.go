// Package guard builds the triggers that hold every program to what its replica
// holds. It is not offered for import.
//
// They use only what SQLite 3.37 has built in. Rules run after the write, so that
// a constraint, which is final, speaks before a missing lock, which is not.
package guard

import (
	"fmt"
	"slices"
	"strings"

	"github.com/synql-go/synql/antidote/language"
	"github.com/synql-go/synql/antidote/reservation"
)

// Rule is one trigger. Rules of one table run in no fixed order.
type Rule struct {
	Table *language.Table
	On    Event
	Of    []*language.Column // limits an Update to statements that set one of these
	When  string
	Body  string // statements, each ended by a semicolon
	// Checks is set if the rule needs nothing, and only checks the rows. As an insert rule it then runs for
	// a REPLACE too, whose row was missing while foreign keys cascaded and their guards ran.
	Checks bool
	// Mends is set if the rule acts only where an earlier write of the transaction has broken an invariant.
	Mends bool

	before bool // it needs to see what SQLite is about to fill in
	counts bool // it keeps the rights of a bounded counter
}

// Tables is the local state that guards read: a copy of what this replica
// holds. The column collecting has the Mode. Any but Enforcing is never committed.
var Tables = []string{
	`CREATE TABLE _synql_aql_self(unmoved INT, collecting INT, holder TEXT)`,
	`INSERT INTO _synql_aql_self VALUES(0, 0, NULL)`,
	`CREATE TABLE _synql_aql_locks(name TEXT PRIMARY KEY, held INT) WITHOUT ROWID`,
	`CREATE TABLE _synql_aql_rights(name TEXT PRIMARY KEY, amount INT, counter TEXT, donor TEXT) WITHOUT ROWID`,
	`CREATE INDEX _synql_aql_counters ON _synql_aql_rights(counter)`,
	`CREATE INDEX _synql_aql_donors ON _synql_aql_rights(donor) WHERE donor IS NOT NULL`,
	`CREATE TABLE _synql_aql_missing(name TEXT, mode INT, amount INT)`,
	`CREATE TABLE ` + Deleted + `(name TEXT PRIMARY KEY, times INT) WITHOUT ROWID`,
	`CREATE TABLE ` + Unseen + `(open INT, blind INT, aside INT)`,
	`INSERT INTO ` + Unseen + ` SELECT 0, 0, 0 WHERE NOT EXISTS (SELECT 1 FROM ` + Unseen + `)`,
}

// Mode is how guards act.
type Mode int

const (
	// Enforcing guards refuse.
	Enforcing Mode = iota
	// Collecting guards note what is missing or suspect, and leave foreign keys to SQLite.
	Collecting
	// Auditing guards collect too, but refuse to leave a row without its parent, even where a key cascades.
	Auditing
)

// SQL returns the statement that sets the mode.
func (m Mode) SQL() string { return fmt.Sprint("UPDATE _synql_aql_self SET collecting = ", int(m)) }

const (
	// Prefix starts the name of every Object.
	Prefix = "_synql_guard_"
	// Refusal starts the message of every guard.
	Refusal = "synql refuses: "

	// IsEnforcing is the condition that the mode is Enforcing.
	IsEnforcing = "NOT (SELECT collecting FROM _synql_aql_self)"
	keepsKeys   = "(SELECT collecting FROM _synql_aql_self) <> 1"
	isAuditing  = "(SELECT collecting FROM _synql_aql_self) = 2"
)

// Event is a kind of write.
type Event string

// The events. A REPLACE counts as an update of the row with its key, and as a delete of any other that it evicts.
const (
	Insert Event = "INSERT"
	Update Event = "UPDATE"
	Delete Event = "DELETE"
)

// And adds a condition to the rule.
func (r Rule) And(condition string) Rule {
	if r.When != "" {
		condition = r.When + " AND (" + condition + ")"
	} else {
		condition = "(" + condition + ")"
	}
	r.When = condition
	return r
}

// Raise returns a SELECT that refuses the write.
func Raise(message string) string {
	return "SELECT RAISE(ABORT, " + language.Literal(Refusal+message) + ")"
}

// Refuse makes the rule refuse the write for good.
func (r Rule) Refuse(message string) Rule {
	r.Body = Raise(message) + ";"
	return r
}

// Lock makes the rule require a lock. Its name is an SQL expression, and NULL
// requires nothing. what describes the lock to a person.
func (r Rule) Lock(name string, mode reservation.Mode, what string) Rule {
	return r.lockOr(name, mode, fmt.Sprintf("this replica does not hold %s (%s); write through `synql aql`, or RESERVE LOCK first", what, mode))
}

func (r Rule) lockOr(name string, mode reservation.Mode, refusal string) Rule {
	r.Body = fmt.Sprintf("INSERT INTO _synql_aql_missing VALUES(%s, %d, 0); %s WHERE %s;", name, mode, Raise(refusal), IsEnforcing)
	return r.And(fmt.Sprintf(
		"coalesce((SELECT held FROM _synql_aql_locks WHERE name = %s), (SELECT unmoved FROM _synql_aql_self)) & %d = 0 AND %[1]s IS NOT NULL",
		name, mode))
}

// Object is a trigger, or a table that one needs.
type Object struct {
	Type, Name, SQL string
	Table           *language.Table
	// Late is set for a trigger that fires after the write. It must be newer than the
	// application's triggers, and any other older, for nothing to come between it and the write.
	Late bool
}

// Objects returns the guards of a catalog, with those of any extra rules. Of a
// table's triggers, SQLite fires the last first.
func Objects(c *language.Catalog, extra []Rule) []Object {
	var objects []Object
	for _, t := range c.Tables {
		rules := slices.Concat(lockRules(c, t), referenceRules(c, t), columnRules(t), []Rule{noteDelete(t)})
		for _, r := range extra {
			if r.Table == t {
				rules = append(rules, r)
			}
		}
		b := builder{table: t}
		b.replay(rules)
		b.countWrites()
		for _, r := range append(keyRules(t), rules...) {
			if r.before {
				b.onTable("BEFORE "+string(r.On), r.When, r.Body)
			} else {
				b.onTable("AFTER "+string(r.On)+of(r.Of), unlessReplacing(r).When, r.Body)
			}
		}
		b.watchObstacles()
		objects = slices.Concat(objects, b.early, b.late)
	}
	return objects
}

type builder struct {
	table       *language.Table
	early, late []Object
}

func (b *builder) trigger(event, table, when, body string) Object {
	if when != "" {
		when = " WHEN " + when
	}
	name := fmt.Sprintf("%s%d_%d", Prefix, b.table.Serial, len(b.early)+len(b.late))
	return Object{Type: "trigger", Name: name, Table: b.table, SQL: fmt.Sprintf("CREATE TRIGGER %s %s ON %s%s BEGIN %s END", name, event, table, when, body)}
}

func (b *builder) onTable(event, when, body string) {
	o := b.trigger(event, language.Quote(b.table.Name), when, body)
	if o.Late = strings.HasPrefix(event, "AFTER"); o.Late {
		b.late = append(b.late, o)
	} else {
		b.early = append(b.early, o)
	}
}

func of(columns []*language.Column) string {
	if len(columns) == 0 {
		return ""
	}
	return " OF " + each(columns, ", ", quoted)
}

func quoted(c *language.Column) string { return language.Quote(c.Name) }

func each[T any](items []T, separator string, sql func(T) string) string {
	parts := make([]string, len(items))
	for i, item := range items {
		parts[i] = sql(item)
	}
	return strings.Join(parts, separator)
}

// SameKey is the condition that two rows of t, by their aliases, have one key.
func SameKey(t *language.Table, a, b string) string {
	return each(t.Key, " AND ", func(c *language.Column) string { return a + "." + quoted(c) + " = " + b + "." + quoted(c) })
}

// Changed is the condition that an update gave one of the columns another value.
func Changed(columns []*language.Column) string {
	return each(columns, " OR ", func(c *language.Column) string {
		return fmt.Sprintf("NEW.%s IS NOT OLD.%[1]s COLLATE BINARY OR typeof(NEW.%[1]s) <> typeof(OLD.%[1]s)", quoted(c))
	})
}

// OfNew evaluates an expression over t's plain column names on the row just written.
func OfNew(t *language.Table, expression string) string {
	name := language.Quote(t.Name)
	return fmt.Sprintf("(SELECT %s FROM %s WHERE %s)", expression, name, SameKey(t, name, "NEW"))
}
