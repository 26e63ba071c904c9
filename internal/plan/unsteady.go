package plan

import (
	"fmt"
	"strings"

	"github.com/synql-go/synql/internal/schema"
	"github.com/synql-go/synql/internal/sqlite"
)

// Unsteady warns of each index and stored column that synql's SQLite may compute
// otherwise than the application's, which would then find its index malformed.
func Unsteady(conn *sqlite.Conn, objects schema.Objects, model *schema.Model) (warnings []string) {
	for _, t := range model.Tables {
		for _, index := range objects.Indexes(conn, t.Name) {
			parts := []string{"1"}
			if index.Where != "" {
				parts = append(parts, index.Where)
			}
			for _, term := range index.Terms {
				if term.Column < 0 {
					parts = append(parts, term.Expr)
				} else if c := t.Columns[term.Column]; c.Generated != "" {
					parts = append(parts, sqlite.Quote(c.Name))
				}
			}
			if function := t.Unsteady("(" + strings.Join(parts, ") + (") + ")"); function != "" {
				warnings = append(warnings, fmt.Sprintf("The index %q uses %s(), which versions of SQLite compute differently for a few values. "+
					"If the program misses merged rows or calls the file malformed, run REINDEX %s in the program's own SQLite.",
					index.Name, function, sqlite.Quote(index.Name)))
			}
		}
		for _, name := range schema.StoredColumns(conn, t.Name) {
			if function := t.Unsteady(sqlite.Quote(name)); function != "" {
				warnings = append(warnings, fmt.Sprintf("The stored column %q uses %s(), which versions of SQLite compute differently for a few values. "+
					"A merged row has synql's result until the program updates that row.", t.Name+"."+name, function))
			}
		}
	}
	return warnings
}
