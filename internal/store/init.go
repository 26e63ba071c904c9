package store

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"maps"
	"regexp"
	"slices"

	"github.com/synql-go/synql/compute"
	"github.com/synql-go/synql/internal/plan"
	"github.com/synql-go/synql/internal/schema"
	"github.com/synql-go/synql/internal/sqlite"
	"github.com/synql-go/synql/internal/value"
	"github.com/synql-go/synql/replicated"
	"github.com/synql-go/synql/triggers"
)

// Setup says how to make a file a replica, or what to add to the choices of one.
type Setup struct {
	Choices plan.Choices
	DryRun  bool
	// Anew first removes what the file has of a replica, but for its choices.
	Anew bool
	// Salvage, if set, runs before that. It returns more settings to keep, and what to run at the end.
	Salvage func(*sqlite.Conn) (schema.Settings, func(*Tx) error, error)
	// Found, if set, runs in the transaction that makes a new replica, and returns its first member.
	Found func(tx *Tx, home string, id replicated.DatabaseID) (founder string, err error)
}

// Outcome is what Init did, or would do.
type Outcome struct {
	*plan.Report
	// Existed is set if the file was a replica already.
	Existed  bool
	Rows     map[int64]int64 // by table
	Warnings []string

	resume func(*Tx) error // from Salvage
}

// Init makes the SQLite file at path a replica, in one transaction.
func Init(ctx context.Context, path string, options Options, setup Setup) (outcome *Outcome, err error) {
	f, err := connectForInit(ctx, path, options, setup)
	if err != nil {
		return nil, err
	}
	defer func() { err = errors.Join(err, f.Close()) }()
	// Checking a large file is slow, and a dry run changes nothing, so neither takes the write lock.
	err = f.conn.Read(ctx, func() error {
		if err := f.sound(); err != nil {
			return err
		}
		if setup.DryRun {
			outcome, err = f.plan(setup)
		}
		return err
	})
	if err != nil || setup.DryRun {
		return outcome, f.fault(err)
	}
	err = f.write(ctx, func(tx *Tx) error {
		if outcome, err = f.plan(setup); err != nil {
			return err
		}
		if setup.Anew {
			dropOwn(tx.Conn)
		}
		if !outcome.Existed {
			if err := tx.found(setup); err != nil {
				return err
			}
		} else {
			tx.open()
			if err := tx.sealing(); err != nil {
				return err
			}
		}
		for key, v := range outcome.Model.Settings {
			tx.State.SetRegister(schema.Space, key, value.OfText(v))
		}
		for key := range tx.Settings() {
			if outcome.Model.Settings[key] == "" {
				tx.State.SetRegister(schema.Space, key, value.Value{})
			}
		}
		if err := tx.Migrate(); err != nil || outcome.resume == nil {
			return err
		}
		tx.first = false
		return outcome.resume(tx)
	})
	return outcome, err
}

// connectForInit opens a file that is plain, or of the present format unless its state is to be dropped.
// A dry run works on a copy where the file cannot be written, or would have to be.
func connectForInit(ctx context.Context, path string, options Options, setup Setup) (*File, error) {
	outdated := func(f *File) (found bool) {
		_ = f.conn.Read(ctx, func() error { // the next read meets the same fault
			found = !setup.Anew && f.outdated()
			return nil
		})
		return found
	}
	f, err := connect(path, options)
	if setup.DryRun && (errors.Is(err, sqlite.ErrReadOnly) || err == nil && outdated(f) && f.Close() == nil) {
		f, err = connectToCopy(ctx, path, options)
	}
	if err == nil && outdated(f) {
		if err = f.upgrade(ctx); err != nil {
			return nil, errors.Join(f.fault(err), f.Close())
		}
	}
	return f, err
}

// Sound reports damage to the file.
func (tx *Tx) Sound() error { return tx.file.sound() }

// sound refuses a damaged file. What stops the check itself, such as an unknown
// function, is for the table that has it to be refused for.
func (f *File) sound() error {
	var damage error
	err := f.conn.TryRows("PRAGMA main.quick_check", nil, func(row sqlite.Row) bool {
		text := row.Text(0)
		if damageReport.MatchString(text) {
			damage = fmt.Errorf("%w: %q", sqlite.ErrDamaged, text[:min(len(text), 200)])
		}
		return damage == nil
	})
	if errors.Is(err, sqlite.ErrSQL) {
		return nil
	}
	return errors.Join(err, damage)
}

