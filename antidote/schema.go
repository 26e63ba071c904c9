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

// aqlSchema is the tables and invariants that a log of DDL statements builds. It is never changed.
type aqlSchema struct {
	*language.Catalog
	changes    []language.Change // by statement
	invariants invariant.Set
	rules      []guard.Rule // of the invariants
	digest     string
}

const (
	// logSpace holds the DDL statements by serial. The schema lock makes them one sequence.
	logSpace = "aql-ddl"
	// These local settings hold the log that the file's tables follow, and its digest.
	keyLog, keyDigest = "aql_log", "aql"
)

func compile(log []string) (*aqlSchema, error) {
	catalog, changes, err := language.Replay(log)
	if err != nil {
		return nil, err
	}
	invariants, err := invariant.Compile(catalog)
	if err != nil {
		return nil, err
	}
	digest := sha256.Sum256([]byte(joinLog(log)))
	return &aqlSchema{Catalog: catalog, changes: changes, invariants: invariants, rules: invariants.Rules(), digest: string(digest[:])}, nil
}

// joinLog ends each statement with a NUL, which none can hold.
func joinLog(log []string) string { return strings.Join(append(slices.Clone(log), ""), "\x00") }

// Active loads the AQL schema, and reports whether there is one.
func (f *fileTx) Active() bool {
	if f.loaded {
		return f.schema != nil
	}
	f.loaded = true
	digest := replicated.Local(f.Conn, keyDigest).S
	if digest == "" {
		return false
	}
	if f.schema = f.cache.Load(); f.schema == nil || f.schema.digest != digest {
		log := strings.Split(replicated.Local(f.Conn, keyLog).S, "\x00")
		var err error
		if f.schema, err = compile(log[:len(log)-1]); err == nil {
			f.cache.Store(f.schema)
		}
		f.Conn.Fail(err)
	}
	return f.schema != nil
}

func (f *fileTx) setSchema(m *aqlSchema) {
	f.loaded, f.schema = true, m
	f.Invalidate()
	replicated.SetLocal(f.Conn, keyLog, value.OfBlob(joinLog(m.Log)))
	replicated.SetLocal(f.Conn, keyDigest, value.OfBlob(m.digest))
}

// Catalog returns the AQL tables, of which there may be none.
func (f *fileTx) Catalog() *language.Catalog {
	if !f.Active() {
		return &language.Catalog{}
	}
	return f.schema.Catalog
}

// Invariants returns the invariants, of which there may be none.
func (f *fileTx) Invariants() invariant.Set {
	if !f.Active() {
		return nil
	}
	return f.schema.invariants
}

func logKey(serial int) string { return fmt.Sprintf("%09d", serial) }

func (f *fileTx) replicatedLog() (log []string) {
	for key, statement := range f.State.Registers(logSpace) {
		if key == logKey(len(log)+1) {
			log = append(log, statement.S)
		}
	}
	return log
}

// applySchema brings the file's tables, guards and settings to an AQL schema. The
// statements are this replica's own, or else came in a merge.
func (f *fileTx) applySchema(next *aqlSchema, own bool) error {
	f.Activate()
	if err := f.Conn.Err(); err != nil || next.digest == f.schema.digest {
		return err
	}
	f.Conn.FireTriggers(false)
	done := len(f.schema.Log)
	if done > len(next.Log) || !slices.Equal(f.schema.Log, next.Log[:done]) {
		// A retired DC's statement has come late. The state refills the tables.
		for _, t := range f.schema.Tables {
			f.Conn.Exec("DROP TABLE main." + sqlite.Quote(t.Name))
		}
		done = 0
	}
	for _, change := range next.changes[done:] {
		if err := f.change(change, own); err != nil {
			return err
		}
	}
	f.writeSettings(f.schema, next)
	f.setSchema(next)
	f.installGuards()
	return f.Migrate()
}

func (f *fileTx) change(change language.Change, own bool) error {
	if change.Table == nil {
		return nil
	}
	if change.Column != nil { // SQLite does not drop a column that a trigger names
		f.dropGuards(func(schema.Object) bool { return true })
	}
	table := "main." + sqlite.Quote(change.Table.Name)
	err := f.Conn.Try(change.SQL)
	switch {
	case own && err == nil && change.Column != nil:
		if f.Conn.Int("SELECT 1 FROM pragma_foreign_key_check(?, 'main')", text(change.Table.Name)) == 1 {
			return fmt.Errorf("FOREIGN KEY %w: the default of %q refers to no row", sqlite.ErrConstraint, change.Column.Name)
		}
		return nil
	case own || err == nil:
		return err
	case change.Column != nil || change.Index != nil:
		// Rows that the author had not seen may not fit. An empty table is
		// refilled from the state, with those rows hidden and listed.
		f.Conn.Exec("DELETE FROM " + table)
		if err = f.Conn.Try(change.SQL); err == nil {
			return nil
		}
	case strings.HasPrefix(language.Fold(change.SQL), "drop") && errors.Is(err, sqlite.ErrSQL):
		return nil // another program has dropped it here
	}
	return fmt.Errorf("replicated DDL does not fit this file's schema; rename or drop what is in its way, and sync again: %.80q: %w", change.SQL, err)
}

// needsUpgrade reports whether the first release could break a rule of the schema for not knowing how it is kept.
func (m *aqlSchema) needsUpgrade() bool {
	return m.LocksFields || slices.ContainsFunc(m.invariants, (*invariant.Invariant).IsNew)
}

// settings tells the engine how to merge the AQL tables.
func (m *aqlSchema) settings() schema.Settings {
	s := schema.Settings{}
	if m.needsUpgrade() {
		s[schema.Needs.Key(schema.StrictAQL)] = schema.Yes
	}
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
func (f *fileTx) writeSettings(former, next *aqlSchema) {
	settings := next.settings()
	for key := range former.settings() {
		if settings[key] == "" && key != schema.Needs.Key(schema.StrictAQL) { // the log still has what called for it
			f.State.SetRegister(schema.Space, key, value.Value{})
		}
	}
	for key, v := range settings {
		f.State.SetRegister(schema.Space, key, text(v))
	}
}
