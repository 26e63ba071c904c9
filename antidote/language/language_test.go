package language

import (
	"fmt"
	"strings"
	"testing"

	"golang.org/x/text/encoding/unicode"
)

func build(script string) (*Catalog, Change, error) {
	statements, err := Parse(script)
	c := &Catalog{}
	var change Change
	for _, s := range statements {
		if !s.Kind.IsDDL() {
			continue
		}
		if change, err = c.Apply(s); err != nil {
			break
		}
	}
	return c, change, err
}

func TestDecode(t *testing.T) {
	const want = "SELECT 'é😀\n';\n"
	windows := strings.ReplaceAll(want, "\n", "\r\n")
	scripts := []string{want, "\ufeff" + windows}
	for _, order := range []unicode.Endianness{unicode.LittleEndian, unicode.BigEndian} {
		for _, mark := range []unicode.BOMPolicy{unicode.UseBOM, unicode.IgnoreBOM} {
			wide, _ := unicode.UTF16(order, mark).NewEncoder().String(windows)
			scripts = append(scripts, wide)
		}
	}
	for _, script := range scripts {
		if got, err := Decode([]byte(script)); got != want || err != nil {
			t.Errorf("Decode(%q) = %q, %v", script, got, err)
		}
	}
	if _, err := Decode([]byte("SELECT\n'\xe9'")); err == nil || !strings.Contains(err.Error(), "line 2, column 2") {
		t.Errorf("Latin-1 gave %v", err)
	}
}

func TestComplete(t *testing.T) {
	for script, want := range map[string]bool{
		"": true, "SELECT 1; -- done": true, "SELECT 1": false, "SELECT ';": false, "SELECT 1; /* ; ": false,
		"CREATE TRIGGER t AFTER INSERT ON x BEGIN SELECT CASE 1 WHEN 1 THEN 2 END;":      false,
		"CREATE TRIGGER t AFTER INSERT ON x BEGIN SELECT CASE 1 WHEN 1 THEN 2 END; END;": true,
	} {
		if Complete(script) != want {
			t.Errorf("Complete(%q) = %v", script, !want)
		}
	}
}

func TestTranslation(t *testing.T) {
	const parent = "CREATE TABLE p(id INT PRIMARY KEY);"
	for aql, want := range map[string]string{
		"create update-wins table t(id int primary key, n counter_int, s MERGE grow-set)": "create table t(id int primary key NOT NULL, n INT, s)",
		"CREATE TABLE t(lww TEXT NOT NULL PRIMARY KEY, merge TEXT DEFAULT additive LWW)":  "CREATE TABLE t(lww TEXT NOT NULL PRIMARY KEY, merge TEXT DEFAULT additive)",
		"CREATE TABLE t(a FOREIGN KEY DELETE-WINS REFERENCES p(id) LWW, PRIMARY KEY(a))":  "CREATE TABLE t(a REFERENCES p(id) NOT NULL, PRIMARY KEY(a))",
		"CREATE TABLE t(a PRIMARY KEY, FOREIGN KEY (a) UPDATE_WINS REFERENCES p)":         "CREATE TABLE t(a PRIMARY KEY NOT NULL, FOREIGN KEY (a) REFERENCES p)",
		"ALTER TABLE p ADD COLUMN m INT CHECK (m > 0) MULTI_VALUE":                        "ALTER TABLE p ADD COLUMN m INT CHECK (1)",
	} {
		if _, change, err := build(parent + aql); change.SQL != want || err != nil {
			t.Errorf("%s\n got %s, %v\nwant %s", aql, change.SQL, err, want)
		}
	}
}

