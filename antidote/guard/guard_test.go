package guard

import (
	"database/sql"
	"strings"
	"testing"

	_ "modernc.org/sqlite"

	"github.com/synql-go/synql/antidote/language"
	"github.com/synql-go/synql/internal/value"
)

func guarded(t *testing.T) (*sql.DB, *language.Catalog) {
	t.Helper()
	db, err := sql.Open("sqlite", ":memory:")
	if err != nil {
		t.Fatal(err)
	}
	t.Cleanup(func() { _ = db.Close() })
	db.SetMaxOpenConns(1)
	catalog, changes, err := language.Replay(strings.Split(schema, ";"))
	if err != nil {
		t.Fatal(err)
	}
	script := append([]string{"PRAGMA trusted_schema = OFF"}, Tables...)
	for _, change := range changes {
		script = append(script, change.SQL)
	}
	for _, o := range Objects(catalog, nil) {
		script = append(script, o.SQL)
	}
	for _, statement := range append(script, rows) {
		if _, err := db.Exec(statement); err != nil {
			t.Fatalf("%s: %v", statement, err)
		}
	}
	return db, catalog
}

const schema = `
CREATE TABLE seat(id INT PRIMARY KEY, holder TEXT, note TEXT LWW);
CREATE UPDATE_WINS TABLE person(name TEXT COLLATE NOCASE PRIMARY KEY, mail TEXT LWW, mood INT MULTI_VALUE CHECK (mood > 0));
CREATE UNIQUE INDEX by_mail ON person(lower(mail)) WHERE mail <> '';
CREATE UPDATE_WINS TABLE pet(id INT PRIMARY KEY, owner LWW FOREIGN KEY UPDATE_WINS REFERENCES person ON DELETE CASCADE);
CREATE UPDATE_WINS TABLE flea(id INT PRIMARY KEY, pet TEXT LWW FOREIGN KEY UPDATE_WINS REFERENCES pet);
CREATE UPDATE_WINS TABLE node(id INTEGER PRIMARY KEY, up INT LWW FOREIGN KEY DELETE_WINS REFERENCES node ON DELETE CASCADE);
CREATE UPDATE_WINS TABLE "a%s tank"(id PRIMARY KEY, level REAL ADDITIVE CHECK (level BETWEEN 0 AND 10));
CREATE TABLE note(id TEXT PRIMARY KEY DEFAULT (unique_id()), body TEXT)`

const rows = `UPDATE _synql_aql_self SET unmoved = 15;
INSERT INTO seat VALUES(1, NULL, NULL); INSERT INTO person VALUES('Ann', 'A@x', 1), ('Bob', '', 1);
INSERT INTO pet VALUES(1, 'ann'), (2, 'bob'); INSERT INTO flea VALUES(1, '2');
INSERT INTO node VALUES(1, NULL), (2, 1), (3, 2), (4, NULL); INSERT INTO "a%s tank" VALUES('t', 4);
UPDATE _synql_aql_rights SET amount = 10000;`

