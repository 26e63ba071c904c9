package antidote_test

import (
	"strings"
	"testing"

	"github.com/synql-go/synql"
)

// Two DCs each fetch all that their write needs, which leaves the first without
// something. So of two programs that know nothing of AQL, only the second can write.
func TestOffendingWritesCannotBothBeHeld(t *testing.T) {
	for name, race := range races {
		t.Run(name, func(t *testing.T) {
			t.Parallel()
			w := newWorld(t)
			w.aql("a", oddTable.Replace("BEGIN;"+racedTables+race.invariants+"; COMMIT"))
			w.Clone("a", "b")
			w.addDCs("b")
			w.up("a", "b")
			for _, pair := range race.pairs {
				for i := range pair {
					first, second := oddTable.Replace(pair[i]), oddTable.Replace(pair[1-i])
					t.Log(first, "against", second)
					w.aql("a", oddTable.Replace(`BEGIN; UPDATE p SET v = NULL; DELETE FROM p; INSERT INTO p VALUES (1, 0), (2, 0), (3, 0);
						INSERT INTO C VALUES `+race.rows+"; COMMIT"))
					w.Pull("b", "a")
					w.rehearse("a", first)
					w.rehearse("b", second)
					w.expectRefusal(w.Try("a", first), "write through `synql aql`", false)
					w.Write("b", second)
					_, err := w.try("a", first)
					w.expectRefusal(err, "INVARIANT constraint failed", false)
				}
			}
		})
	}
}

// C stands for a table whose own name needs quoting, and whose columns' names are those that guards use.
var oddTable = strings.NewReplacer(" C ", ` "a%s/'b" `)

const racedTables = `
	CREATE DELETE_WINS TABLE p(k INT PRIMARY KEY, v INT LWW);
	CREATE UPDATE_WINS TABLE C (name INTEGER PRIMARY KEY, mode INT LWW FOREIGN KEY DELETE_WINS REFERENCES p ON DELETE CASCADE,
		s INT LWW, e INT ADDITIVE, taken TEXT COLLATE NOCASE LWW);`

// Each of races is two writes that are valid alone on the rows, and not together.
var races = map[string]struct {
	invariants, rows string
	pairs            [][2]string
}{
	"at most": {
		`CREATE INVARIANT "i/%d" ON C AT MOST 2 ROWS PER (mode, taken); CREATE INVARIANT all_told ON C AT MOST 9 ROWS`,
		`(1, 1, 0, 0, 'x'), (2, 2, 0, 0, 'x'), (3, 1, 0, 0, NULL)`,
		[][2]string{
			{`INSERT INTO C VALUES (4, '1', 0, 0, 'X')`, `UPDATE C SET mode = 1.0 WHERE name = 2`},
			{`REPLACE INTO C VALUES (2, 1, 0, 0, 'x')`, `INSERT INTO C (name) VALUES (3) ON CONFLICT DO UPDATE SET taken = 'X'`},
		},
	},
	"no overlap": {
		`CREATE INVARIANT i ON C NO OVERLAP (s, e) PER (taken)`,
		`(1, 1, 0, 10, 'x'), (2, 1, 100, 110, 'x'), (3, 1, 50, 60, NULL)`,
		[][2]string{
			{`UPDATE C SET e = e + 50 WHERE name = 1`, `UPDATE C SET s = 59.5 WHERE name = 2`},
			{`UPDATE C SET taken = 'X' WHERE name = 3`, `REPLACE INTO C VALUES (1, 2, -1e12, 51, 'x')`},
		},
	},
	"any of": {
		`CREATE INVARIANT i ON C ANY OF (s > 0, e > 0, taken = 'x')`,
		`(1, 1, 1, 1, NULL), (2, 1, NULL, 1, 'X')`,
		[][2]string{
			{`UPDATE C SET s = NULL WHERE name = 1`, `UPDATE C SET e = e - 1 WHERE name = 1`},
			{`INSERT INTO C (name) VALUES (2) ON CONFLICT DO UPDATE SET taken = 'y'`, `UPDATE C SET e = 0 WHERE name = 2`},
		},
	},
	"select": {
		`CREATE INVARIANT i AS SELECT 1 FROM p WHERE v AND NOT EXISTS (SELECT 1 FROM C WHERE s = k);
		 CREATE INVARIANT j AS SELECT 1 FROM p JOIN C ON mode = k WHERE e > v + 1`,
		`(1, 2, 1, 0, NULL), (2, 1, 3, 0, NULL), (3, 1, 3, 0, NULL); UPDATE p SET v = 1 WHERE k = 3`,
		[][2]string{
			{`UPDATE p SET v = 1 WHERE k = 1`, `DELETE FROM p WHERE k = 2`},
			{`REPLACE INTO C VALUES (2, 1, NULL, 0, NULL)`, `UPDATE C SET s = 2 WHERE name = 3`},
			{`INSERT INTO C VALUES (4, 3, 0, 2, NULL)`, `UPDATE p SET v = 0 WHERE k = 3`},
		},
	},
}

// rehearse fetches what a write needs, and takes the write back.
func (w world) rehearse(name, write string) {
	tx, err := w.Replica(name).Begin(w.T.Context(), synql.TxOptions{})
	w.Must(err)
	defer tx.Rollback()
	_, err = tx.Exec(w.T.Context(), write)
	w.Must(err)
}
