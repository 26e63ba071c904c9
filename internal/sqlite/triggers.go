package sqlite

import (
	"fmt"

	"github.com/synql-go/synql/internal/value"
)

// Trigger is a trigger of the main schema. Its SQL starts with "CREATE TRIGGER" and its name.
type Trigger struct{ Name, Table, SQL string }

// fewTriggers is how many are made or dropped by ordinary statements.
const fewTriggers = 200

// ReplaceTriggers drops some triggers, and then creates others in order.
//
// SQLite scans all of sqlite_schema for each CREATE or DROP, which for thousands
// of triggers takes many seconds. A trigger is nothing but its row there, so many
// are written as rows, the way that SQLite's manual gives under ALTER TABLE.
func (c *Conn) ReplaceTriggers(drop []string, create []Trigger) {
	if len(drop)+len(create) <= fewTriggers {
		for _, name := range drop {
			c.Exec("DROP TRIGGER main." + Quote(name))
		}
		for _, t := range create {
			c.Exec(t.SQL)
		}
		return
	}
	rowids := map[string]int64{}
	for row := range c.Rows("SELECT name, rowid FROM main.sqlite_schema WHERE type = 'trigger'") {
		rowids[row.Text(0)] = row.Int(1)
	}
	version := c.Int("PRAGMA main.schema_version")
	c.editedSchema = true
	c.Exec("PRAGMA writable_schema = ON")
	for _, name := range drop {
		c.Exec("DELETE FROM main.sqlite_schema WHERE rowid = ?", value.OfInt(rowids[name]))
	}
	for _, t := range create {
		c.Exec("INSERT INTO main.sqlite_schema VALUES ('trigger', ?, ?, 0, ?)", value.OfText(t.Name), value.OfText(t.Table), value.OfText(t.SQL))
	}
	c.Exec(fmt.Sprint("PRAGMA main.schema_version = ", version+1))
	c.Exec(rereadSchema)
	// Reading the schema parses every trigger, so one that is wrong fails this transaction.
	c.Fail(c.Compiles("SELECT 1 FROM main.sqlite_schema"))
}

const rereadSchema = "PRAGMA writable_schema = RESET"
