// Package guard builds the triggers that hold every program to what its replica
// holds. It is not offered for import.
//
// They use only what SQLite 3.37 has built in. All rules run after the write,
// so that a constraint, which is final, speaks before a missing lock, which is not.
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
}

// Tables is the local state that guards read: a copy of what this replica
// holds. While collecting is set, which is never committed, guards note what is
// missing instead of refusing, and leave foreign keys to SQLite.
var Tables = []string{
	`CREATE TABLE _synql_aql_self(unmoved INT, collecting INT, holder TEXT)`,
	`INSERT INTO _synql_aql_self VALUES(0, 0, NULL)`,
	`CREATE TABLE _synql_aql_locks(name TEXT PRIMARY KEY, held INT) WITHOUT ROWID`,
	`CREATE TABLE _synql_aql_rights(name TEXT PRIMARY KEY, amount INT, counter TEXT, donor TEXT) WITHOUT ROWID`,
	`CREATE INDEX _synql_aql_counters ON _synql_aql_rights(counter)`,
	`CREATE INDEX _synql_aql_donors ON _synql_aql_rights(donor) WHERE donor IS NOT NULL`,
	`CREATE TABLE _synql_aql_missing(name TEXT, mode INT, amount INT)`,
}

const (
	// Prefix starts the name of every Object.
	Prefix = "_synql_guard_"
	// Refusal starts the message of every guard.
	Refusal = "synql refuses: "

	enforcing = "NOT (SELECT collecting FROM _synql_aql_self)"
)

// Event is a kind of write.
type Event string

// The events. A row that a REPLACE evicts counts as deleted.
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

func raise(message string) string {
	return "SELECT RAISE(ABORT, " + language.Literal(Refusal+message) + ")"
}

// Refuse makes the rule refuse the write for good.
func (r Rule) Refuse(message string) Rule {
	r.Body = raise(message) + ";"
	return r
}

// Lock makes the rule require a lock. Its name is an SQL expression, and NULL
// requires nothing. what describes the lock to a person.
func (r Rule) Lock(name string, mode reservation.Mode, what string) Rule {
	r.Body = fmt.Sprintf("INSERT INTO _synql_aql_missing VALUES(%s, %d, 0); %s WHERE %s;", name, mode,
		raise(fmt.Sprintf("this replica does not hold %s (%s); write through `synql aql`, or RESERVE LOCK first", what, mode)), enforcing)
	return r.And(fmt.Sprintf(
		"coalesce((SELECT held FROM _synql_aql_locks WHERE name = %s), (SELECT unmoved FROM _synql_aql_self)) & %d = 0 AND %[1]s IS NOT NULL",
		name, mode))
}

// Object is a trigger, or a table that one needs.
type Object struct {
	Type, Name, SQL string
	Table           *language.Table
}

// Objects returns the guards of a catalog, with those of any extra rules.
func Objects(c *language.Catalog, extra []Rule) []Object {
	var objects []Object
	for _, t := range c.Tables {
		rules := slices.Concat(keyRules(t), lockRules(c, t), referenceRules(c, t), columnRules(t))
		for _, r := range extra {
			if r.Table == t {
				rules = append(rules, r)
			}
		}
		b := builder{table: t}
		for _, r := range rules {
			b.trigger("AFTER "+string(r.On)+of(r.Of), language.Quote(t.Name), r.When, r.Body)
		}
		b.evictions(slices.DeleteFunc(rules, func(r Rule) bool { return r.On != Delete }))
		objects = append(objects, b.objects...)
	}
	return objects
}

type builder struct {
	table   *language.Table
	objects []Object
}

func (b *builder) name() string {
	return fmt.Sprintf("%s%d_%d", Prefix, b.table.Serial, len(b.objects))
}

func (b *builder) trigger(event, table, when, body string) {
	if when != "" {
		when = " WHEN " + when
	}
	sql := fmt.Sprintf("CREATE TRIGGER %s %s ON %s%s BEGIN %s END", b.name(), event, table, when, body)
	b.objects = append(b.objects, Object{"trigger", b.name(), sql, b.table})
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
