package store

import (
	"context"
	"errors"
	"fmt"
	"os"
	"slices"
	"strings"

	"github.com/synql-go/synql/compensation/migration"
	"github.com/synql-go/synql/internal/history"
	"github.com/synql-go/synql/internal/schema"
	"github.com/synql-go/synql/internal/sqlite"
	"github.com/synql-go/synql/internal/value"
	"github.com/synql-go/synql/replicated"
)

// Joiner is a file that is about to become a replica of a database that it did not come from.
type Joiner struct {
	file, base *File
	// ID is that of the database of which it is a replica now, if it is one.
	ID   replicated.DatabaseID
	home []string // the tables that it keeps at home
}

// Joined is what a join made of each table.
type Joined struct {
	Model   *schema.Model
	Tallies map[int64]*migration.Tally
}

// NewJoiner opens the file, and the copy that it began from unless base is "". Both must be sound. The caller must Close it.
func NewJoiner(ctx context.Context, path, base string, options Options) (j *Joiner, err error) {
	j = &Joiner{}
	if j.file, err = connect(path, options); err != nil {
		return nil, err
	}
	err = j.file.fault(j.file.conn.Read(ctx, func() error {
		if id := setting(j.file.conn, keyID).S; len(id) == len(j.ID) {
			j.ID = replicated.DatabaseID([]byte(id))
		}
		j.home = salvage(j.file.conn).local
		return errors.Join(j.file.refuseNewer(), j.file.sound())
	}))
	if err == nil && base != "" {
		if j.base, err = connect(base, options); errors.Is(err, sqlite.ErrReadOnly) {
			j.base, err = connectToCopy(ctx, base, options)
		}
	}
	if err == nil && j.base != nil {
		if err = j.base.fault(j.base.conn.Read(ctx, j.base.sound)); j.base.real == j.file.real {
			err = j.base.fault(errors.New("the base is the file that joins; name the copy that both began from"))
		}
	}
	if err != nil {
		return nil, errors.Join(err, j.Close())
	}
	return j, nil
}

// Close closes the files.
func (j *Joiner) Close() error {
	err := j.file.Close()
	if j.base != nil {
		err = errors.Join(err, j.base.Close())
	}
	return err
}

// CopyTo copies the file to a path where nothing is.
func (j *Joiner) CopyTo(ctx context.Context, path string) error {
	mode := os.FileMode(0o600)
	if info, err := os.Stat(j.file.real); err == nil {
		mode |= info.Mode().Perm()
	}
	empty, err := os.OpenFile(path, os.O_WRONLY|os.O_CREATE|os.O_EXCL, mode)
	if err != nil {
		return err
	}
	if err = errors.Join(empty.Close(), j.file.conn.Read(ctx, func() error { return j.file.conn.CopyTo(path) })); err != nil {
		return errors.Join(&Error{path, err}, os.Remove(path))
	}
	return nil
}

// Vet says why the file cannot join the database of a replica, or returns nil.
func (j *Joiner) Vet(ctx context.Context, source *File) error {
	if j.base != nil && j.base.Path() == source.Path() {
		return j.base.fault(errors.New("the base is the source; name the copy that both began from"))
	}
	return source.Peek(ctx, j.vet)
}

func (j *Joiner) vet(source *Tx) error {
	model, err := source.Model()
	switch {
	case err != nil:
		return err
	case source.IsReader():
		return j.file.fault(errors.New("a reader cannot keep its own work; join as a writer"))
	case len(model.Settings.Under(schema.KeyIdentity)) > 0:
		return j.file.fault(errors.New("the database has AQL tables, whose rows a join cannot add without their locks; clone it, and copy your rows in with `synql aql`"))
	}
	for _, table := range j.home {
		if model.Layout.Table(table).Replicated() {
			return j.file.fault(fmt.Errorf("it keeps %q at home, and the database shares that table; "+
				"first give init --local for it on the source, or --no-local on this file", table))
		}
	}
	return nil
}

