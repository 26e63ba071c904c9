package store

import (
	"context"
	"errors"
	"path/filepath"
	"slices"

	"github.com/synql-go/synql/compute"
	"github.com/synql-go/synql/internal/history"
	"github.com/synql-go/synql/internal/sqlite"
	"github.com/synql-go/synql/internal/value"
	"github.com/synql-go/synql/replicated"
)

var errServedByOlder error = servedByOlder{}

type servedByOlder struct{}

func (servedByOlder) Error() string {
	return "it can only be read while an older synql serves it, since a write would upgrade its format " +
		"(stop that `synql serve`, and start it again with this version)"
}

func (servedByOlder) Unwrap() error { return sqlite.ErrReadOnly }

// setting reads _synql_local in any format, and gives NULL where there is no such table.
func setting(conn *sqlite.Conn, key string) (v value.Value) {
	err := conn.TryRows("SELECT value FROM _synql_local WHERE key = ?", []value.Value{value.OfText(key)}, func(row sqlite.Row) bool {
		v = row.Value(0)
		return false
	})
	if !errors.Is(err, sqlite.ErrSQL) {
		conn.Fail(err)
	}
	return v
}

func (f *File) outdated() bool { return setting(f.conn, keyFormat) == value.OfInt(1) }

// ReadLocal is Tx.Local for a file that is not to be upgraded.
func ReadLocal(ctx context.Context, path string, options Options, key string) (v value.Value, err error) {
	f, err := connect(path, options)
	if err != nil {
		return v, err
	}
	err = f.conn.Read(ctx, func() error {
		v = setting(f.conn, ownPrefix+key)
		return nil
	})
	return v, errors.Join(err, f.Close())
}

// errOutdated is what identify says of a file of an earlier format.
var errOutdated = errors.New("it is of an earlier format")

// admit makes sure that the connection is to a replica, and of the present format.
func (f *File) admit(ctx context.Context) error {
	err := f.conn.Read(ctx, f.identify)
	if errors.Is(err, errOutdated) {
		if err = f.upgrade(ctx); err == nil {
			err = f.conn.Read(ctx, f.identify)
		}
	}
	return err
}

// upgrade brings a file of format 1 to the present one, in one transaction. The
// journal and the triggers are the same in both, so unsealed writes stay as they are.
func (f *File) upgrade(ctx context.Context) error {
	opening := f.id == replicated.DatabaseID{} // if not, any server is this File's own
	return f.conn.Write(ctx, func() error {
		if !f.outdated() {
			return nil // another process has just done it
		}
		id, _ := replicated.IDOf(setting(f.conn, keyID))
		if o := f.options; opening && o.Served != nil && o.Home != "" && o.Served(filepath.Join(o.Home, id.String()), f.real) {
			return errServedByOlder
		}
		lost := slices.DeleteFunc(findLost(f.conn), func(name string) bool { return slices.Contains(tablesSince2, name) })
		if lost.beyondRepair() {
			return lost.err()
		}
		tx := &Tx{Conn: f.conn}
		sealed := f.conn.Value("PRAGMA schema_version") == replicated.Local(f.conn, keyCookie)
		replicated.Upgrade(f.conn)
		compute.Upgrade(f.conn)
		history.Create(f.conn)
		if sealed {
			tx.AcceptSchema()
		}
		if len(lost) == 0 { // else the repair computes every delete again
			tx.State = replicated.Open(f.conn)
			tx.remind()
		}
		replicated.SetLocal(f.conn, keyFormat, value.OfInt(Format))
		return nil
	})
}
