package schema_test

import (
	"errors"
	"slices"
	"testing"
	"time"

	"github.com/synql-go/synql/internal/schema"
	"github.com/synql-go/synql/internal/schema/schematest"
	"github.com/synql-go/synql/internal/sqlite/sqlitetest"
)

func TestModelHasTheRulesOfItsTables(t *testing.T) {
	conn := sqlitetest.Open(t,
		`CREATE TABLE pet (id INTEGER PRIMARY KEY, owner INT REFERENCES person ON DELETE CASCADE, vet INT REFERENCES person ON DELETE SET NULL,
			breeder INT NOT NULL REFERENCES person ON DELETE SET NULL, born INT, died INT, CHECK (born < died))`,
		"CREATE TABLE person (id INTEGER PRIMARY KEY, name TEXT, age INT, UNIQUE (name COLLATE NOCASE))",
		"CREATE TABLE tag (word TEXT PRIMARY KEY)", "CREATE VIRTUAL TABLE finder USING fts5 (word)")
	model := schematest.Model(t, conn, nil)
	person, pet, tag := model.Table("PERSON"), model.Table("pet"), model.Table("tag")
	if !slices.Equal(model.Tables, []*schema.Table{person, pet, tag}) {
		t.Fatalf("%d tables, or parents are not first", len(model.Tables))
	}
	kinds := map[string]schema.RefKind{}
	for _, r := range pet.Refs {
		kinds[pet.Names(r.Columns)] = r.Kind
	}
	if len(kinds) != 3 || kinds["owner"] != schema.Cascading || kinds["vet"] != schema.Clearing || kinds["breeder"] != schema.Blocking {
		t.Errorf("the kinds of reference are %v", kinds)
	}
	if !person.LocalID || pet.Columns[1].Root != person || len(person.Keys) != 1 || person.Keys[0].Terms[0].Collation != schema.NoCase {
		t.Error("person's id is not local, or its key is wrong")
	}
	if together := pet.Names(pet.Groups[len(pet.Groups)-1].Columns); together != "born, died" {
		t.Errorf("written together: %s", together)
	}
	if !tag.Folds || person.Folds {
		t.Error("only a table that is nothing but its key merges duplicates unasked")
	}
}

func TestRulesThatDependOnTheNumberingOfIDsAreRefused(t *testing.T) {
	for check, refused := range map[string]bool{"a <> b": false, "a > 0": false, "a IS NOT NULL": false, "a < b": true, "a % 2 = 0": true} {
		conn := sqlitetest.Open(t, "CREATE TABLE p (id INTEGER PRIMARY KEY)", "CREATE TABLE c (a REFERENCES p, b REFERENCES p, CHECK ("+check+"))")
		if _, err := schematest.Build(conn, nil); errors.Is(err, schema.ErrUnsupported) != refused {
			t.Errorf("%s: %v", check, err)
		}
		schematest.Model(t, conn, schema.Settings{schema.SharedID.Key("p"): schema.Yes})
	}
}

func TestRenamedTablesAndColumnsKeepTheirWireNames(t *testing.T) {
	conn := sqlitetest.Open(t, "CREATE TABLE note (body, gone)")
	text, err := schematest.Model(t, conn, nil).Encode()
	if err != nil {
		t.Fatal(err)
	}
	before, err := schema.DecodeLayout(text)
	if err != nil {
		t.Fatal(err)
	}
	sqlitetest.Write(t, conn, "ALTER TABLE note RENAME TO memo", "ALTER TABLE memo RENAME body TO words", "ALTER TABLE memo DROP gone")
	traces := map[int64]schema.Trace{1: {Table: "memo", Columns: map[int]string{0: "words"}}}
	after, err := schema.Bind(conn, schema.List(conn), before, nil, traces, true)
	if err != nil {
		t.Fatal(err)
	}
	if b := after.Table("memo"); b.Wire != "note" || !slices.Equal(b.ColumnWires, []string{"body"}) || !slices.Equal(b.Retired, []string{"gone"}) {
		t.Errorf("bound as %+v", b)
	}
	if after.Settings[schema.TableAlias.Key("memo", "note")] == "" || after.Settings[schema.ColumnAlias.Key("note", "words", "body")] == "" {
		t.Errorf("other replicas would not hear of the renames: %q", after.Settings)
	}
}

func TestKeepIsATimeOrForever(t *testing.T) {
	for text, want := range map[string]time.Duration{"0": 0, "90s": 90 * time.Second, "1d12h": 36 * time.Hour, "2w": 336 * time.Hour, "1.5d": 36 * time.Hour, "forever": schema.Forever} {
		if got, err := schema.ParseKeep(text); got != want || err != nil {
			t.Errorf("%q is %v, %v", text, got, err)
		}
	}
	for _, text := range []string{"", "30", "-1h", "d", "1d-2h", "99999999d", "never"} {
		if got, err := schema.ParseKeep(text); err == nil {
			t.Errorf("%q is %v", text, got)
		}
	}
}
