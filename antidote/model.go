package antidote

import (
	"crypto/sha256"
	"errors"
	"fmt"
	"slices"
	"strings"

	"github.com/synql-go/synql/antidote/column"
	"github.com/synql-go/synql/antidote/guard"
	"github.com/synql-go/synql/antidote/invariant"
	"github.com/synql-go/synql/antidote/language"
	"github.com/synql-go/synql/internal/schema"
	"github.com/synql-go/synql/internal/sqlite"
	"github.com/synql-go/synql/internal/value"
	"github.com/synql-go/synql/replicated"
)

const (
	// logSpace holds the DDL statements by serial. The schema lock makes them one sequence.
	logSpace = "aql-ddl"
	// These local settings hold the log that the file's tables follow, and its digest.
	keyLog, keyDigest = "aql_log", "aql"
)

// model is what a log of DDL comes to. It is never changed.
type model struct {
	*language.Catalog
	changes    []language.Change // by statement
	invariants invariant.Set
	rules      []guard.Rule // of the invariants
	digest     string
}

func compile(log []string) (*model, error) {
	catalog, changes, err := language.Replay(log)
	if err != nil {
		return nil, err
	}
	invariants, err := invariant.Compile(catalog)
	if err != nil {
		return nil, err
	}
	digest := sha256.Sum256([]byte(joinLog(log)))
	return &model{Catalog: catalog, changes: changes, invariants: invariants, rules: invariants.Rules(), digest: string(digest[:])}, nil
}

// joinLog ends each statement with a NUL, which none can hold.
func joinLog(log []string) string { return strings.Join(append(slices.Clone(log), ""), "\x00") }

// Active loads the model, and reports whether there is one.
func (k *keeper) Active() bool {
	if k.loaded {
		return k.model != nil
	}
	k.loaded = true
	digest := replicated.Local(k.Conn, keyDigest).S
	if digest == "" {
		return false
	}
	if k.model = k.cache.Load(); k.model == nil || k.model.digest != digest {
		log := strings.Split(replicated.Local(k.Conn, keyLog).S, "\x00")
		var err error
		if k.model, err = compile(log[:len(log)-1]); err == nil {
			k.cache.Store(k.model)
		}
		k.Conn.Fail(err)
	}
	return k.model != nil
}

func (k *keeper) setModel(m *model) {
	k.loaded, k.model = true, m
	k.Invalidate()
	replicated.SetLocal(k.Conn, keyLog, value.OfBlob(joinLog(m.Log)))
	replicated.SetLocal(k.Conn, keyDigest, value.OfBlob(m.digest))
}

// Catalog returns the AQL tables, of which there may be none.
func (k *keeper) Catalog() *language.Catalog {
	if !k.Active() {
		return &language.Catalog{}
	}
	return k.model.Catalog
}

// Invariants returns the invariants, of which there may be none.
func (k *keeper) Invariants() invariant.Set {
	if !k.Active() {
		return nil
	}
	return k.model.invariants
}

func logKey(serial int) string { return fmt.Sprintf("%09d", serial) }

func (k *keeper) replicatedLog() (log []string) {
	for key, statement := range k.State.Registers(logSpace) {
		if key == logKey(len(log)+1) {
			log = append(log, statement.S)
		}
	}
	return log
}

// follow brings the file's tables, guards and settings to a model. The
// statements are this replica's own, or else came in a merge.
func (k *keeper) follow(next *model, own bool) error {
	k.Activate()
	if err := k.Conn.Err(); err != nil || next.digest == k.model.digest {
		return err
	}
	k.Conn.FireTriggers(false)
	done := len(k.model.Log)
	if done > len(next.Log) || !slices.Equal(k.model.Log, next.Log[:done]) {
		// A retired DC's statement has come late. The state refills the tables.
		for _, t := range k.model.Tables {
			k.Conn.Exec("DROP TABLE main." + sqlite.Quote(t.Name))
		}
		done = 0
	}
	for _, change := range next.changes[done:] {
		if err := k.change(change, own); err != nil {
			return err
		}
	}
	k.writeSettings(k.model, next)
	k.setModel(next)
	k.installGuards()
	return k.Migrate()
}

func (k *keeper) change(change language.Change, own bool) error {
	if change.Table == nil {
		return nil
	}
	if change.Column != nil { // SQLite does not drop a column that a trigger names
		k.dropGuards(func(schema.Object) bool { return true })
	}
	table := "main." + sqlite.Quote(change.Table.Name)
	err := k.Conn.Try(change.SQL)
	switch {
	case own && err == nil && change.Column != nil:
		if k.Conn.Int("SELECT 1 FROM pragma_foreign_key_check(?, 'main')", text(change.Table.Name)) == 1 {
			return fmt.Errorf("FOREIGN KEY %w: the default of %q refers to no row", sqlite.ErrConstraint, change.Column.Name)
		}
		return nil
	case own || err == nil:
		return err
	case change.Column != nil || change.Index != nil:
		// Rows that the author had not seen may not fit. An empty table is
		// refilled from the state, with those rows hidden and listed.
		k.Conn.Exec("DELETE FROM " + table)
		if err = k.Conn.Try(change.SQL); err == nil {
			return nil
		}
	case strings.HasPrefix(language.Fold(change.SQL), "drop") && errors.Is(err, sqlite.ErrSQL):
		return nil // another program has dropped it here
	}
	return fmt.Errorf("replicated DDL does not fit this file's schema; rename or drop what is in its way, and sync again: %.80q: %w", change.SQL, err)
}

// settings tells the engine how to merge the model's tables.
func (m *model) settings() schema.Settings {
	s := schema.Settings{}
	for _, t := range m.Tables {
		wire := column.WireName(t.Name, t.Serial)
		s[schema.WireName.Key(schema.Fold(t.Name))], s[schema.KeyIdentity.Key(wire)] = wire, schema.Yes
		// Without a policy, only an insert can meet a delete, and it is kept.
		if t.Policy != language.DeleteWins {
			s[schema.UpdateWins.Key(wire)] = schema.Yes
		}
		columns := map[*language.Column]string{}
		for _, c := range t.Columns {
			if columns[c] = schema.Fold(c.Name); c.Serial != t.Serial {
				columns[c] = column.WireName(c.Name, c.Serial)
				s[schema.WireName.Key(wire, schema.Fold(c.Name))] = columns[c]
			}
			if name := column.MergeTypeName(c); name != "" {
				s[schema.Merge.Key(wire, columns[c])] = name
			}
		}
		for _, r := range t.References {
			key := schema.ReferencePolicy.Key(wire, columns[r.From[0]])
			if s[key] = schema.Yields; r.Policy == language.UpdateWins {
				s[key] = schema.Restores
			}
		}
	}
	return s
}

// writeSettings writes nothing in a merge, which has brought the same settings.
func (k *keeper) writeSettings(former, next *model) {
	settings := next.settings()
	for key := range former.settings() {
		if settings[key] == "" {
			k.State.SetRegister(schema.Space, key, value.Value{})
		}
	}
	for key, v := range settings {
		k.State.SetRegister(schema.Space, key, text(v))
	}
}
