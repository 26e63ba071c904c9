package synql_test

import (
	"errors"
	"strings"
	"testing"

	"github.com/synql-go/synql"
	"github.com/synql-go/synql/internal/replicatest"
)

// withOwnCollation makes a, whose indexes are sorted by nocase, and gives that another name.
func withOwnCollation(t *testing.T, name, rows string) *replicatest.World {
	w := replicatest.New(t)
	w.Write("a", `CREATE TABLE deck (id INTEGER PRIMARY KEY, name TEXT COLLATE nocase); CREATE UNIQUE INDEX once ON deck (name);
		CREATE TABLE tag (name TEXT COLLATE nocase PRIMARY KEY, uses INT) WITHOUT ROWID;
		INSERT INTO deck (name) VALUES `+rows+`; INSERT INTO tag SELECT name, 0 FROM deck;
		PRAGMA writable_schema = ON; UPDATE sqlite_schema SET sql = replace(sql, 'nocase', '`+name+`')`)
	return w
}

func TestAStandInDecidesKeysOnEveryReplica(t *testing.T) {
	w := withOwnCollation(t, "unicase", "('apple'), ('Berry')")
	if plan := w.Init("a", synql.InitOptions{Auto: true}); len(plan.Taken) == 0 || plan.Taken[0].Value != "unicase=casefold" {
		t.Fatalf("took %+v", plan.Taken)
	}
	w.Clone("a", "b")
	for name, word := range map[string]string{"a": "Straße", "b": "STRASSE"} {
		_, err := w.Replica(name).DB().Exec("INSERT INTO deck (name) VALUES (?1); INSERT INTO tag VALUES (?1, 1), (?2, 2)", word, name)
		w.Must(err)
	}
	w.Sync("a", "b")
	for _, name := range []string{"a", "b"} {
		var decks, tags int
		var integrity string
		w.Must(w.Replica(name).DB().QueryRow(
			"SELECT (SELECT count(*) FROM deck), (SELECT count(*) FROM tag), * FROM pragma_integrity_check").Scan(&decks, &tags, &integrity))
		if decks != 3 || tags != 5 || integrity != "ok" {
			t.Errorf("%s has %d decks and %d tags, and is %s", name, decks, tags, integrity)
		}
	}
}

func TestAStandInThatDoesNotFitIsRefused(t *testing.T) {
	w := withOwnCollation(t, "mine", "('apple'), ('Berry'), ('cherry')")
	for choice, want := range map[string]string{
		"mine=binary": "not in that order", "mine=klingon": "NAME=casefold", "yours=binary": `"mine"`, "nocase=binary": "already",
	} {
		_, err := synql.Init(t.Context(), w.Path("a"), synql.InitOptions{Collations: []string{choice}}, w.Option())
		if !errors.Is(err, synql.ErrBadChoice) || !strings.Contains(err.Error(), want) {
			t.Errorf("%s: %v", choice, err)
		}
	}
	w.Init("a", synql.InitOptions{Auto: true}) // the rows rule out binary
}

func TestAutoGuessesNoOrderWithoutEvidence(t *testing.T) {
	for _, name := range []string{"mine", "natural_nocase"} {
		w := withOwnCollation(t, name, "('apple'), ('berry')")
		_, err := synql.Init(t.Context(), w.Path("a"), synql.InitOptions{Auto: true}, w.Option())
		if !errors.Is(err, synql.ErrUnsupported) || !strings.Contains(err.Error(), "--collation") {
			t.Errorf("%s: %v", name, err)
		}
	}
}
