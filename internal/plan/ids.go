package plan

import (
	"fmt"

	"github.com/synql-go/synql/internal/schema"
	"github.com/synql-go/synql/internal/sqlite"
)

// These are names of numbers that mean something outside the file.
var (
	calendarIDs   = vocabularyOf("year day date timestamp")
	meaningfulIDs = vocabularyOf("code hash ean isbn zip port")
)

// idSample bounds how many of a table's highest ids are looked at.
const idSample = 1000

// givenIDs finds keys that the program gives by hand. Sharing ids that SQLite gives would hide one
// of any two new rows, so gaps are not enough: deletes leave those too. Neither is a first id that is
// high or negative, since SQLite counts on from a seeded row.
func givenIDs(s survey) (advice []Advice) {
	for _, t := range s.Model.Tables {
		if !t.LocalID || t.Implicit || t.Autoincrement {
			continue
		}
		why := whyGiven(s.conn, t)
		if why == "" {
			continue
		}
		a := Advice{Choice: Choice{"shared-id", t.Name}, Sure: !s.existed, Text: fmt.Sprintf(
			"The program seems to choose %q itself: %s. A merge may give such a row another id.", t.Name+"."+t.Columns[t.Alias].Name, why)}
		if s.existed {
			a.Text += " Sync all replicas before you change that."
		}
		advice = append(advice, a)
	}
	return advice
}

func whyGiven(conn *sqlite.Conn, t *schema.Table) string {
	if isCoreDataCounter(t) {
		return "Core Data numbers its entities"
	}
	var positive, unnatural, huge, near, highest, above int64
	id := t.Columns[t.Alias].Name
	for row := range conn.Rows(fmt.Sprintf("SELECT %[1]s FROM main.%[2]s ORDER BY 1 DESC LIMIT %[3]d", sqlite.Quote(id), sqlite.Quote(t.Name), idSample)) {
		n := row.Int(0)
		if n <= 0 {
			unnatural++
			continue
		}
		if positive++; above == n+1 {
			near++
		}
		if n > 1<<32 {
			huge++
		}
		highest, above = max(highest, n), n
	}
	switch {
	case calendarIDs.ends(id) && len(words(id)) <= 2 && above >= 1000:
		return "its name and its values are those of a date"
	case positive == 0 || positive+unnatural < 3 || near*10 > positive || highest/positive < 20:
	case meaningfulIDs.ends(id):
		return "its name says so, and its values are far apart"
	case unnatural >= 2 && near == 0:
		return "its values are far apart, and some are below 1"
	// Such ids hardly ever collide. Where another key can, a local id lets references follow the row that stays.
	case huge >= 3 && len(t.Keys) == 0:
		return "its values are huge and far apart"
	}
	return ""
}
