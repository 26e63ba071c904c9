package plan

import (
	"slices"
	"strings"

	"github.com/synql-go/synql/internal/value"
)

// profile is the choices for a program that has been run with them on two replicas.
type profile struct {
	program string
	// tables are what tells the program's schema: each must have all these columns, and may have more.
	tables  map[string]string
	choices []Advice
}

var profiles = []profile{{
	program: "buku",
	tables:  map[string]string{"bookmarks": "id URL metadata tags desc flags"},
	choices: []Advice{{Choice: Choice{"merge-duplicates", "bookmarks"}, Text: "It has one bookmark for each URL."}},
}, {
	program: "calibre",
	tables:  map[string]string{"books": "id title author_sort path uuid", "custom_columns": "id label datatype mark_for_delete normalized"},
	choices: []Advice{{Choice: Choice{Flag: "share-schema"}, Text: "It makes tables for each custom column."}},
}}

func programProfile(s survey) (advice []Advice) {
	at := slices.IndexFunc(profiles, func(p profile) bool { return p.fits(s) })
	if at < 0 {
		return nil
	}
	for _, a := range profiles[at].choices {
		a.Text, a.Sure = "The schema is "+profiles[at].program+"'s. "+a.Text, true
		advice = append(advice, a)
	}
	return advice
}

func (p profile) fits(s survey) bool {
	for table, columns := range p.tables {
		for column := range strings.FieldsSeq(columns) {
			if s.conn.Int(`SELECT 1 FROM main.sqlite_schema t, pragma_table_info(t.name, 'main') c
				WHERE t.type = 'table' AND t.rootpage AND t.name = ? AND c.name = ?`, value.OfText(table), value.OfText(column)) == 0 {
				return false
			}
		}
	}
	return true
}