// damageReport tells quick_check's reports of damage from those of rows that break a constraint.
var damageReport = regexp.MustCompile(`^(\*\*\*|wrong # of entries in index|row \d+ (missing|values differ) from index|` +
	`non-unique entry in index|rowid not at end-of-record|malformed inverted index)`)

// plan works out the model that the choices lead to, writing nothing.
func (f *File) plan(setup Setup) (_ *Outcome, err error) {
	outcome, objects, choices := &Outcome{Rows: map[int64]int64{}}, schema.List(f.conn), setup.Choices
	last, settings := &schema.Model{Layout: &schema.Layout{}}, schema.Settings{}
	if setup.Anew {
		if err := f.refuseNewer(); err != nil {
			return nil, err
		}
		left := salvage(f.conn)
		settings = left.settings
		for _, table := range left.local {
			choices.Profile = append(slices.Clip(choices.Profile), plan.Choice{Flag: "local", Value: table})
		}
		if setup.Salvage != nil {
			var more schema.Settings
			if more, outcome.resume, err = setup.Salvage(f.conn); err != nil {
				return nil, err
			}
			maps.Copy(settings, more)
		}
		objects = slices.DeleteFunc(objects, schema.Object.Own)
	} else if err := f.identify(); err == nil {
		tx := f.begin()
		if last, err = tx.Model(); err != nil || tx.lost != nil {
			return nil, cmp.Or(tx.lost.err(), err)
		}
		outcome.Existed, settings = true, tx.Settings()
	} else if !errors.Is(err, ErrNotReplica) || errors.Is(err, ErrStateLost) {
		return nil, err
	}
	traces, _ := triggers.Traces(objects)
	if outcome.Report, err = choices.Plan(f.conn, objects, last, settings, traces); err != nil {
		return nil, err
	}
	if len(outcome.Model.Settings.Collations()) > 0 { // without them, the first check could not run
		if err := f.sound(); err != nil {
			return nil, err
		}
	}
	if outcome.Warnings, err = compute.Supports(f.conn, outcome.Model); err != nil {
		return nil, err
	}
	outcome.Warnings = append(outcome.Warnings, plan.Unsteady(f.conn, objects, outcome.Model)...)
	for _, t := range outcome.Model.Tables {
		outcome.Rows[t.Num] = f.conn.Int("SELECT count(*) FROM main." + sqlite.Quote(t.Name))
	}
	return outcome, nil
}

// found makes the tables of a new replica.
func (tx *Tx) found(setup Setup) (err error) {
	f, conn := tx.file, tx.Conn
	createTables(conn)
	conn.Exec("INSERT INTO _synql_canary (rowid) VALUES (?)", value.OfInt(canary))
	id := freshID().Value()
	f.id, tx.first = replicated.DatabaseID([]byte(id.S)), true
	replicated.SetLocal(conn, keyFormat, value.OfInt(Format))
	replicated.SetLocal(conn, keyID, id)
	replicated.SetLocal(conn, keyLayout, value.OfBlob("{}"))
	tx.newEpoch()
	tx.open()
	if setup.Found != nil {
		f.founder, err = setup.Found(tx, f.Home(), f.id)
	}
	replicated.SetLocal(conn, keyFounder, value.OfBlob(f.founder))
	return errors.Join(err, conn.Err())
}

// Deinit removes all that synql added, in one transaction. It works on a
// replica whose state cannot be read, but not on one of a newer format.
func Deinit(ctx context.Context, path string, options Options) (err error) {
	f, err := connect(path, options)
	if err != nil {
		return err
	}
	defer func() { err = errors.Join(err, f.Close()) }()
	return f.fault(f.conn.Write(ctx, func() error {
		if err := f.refuseNewer(); err != nil || dropOwn(f.conn) {
			return err
		}
		return ErrNotReplica
	}))
}

// refuseNewer stops the removal of a state that a newer synql could still read.
func (f *File) refuseNewer() error {
	if format := setting(f.conn, keyFormat).N; format > Format {
		return fmt.Errorf("format version %d: %w", format, ErrNewerFormat)
	}
	return nil
}