func TestWhatAWriteNeeds(t *testing.T) {
	for write, want := range map[string]string{
		"UPDATE seat SET note = 'x'":                                   "seat(1):1",
		"UPDATE seat SET holder = 'x'":                                 "seat(1).holder:8 seat(1):1",
		"INSERT INTO seat VALUES('2.0', 1, 1)":                         "seat(2).holder:8 seat(2):8",
		"INSERT OR IGNORE INTO seat VALUES(1, 1, 1)":                   "",
		"INSERT INTO note(body) VALUES('x')":                           "",
		"UPDATE person SET mail = mail, mood = 2":                      "person('ann'):1 person('bob'):1",
		"INSERT INTO person VALUES('Cy', 'C@x', 1)":                    "person unique 3.0('c@x'):8 person('cy'):1",
		"REPLACE INTO person VALUES('Cy', 'a@X', 1)":                   "person unique 3.0('a@x'):8 person('ann'):8 person('cy'):1",
		"REPLACE INTO seat(rowid, id) VALUES(1, 7)":                    "seat(1):8 seat(7).holder:8 seat(7):8",
		"REPLACE INTO seat VALUES(1, 'x', 'y')":                        "seat(1).holder:8 seat(1):1",
		"INSERT INTO node(up) VALUES(1)":                               "node next key:8",
		"INSERT INTO pet VALUES(3, 'ANN')":                             "person('ann'):1",
		"INSERT INTO flea VALUES(2, 1)":                                "pet(1):1",
		"INSERT INTO node VALUES(9, 1)":                                "",
		`UPDATE "a%s tank" SET level = 3`:                              "",
		`UPDATE "a%s tank" SET level = 5.5`:                            `"a%s tank"('t').level up:165000`,
		"UPDATE OR REPLACE person SET mail = 'a@x' WHERE name = 'bob'": "person unique 3.0('a@x'):8 person('ann'):8 person('bob'):1",
	} {
		db, _ := guarded(t)
		_, err := db.Exec("UPDATE _synql_aql_self SET unmoved = 0; SAVEPOINT s; " + write)
		if refused := err != nil && strings.Contains(err.Error(), Refusal); refused != (want != "") {
			t.Errorf("%s: %v", write, err)
		}
		var got string
		if _, err = db.Exec("ROLLBACK TO s; UPDATE _synql_aql_self SET collecting = 1; " + write); err == nil {
			err = db.QueryRow(`SELECT coalesce(group_concat(need, ' '), '') FROM
				(SELECT DISTINCT name || ':' || mode || coalesce(nullif(amount, 0), '') AS need FROM _synql_aql_missing ORDER BY 1)`).Scan(&got)
		}
		if got != want || err != nil {
			t.Errorf("%s needs %q, %v; want %q", write, got, err, want)
		}
	}
}

func TestConstraintsWithForeignKeysOff(t *testing.T) {
	for write, want := range map[string]string{
		"INSERT INTO pet VALUES(9, 'nobody')":         "FOREIGN KEY",
		"DELETE FROM person WHERE name = 'bob'":       "rows of flea refer",
		"DELETE FROM person WHERE name = 'ann'":       "2 1,2,3,4",
		"REPLACE INTO person VALUES('Cy', 'a@x', 1)":  "2 1,2,3,4",
		"REPLACE INTO person VALUES('Ann', 'z@x', 1)": "1,2 1,2,3,4",
		"DELETE FROM node WHERE id = 1":               "1,2 4",
		"UPDATE node SET rowid = 8 WHERE id = 4":      "cannot be updated",
		"UPDATE OR IGNORE person SET mood = 0":        "CHECK constraint failed: mood > 0",
		"INSERT INTO seat VALUES(NULL, 1, 1)":         "NOT NULL",
		`INSERT INTO "a%s tank" VALUES(1.5, 1)`:       "fraction",
	} {
		db, _ := guarded(t)
		var got string
		_, err := db.Exec(write)
		if err == nil {
			err = db.QueryRow("SELECT (SELECT group_concat(id) FROM pet) || ' ' || (SELECT group_concat(id) FROM node)").Scan(&got)
		}
		if got != want && (err == nil || !strings.Contains(err.Error(), want)) {
			t.Errorf("%s: %q, %v; want %q", write, got, err, want)
		}
	}
}

func TestRightsHaveOneNameInGoAndSQL(t *testing.T) {
	db, catalog := guarded(t)
	tank := catalog.Table("a%s tank")
	level := tank.Column("level")
	for _, key := range []value.Value{value.OfInt(-3), value.OfReal(7), value.OfText("it's é"), value.OfBlob("\x00\xfe")} {
		var amount int64
		_, err := db.Exec(`INSERT INTO "a%s tank" VALUES(?, 2.5)`, key.Go())
		if err == nil {
			name := RightsName(tank, level, level.Escrow.Bounds[1], []value.Value{key})
			err = db.QueryRow("SELECT amount FROM _synql_aql_rights WHERE name = ?", name).Scan(&amount)
		}
		if amount != 75000 || err != nil {
			t.Errorf("key %v has %d rights, %v", key, amount, err)
		}
	}
}