// formerIDs returns the ids of the file's rows in the database that it leaves, or nil if it has none that can be read.
func (j *Joiner) formerIDs(ctx context.Context) (ids map[string]map[int64]replicated.ID) {
	former, err := Open(ctx, j.file.real, j.file.options)
	if err != nil {
		return nil
	}
	ids = map[string]map[int64]replicated.ID{}
	err = former.View(ctx, func(tx *Tx) error {
		e, err := tx.Engine()
		if err != nil {
			return err
		}
		var buffer replicated.Buffer
		for _, t := range e.Tables {
			if t.WithoutRowid || t.KeyIdentity {
				continue
			}
			rows := map[int64]replicated.ID{}
			for handle, num := range e.Placed(t.Num) {
				if tuple := e.State.Peek(num, &buffer); tuple != nil {
					rows[handle] = tuple.ID
				}
			}
			ids[schema.Fold(t.Name)] = rows
		}
		return nil
	})
	if errors.Join(err, former.Close()) != nil {
		return nil
	}
	return ids
}

// Join takes over the state of a fresh clone, and merges the file's rows into it, in one transaction.
func (j *Joiner) Join(ctx context.Context, clone *File) (joined *Joined, err error) {
	f, join := j.file, &migration.Join{IDs: j.formerIDs(ctx)}
	work := func(from *Tx) error {
		if err := j.vet(from); err != nil {
			return err
		}
		return f.write(ctx, func(tx *Tx) error {
			dropOwn(tx.Conn)
			copyState(from.Conn, tx.Conn)
			replicated.SetLocal(tx.Conn, keyLayout, value.OfBlob("{}"))
			if err := f.identify(); err != nil {
				return err
			}
			tx.newEpoch()
			tx.open()
			for _, table := range j.home {
				tx.State.SetRegister(schema.Space, schema.Local.Key(schema.Fold(table)), value.OfText(schema.Yes))
			}
			tx.join = join
			if err := errors.Join(tx.sealing(), tx.Migrate()); err != nil {
				return err
			}
			model, err := tx.Model()
			joined = &Joined{model, join.Tallies}
			return err
		})
	}
	if j.base == nil {
		err = clone.View(ctx, work)
		return joined, err
	}
	join.Base = j.baseRows
	err = j.base.conn.Read(ctx, func() error { return clone.View(ctx, work) })
	return joined, err
}

// unplaced are the tables that tie a state to the rows of one file.
var unplaced = []string{journalTable, canaryTable, recordTable, rowTable, keyTable, "_synql_link", history.Table}

// copyState makes all of synql's tables as another file has them, with no row tied to a tuple.
func copyState(from, to *sqlite.Conn) {
	createTables(to)
	to.Exec("INSERT INTO "+canaryTable+" (rowid) VALUES (?)", value.OfInt(canary))
	existing := schema.List(to)
	for _, o := range schema.List(from) {
		if !o.Own() || o.Type != "table" || slices.Contains(unplaced, o.Name) {
			continue
		}
		if !slices.ContainsFunc(existing, func(e schema.Object) bool { return e.Name == o.Name }) {
			to.Exec(o.SQL)
		}
		row := make([]value.Value, from.Int("SELECT count(*) FROM pragma_table_info(?)", value.OfText(o.Name)))
		insert := fmt.Sprintf("INSERT INTO main.%s VALUES (%s)", sqlite.Quote(o.Name), strings.TrimSuffix(strings.Repeat("?,", len(row)), ","))
		for found := range from.Rows("SELECT * FROM main." + sqlite.Quote(o.Name)) {
			for i := range row {
				row[i] = found.Value(i)
			}
			to.Exec(insert, row...)
		}
	}
	to.Fail(from.Err())
	to.Exec("DELETE FROM _synql_local WHERE key IN (?, ?)", value.OfText(keyVersion), value.OfText(keyObjects))
}
