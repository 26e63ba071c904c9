package plan

import (
	"fmt"

	"github.com/synql-go/synql/internal/schema"
	"github.com/synql-go/synql/internal/sqlite"
)

// Unsteady warns of each index and stored column that synql's SQLite may compute
// otherwise than the application's, which would then find its index malformed.
func Unsteady(conn *sqlite.Conn, objects schema.Objects, model *schema.Model) (warnings []string) {
	for _, t := range model.Tables {
		for _, index := range objects.Indexes(conn, t.Name) {
			function := t.UnsteadyIndex(index.UniqueDef)
			if function == "" {
				continue
			}
			warning := fmt.Sprintf("The index %q uses %s(), which versions of SQLite compute differently for a few values. "+
				"If the program misses merged rows or calls the file malformed, run REINDEX %s in the program's own SQLite.",
				index.Name, function, sqlite.Quote(index.Name))
			if index.Unique {
				warning += " Of two rows that only synql's SQLite holds equal in it, the later is hidden and listed, also where it was written."
			}
			warnings = append(warnings, warning)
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
