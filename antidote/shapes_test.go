package antidote_test

import (
	"errors"
	"fmt"
	"math/rand/v2"
	"slices"
	"strings"
	"testing"

	"github.com/synql-go/synql"
)

// keyShape is a way to declare a key, with spellings of its values. Some of those are equal.
type keyShape struct {
	types  []string
	values []string
}

var keyShapes = []keyShape{
	{[]string{"INTEGER"}, []string{"0", "-1", "'-1'", "9223372036854775806"}},
	{[]string{"TEXT COLLATE NOCASE"}, []string{"'x'", "'X'", "'it''s /é'", "''"}},
	{[]string{""}, []string{"1", "1.0", "'1'", "x'31'"}},
	{[]string{"REAL"}, []string{"1", "1.0", "-2", "1e15"}},
	{[]string{"INT", "TEXT COLLATE RTRIM"}, []string{"1, 'x'", "1, 'x '", "1, ','", "2, 'x'"}},
	{[]string{"BLOB", "NUMERIC"}, []string{"x'00', 1", "x'00', '1'", "x'', 1", "'', 1"}},
}

// shaped is a history on a parent P and a child C, which may also refer to itself.
type shaped struct {
	history
	key   keyShape
	names *strings.Replacer
}

// TestOddShapes runs random writes and DDL on odd names and keys.
func TestOddShapes(t *testing.T) {
	for seed := range uint64(len(keyShapes) * *rounds) {
		t.Run(fmt.Sprint(seed), func(t *testing.T) {
			t.Parallel()
			s := shaped{history: history{newWorld(t), rand.New(rand.NewPCG(seed, 2))}, key: keyShapes[seed%uint64(len(keyShapes))]}
			s.KeepApps()
			s.create()
			for range *steps {
				s.step()
			}
			s.Settle(historyNames...)
			s.Agree(historyNames...)
			for _, name := range historyNames {
				s.requireSound(name)
			}
		})
	}
}

func (s *shaped) create() {
	columns := func(prefix string, declare func(kind string) string) string {
		var all []string
		for i, kind := range s.key.types {
			all = append(all, fmt.Sprintf(`"%s %d" %s`, prefix, i, declare(kind)))
		}
		return strings.Join(all, ", ")
	}
	named := func(string) string { return "" }
	referring := func(kind string) string { return s.pick(kind, kind, "") + " " + s.pick("LWW", "LWW", "") }
	s.names = strings.NewReplacer(
		"$P", s.pick(`"order"`, `"a""b'c%s"`, "[new row]", "é"), "$C", s.pick(`"table"`, "`t(1).x`", "excluded", "name"),
		"$N", s.pick("amount", "name", `"rowid"`, `"n'%d"`), "$V", s.pick("held", "mode", `"select"`, "lww"),
		"$K", columns("k", named), "$R", columns("r", named), "$S", columns("s", named))
	policy := func() string { return s.pick("", "UPDATE_WINS", "UPDATE_WINS", "DELETE_WINS", "DELETE_WINS") }
	ending := func() string { return s.pick("", "WITHOUT ROWID") }
	cascade := func() string { return s.pick("", "ON DELETE CASCADE", "ON DELETE CASCADE") }
	key := columns("k", func(kind string) string { return kind })
	schema := s.names.Replace(fmt.Sprintf(`BEGIN;
		CREATE %s TABLE $P(%s, $V TEXT %s, $N INT ADDITIVE CHECK (%s), PRIMARY KEY ($K)) %s;
		CREATE %s TABLE $C(%[2]s, %[7]s, %s, PRIMARY KEY ($K),
			FOREIGN KEY ($R) %s REFERENCES $P %s, FOREIGN KEY ($S) %s REFERENCES $C($K) %s) %s; COMMIT`,
		policy(), key, s.pick("LWW", "LWW", "MULTI_VALUE", "", "LWW UNIQUE"), "$N "+s.pick(">= 0", "> 0", "BETWEEN 0 AND 4", "<> 4"), ending(),
		policy(), columns("r", referring), columns("s", referring), policy(), cascade(), policy(), cascade(), ending()))
	s.T.Log(schema)
	s.aql("a", schema)
	for _, key := range s.key.values[1:3] {
		s.aql("a", s.names.Replace(fmt.Sprintf("INSERT OR IGNORE INTO $P VALUES (%s, NULL, 3); INSERT OR IGNORE INTO $C($K, $R) VALUES (%[1]s, %[1]s)", key)))
	}
	s.Clone("a", "b", "c")
	s.addDCs("b")
	s.Settle(historyNames...)
}

func (s *shaped) write() string {
	form := s.pick(
		"INSERT INTO $P($K, $V, $N) VALUES (@, #, #)", "REPLACE INTO $P($K, $V, $N) VALUES (@, #, #)",
		"INSERT INTO $P($K, $V, $N) VALUES (@, #, #) ON CONFLICT DO UPDATE SET $N = $N - 1",
		"INSERT INTO $C($K, $R, $S) VALUES (@, @, @)", "INSERT INTO $C($K, $R) VALUES (@, @)", "REPLACE INTO $C($K, $R, $S) VALUES (@, @, @)",
		"DELETE FROM $P WHERE ($K) = (@)", "DELETE FROM $C WHERE ($K) = (@)",
		"UPDATE $C SET ($R) = (@) WHERE ($K) = (@)", "UPDATE $C SET ($S) = (@) WHERE ($K) = (@)",
		"UPDATE OR REPLACE $P SET $V = # WHERE ($K) = (@)", "UPDATE $P SET $N = $N - #", "UPDATE OR IGNORE $P SET $N = $N + #")
	for strings.ContainsAny(form, "@#") {
		form = strings.Replace(strings.Replace(form, "#", s.pick("1", "2", "3"), 1), "@", s.pick(s.key.values...), 1)
	}
	return s.names.Replace(form)
}

func (s *shaped) step() {
	name, write := s.pick(historyNames...), s.write()
	var err error
	switch s.rand.IntN(12) {
	case 0, 1, 2:
		if other := s.pick(historyNames...); other != name {
			write = "pull " + other
			s.Pull(name, other)
		}
	case 3:
		table := s.pick("$P", "$C")
		write = s.names.Replace(s.pick("ALTER TABLE "+table+" ADD extra INT ADDITIVE DEFAULT 0 CHECK (extra >= 0)", "ALTER TABLE "+table+" DROP extra",
			"CREATE INDEX IF NOT EXISTS i ON "+table+"($K)", "DROP INDEX IF EXISTS i"))
		if err = s.online(name, write); err != nil && strings.Contains(err.Error(), `"extra"`) {
			err = nil // it is there already, or not yet
		}
	case 4, 5:
		err = s.online(name, write)
		write = "online: " + write
	default:
		write = "PRAGMA foreign_keys = " + s.pick("0", "1") + "; PRAGMA recursive_triggers = " + s.pick("0", "1") + "; " + write
		err = s.Try(name, write)
	}
	s.T.Log(name, write, err)
	if err != nil && !strings.Contains(err.Error(), "constraint failed") && !errors.Is(err, synql.ErrConstraint) {
		s.T.Fatal(err)
	}
	rows := func() []string {
		return []string{s.Rows(name, s.names.Replace("SELECT * FROM $P")), s.Rows(name, s.names.Replace("SELECT * FROM $C"))}
	}
	before := rows()
	if s.requireSound(name); !slices.Equal(before, rows()) {
		s.T.Fatalf("sealing changed %q to %q", before, rows())
	}
}
