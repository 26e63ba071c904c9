package store

import (
	"context"
	"errors"
	"fmt"
	"slices"
	"strings"

	"github.com/synql-go/synql/compute"
	"github.com/synql-go/synql/internal/history"
	"github.com/synql-go/synql/internal/schema"
	"github.com/synql-go/synql/internal/sqlite"
	"github.com/synql-go/synql/replicated"
	"github.com/synql-go/synql/triggers"
)

// lostTables are those of synql's that another program has dropped, as tools do with tables that they do not know.
type lostTables []string

// The two outcomes of such a loss.
var (
	ErrNeedsRepair = errors.New("the replicated state survives, so run `synql check --repair` on it")
	ErrStateLost   = errors.New("its replicated state is gone, though not its rows; `synql init --anew` makes it the first replica " +
		"of a new database, and `synql deinit` a plain file")
)

const (
	journalTable = "_synql_journal"
	canaryTable  = "_synql_canary"
	recordTable  = "_synql_record"
	rowTable     = "_synql_row"
	keyTable     = "_synql_key"
)

var (
	// primaryTables cannot be worked out from anything else.
	primaryTables = append([]string{"_synql_local", "_synql_tuple", "_synql_name", "_synql_writer"}, tablesSince2...)
	tablesSince2  = []string{"_synql_pack", "_synql_burial", "_synql_grave"}
	ownTables     = append([]string{
		journalTable, canaryTable, recordTable, rowTable, keyTable, "_synql_link", "_synql_id", "_synql_change", "_synql_register", "_synql_loss", history.Table,
	}, primaryTables...)
	// namesOwnTables stays prepared, so it costs next to nothing while all is well.
	namesOwnTables = "SELECT 1 FROM " + strings.Join(ownTables, " CROSS JOIN ") + " LIMIT 0"
)

// createTables makes those of a replica's tables that are not there.
func createTables(conn *sqlite.Conn) {
	replicated.Create(conn)
	compute.Create(conn)
	triggers.Create(conn)
	history.Create(conn)
	conn.Exec("CREATE TABLE IF NOT EXISTS " + canaryTable + " (bird UNIQUE)")
}

func findLost(conn *sqlite.Conn) lostTables {
	if !errors.Is(conn.Try(namesOwnTables), sqlite.ErrSQL) {
		return nil // any other fault is the next statement's too
	}
	objects := schema.List(conn)
	return slices.DeleteFunc(slices.Clone(ownTables), func(name string) bool {
		return slices.ContainsFunc(objects, func(o schema.Object) bool { return o.Name == name })
	})
}

func (l lostTables) has(name string) bool { return slices.Contains(l, name) }

func (l lostTables) beyondRepair() bool {
	return slices.ContainsFunc(primaryTables, l.has) || l.has(recordTable) && l.has(rowTable)
}

// err names the loss and the way out, or is nil.
func (l lostTables) err() error {
	if len(l) == 0 {
		return nil
	}
	what, way := strings.Join(l, ", "), ErrNeedsRepair
	if len(l) > 3 {
		what = fmt.Sprintf("%d of synql's tables", len(l))
	}
	if l.has(journalTable) {
		what += ", so the application's writes fail"
	}
	if l.beyondRepair() {
		way = ErrStateLost
	}
	return fmt.Errorf("another program has dropped %s; %w", what, way)
}

// notReplica says why a file with no settings of synql's is no replica.
func notReplica(conn *sqlite.Conn) error {
	if !slices.ContainsFunc(schema.List(conn), schema.Object.Own) {
		return ErrNotReplica
	}
	return remainsError{}
}

// remainsError is for a file with some of synql's objects and no state, such as one made from a replica's dumped schema.
type remainsError struct{}

func (remainsError) Error() string {
	return "it has tables or triggers whose names start with " + schema.Prefix + ", which may make the application's writes fail, but " + ErrStateLost.Error()
}

func (remainsError) Unwrap() []error { return []error{ErrNotReplica, ErrStateLost} }

// Repair makes again what another program has dropped of synql's, and then is Rescan.
func (f *File) Repair(ctx context.Context) error {
	return f.write(ctx, func(tx *Tx) error {
		if err := tx.restoreTables(); err != nil {
			return err
		}
		return tx.rescan()
	})
}

func (tx *Tx) restoreTables() error {
	lost := tx.lost
	tx.lost = nil
	createTables(tx.Conn)
	if len(lost) == 0 {
		return tx.Conn.Err()
	}
	if lost.has(journalTable) || lost.has(canaryTable) {
		// With the canary out of place, the rescan trusts neither the journal nor the rowids.
		tx.Conn.Exec("DELETE FROM " + canaryTable)
		tx.Conn.Exec("INSERT INTO " + canaryTable + " DEFAULT VALUES")
	}
	tx.State.Reindex()
	e, err := tx.Engine()
	if err == nil {
		e.Recover(lost.has(keyTable))
	}
	return err
}