func TestWhatKeepsACheck(t *testing.T) {
	for columns, want := range map[string]string{
		"n INT ADDITIVE CHECK (n > 0)":                              "&{1 [{1 1}]} locks 0, inserts free",
		"n INT ADDITIVE CHECK (-2.5 <= n) CHECK (n >= -9)":          "&{1 [{1 -2}]} locks 0, inserts locked",
		"n INT ADDITIVE CHECK (n < 0)":                              "&{1 [{-1 -1}]} locks 0, inserts free",
		"n REAL ADDITIVE, CHECK (t.n BETWEEN 0.1 AND 010)":          "&{10000 [{1 1000} {-1 100000}]} locks 0, inserts locked",
		"n INT ADDITIVE CHECK (n >= 0 AND n % 2 = 0)":               "<nil> locks 1, inserts locked",
		"n INT ADDITIVE CHECK (n >= id)":                            "<nil> locks 1, inserts locked",
		"n INT LWW CHECK (abs(n) > id), abs INT LWW":                "<nil> locks 0, inserts free",
		"n INT LWW, m INT LWW, g AS (n + m) CHECK (g > 0)":          "<nil> locks 2, inserts locked",
		"n INT LWW, m INT LWW, UNIQUE (n, m)":                       "<nil> locks 2, inserts locked",
		"n TEXT MERGE text CHECK (length(n) < 9)":                   "<nil> locks 1, inserts locked",
		"x LWW); ALTER TABLE t ADD n INT ADDITIVE CHECK (n >= 0":    "&{1 [{1 0}]} locks 0, inserts free",
		"x LWW); ALTER TABLE t ADD n ADDITIVE DEFAULT 3 CHECK(n>=0": "<nil> locks 1, inserts locked",
	} {
		c, _, err := build("CREATE UPDATE_WINS TABLE t(id INT PRIMARY KEY, " + columns + ")")
		if err != nil {
			t.Fatalf("%s: %v", columns, err)
		}
		n, inserts := c.Tables[0].Column("N"), map[bool]string{true: "locked", false: "free"}[c.Tables[0].LocksInserts()]
		if got := fmt.Sprintf("%v locks %d, inserts %s", n.Escrow, len(n.Locks), inserts); got != want {
			t.Errorf("%s: %s, want %s", columns, got, want)
		}
	}
}

var faults = map[string]string{
	"SELECT 1;\n  CREATE UPDATE_WINS TABLE t(é INT PRIMARY KEY LWW,, b)": "line 2, column 52: near \",\"",
	"CREATE TABLE t(a)":                                               "column 14: table \"t\" needs a PRIMARY KEY",
	"CREATE TABLE t(a PRIMARY KEY, b LWW ADDITIVE)":                   "column 37: a column has one modifier",
	"CREATE TABLE t(a PRIMARY KEY, b TEXT ADDITIVE)":                  "needs a numeric column",
	"CREATE TABLE t(a PRIMARY KEY, b MULTI_VALUE UNIQUE)":             "cannot stand in a key",
	"CREATE TABLE t(a PRIMARY KEY, b MERGE bag)":                      "column 39: expected a merge type",
	"CREATE TABLE t(a PRIMARY KEY, b UPDATE_WINS)":                    "belongs to one FOREIGN KEY",
	"CREATE TABLE t(a PRIMARY KEY, b FOREIGN KEY REFERENCES nope(a))": "column 56: no such AQL table",
	"CREATE TABLE t(a PRIMARY KEY, b REFERENCES t(b))":                "must refer to the PRIMARY KEY",
	"CREATE TABLE t(a PRIMARY KEY DEFAULT (sequential_id('a')))":      "call sequential_id in the INSERT",
	"CREATE TABLE t(a PRIMARY KEY); ALTER TABLE t RENAME TO u":        "column 32: of ALTER TABLE, only",
	"CREATE UPDATE_WINS INDEX i ON t(a)":                              "expected CREATE UPDATE_WINS TABLE",
	"RESERVE 3 OF t WHERE 1":                                          "column 14: expected table(column)",
	"SHOW":                                                            "column 5: expected TABLES",
	"SELECT 'open":                                                    "column 8: unrecognized token",
}

func TestFaultsHaveTheirPlace(t *testing.T) {
	for script, want := range faults {
		if _, _, err := build(script); err == nil || !strings.Contains(err.Error(), want) {
			t.Errorf("%s: got %v, want %s", script, err, want)
		}
	}
}

func FuzzCatalog(f *testing.F) {
	for script := range faults {
		f.Add(script)
	}
	f.Fuzz(func(t *testing.T, script string) {
		c, _, err := build(script)
		if err != nil {
			return
		}
		if again, _, err := Replay(c.Log); err != nil || len(again.Tables) != len(c.Tables) {
			t.Fatalf("the log does not replay: %v", err)
		}
	})
}
