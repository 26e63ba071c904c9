package store

import (
	"context"
	"errors"
	"time"

	"github.com/synql-go/synql/compensation/migration"
	"github.com/synql-go/synql/compute"
	"github.com/synql-go/synql/internal/history"
	"github.com/synql-go/synql/internal/schema"
	"github.com/synql-go/synql/internal/sqlite"
	"github.com/synql-go/synql/internal/value"
	"github.com/synql-go/synql/replicated"
	"github.com/synql-go/synql/triggers"
)

// Tx is one transaction on a replica. Faults of its statements are left on Conn.
type Tx struct {
	Conn  *sqlite.Conn
	State *replicated.State
	Hooks Hooks
	// Logged has the entries that the transaction has added to the log so far.
	Logged []history.Entry
	// Rescanning is set if the transaction will seal what the triggers have missed.
	Rescanning bool

	file      *File
	engine    *compute.Engine
	modified  time.Time
	first     bool // of init
	registers int  // how many of State's changed ones have been looked at
	swept     bool // it was time to forget
	changes   changeLog
	behind    bool            // a delta has just been put off
	arrived   map[string]bool // the shared objects that have just been made, by key
	recorder  *history.Recorder
	join      *migration.Join // set for the migration that begins a join
	doubts    []string
	lost      lostTables
	succeeded replicated.WriterID // whose place this file takes
}

func (f *File) begin() *Tx {
	tx := &Tx{Conn: f.conn, Hooks: noHooks{}, file: f}
	if f.options.Hooks != nil {
		tx.Hooks = f.options.Hooks(tx)
	}
	tx.modified = footprintOf(f.real).modified()
	if f.id != (replicated.DatabaseID{}) { // else init is about to make the state
		tx.open()
	}
	return tx
}

func (tx *Tx) open() {
	if tx.lost = findLost(tx.Conn); tx.lost.beyondRepair() {
		tx.Conn.Fail(tx.lost.err())
	}
	tx.file.collate()
	tx.State = replicated.Open(tx.Conn)
	tx.State.Author = func() (replicated.WriterID, uint64) { return tx.author() }
	tx.State.Subject, tx.State.Barrier, tx.State.Replaced = tx.Hooks.Subject, tx.barrier, tx.file.replaced
}

// Peek runs work on a snapshot, whatever the application has written since the last seal.
func (f *File) Peek(ctx context.Context, work func(*Tx) error) error {
	return f.exclusively(ctx, func() error {
		return f.conn.Read(ctx, func() error {
			tx := f.begin()
			if err := tx.lost.err(); err != nil {
				return err
			}
			return work(tx)
		})
	})
}

// View runs work on a snapshot in which all of the application's writes are
// sealed. It takes the write lock only if there is something to seal.
func (f *File) View(ctx context.Context, work func(*Tx) error) error {
	ctx = beginErrand(ctx, false)
	for range 2 {
		err := f.Peek(ctx, func(tx *Tx) error {
			if tx.Unsealed() {
				return errUnsealed
			}
			return work(tx)
		})
		if !errors.Is(err, errUnsealed) {
			return err
		}
		if err := f.Update(ctx, func(*Tx) error { return nil }); err != nil {
			return err
		}
	}
	return f.Update(ctx, work) // the application keeps getting in between
}

// Glance is View that leaves the application's writes unsealed, unless it has changed the schema.
func (f *File) Glance(ctx context.Context, work func(*Tx) error) error {
	err := f.Peek(ctx, func(tx *Tx) error {
		if tx.Migrated() {
			return errUnsealed
		}
		return work(tx)
	})
	if errors.Is(err, errUnsealed) {
		return f.View(ctx, work)
	}
	return err
}

var errUnsealed = errors.New("there are writes to seal")

// Update seals the application's writes, runs work, and commits both or neither.
func (f *File) Update(ctx context.Context, work func(*Tx) error) error {
	ctx = beginErrand(ctx, false)
	f.awaitMigration(ctx)
	return f.write(ctx, func(tx *Tx) error {
		if err := tx.Seal(); err != nil {
			return err
		}
		return work(tx)
	})
}

func (f *File) write(ctx context.Context, work func(*Tx) error) error {
	if f.protected.frozen {
		return f.fault(f.protected.why)
	}
	var (
		tx      *Tx
		changes []Change
	)
	err := f.exclusively(ctx, func() error {
		var (
			sealed replicated.Dot
			left   *summary
			told   heard
		)
		start := time.Now()
		if f.yielding && sqlite.UseOf(f.real) != sqlite.Unused { // opening the file has taken a while
			return sqlite.ErrLocked
		}
		err := f.conn.Write(ctx, func() error {
			tx = f.begin()
			version := tx.Conn.OtherVersion()
			if tx.State != nil {
				compute.NoteVersion(tx.Conn, version)
			}
			if err := work(tx); err != nil {
				return err
			}
			compute.NoteVersion(tx.Conn, version) // at init, there was nowhere to note it before
			if err := tx.followSettings(); err != nil {
				return err
			}
			if err := tx.Hooks.Settle(); err != nil {
				return err
			}
			if err := tx.settleBurials(); err != nil {
				return err
			}
			tx.log(history.Entry{Kind: history.Command})
			tx.sign()
			sealed = tx.State.Sealing()
			tx.flush()
			changes, told = tx.announce()
			if _, background := errandOf(ctx); background {
				left = tx.summarise()
			}
			if f.yielding && time.Since(start) < yieldWithin {
				tx.Conn.Yield(f.real)
			}
			return nil
		})
		if f.wrote = true; err == nil {
			f.committed(left)
			f.heard = told
		}
		if err == nil && sealed.Seal != 0 {
			f.sealed = sealed
			f.writeMarker(sealed)
			f.retireMarker(tx.succeeded)
		}
		f.checkpoint()
		return err
	})
	if err == nil {
		f.revivals.Add(value.OfBool(tx.State.AnyRevival()).N)
		f.publish(changes)
		f.wakeWatchers()
		f.warnOfEmptying(ctx, tx)
		if tx.behind && f.options.Behind != nil {
			f.options.Behind(f.path)
		}
		if len(tx.doubts) > 0 && f.options.Doubted != nil {
			f.options.Doubted(f.path, tx.doubts)
		}
	}
	return err
}

func (tx *Tx) flush() {
	if tx.engine != nil {
		tx.engine.Flush()
	}
	tx.State.Flush()
}

// Unsealed reports whether the application has written or migrated since the last seal.
func (tx *Tx) Unsealed() bool {
	return triggers.Pending(tx.Conn) || tx.Migrated() || tx.Hooks.Outdated()
}

// Migrated reports whether the schema or the version record has changed since the last seal. It
// also catches a file that was dumped and loaded again, which can
// renumber rows: the row of _synql_canary is then renumbered too.
func (tx *Tx) Migrated() bool { return tx.reshaped() || tx.upgraded() }

func (tx *Tx) reshaped() bool {
	return tx.Conn.Value("PRAGMA schema_version") != replicated.Local(tx.Conn, keyCookie) ||
		tx.Conn.Int("SELECT rowid FROM _synql_canary") != canary
}

const canary = 2

// Model returns the model of the last compute.
func (tx *Tx) Model() (*schema.Model, error) {
	f := tx.file
	if text := replicated.Local(tx.Conn, keyLayout).S; f.model == nil || text != f.layout {
		layout, err := schema.DecodeLayout(text)
		if err != nil {
			return nil, errors.Join(tx.Conn.Err(), sqlite.ErrDamaged)
		}
		model, err := schema.Build(layout)
		if err != nil {
			return nil, err
		}
		f.layout, f.model = text, model
	}
	return f.model, nil
}

// Engine returns the compute engine. The application's writes must be sealed.
func (tx *Tx) Engine() (*compute.Engine, error) {
	e := tx.bareEngine()
	if e.Model == nil {
		model, err := tx.Model()
		if err != nil {
			return nil, err
		}
		return e, e.Use(model, model.Layout)
	}
	return e, nil
}

func (tx *Tx) bareEngine() *compute.Engine {
	if tx.engine == nil {
		tx.engine = compute.New(tx.Conn, tx.State)
		tx.engine.Touched, tx.engine.Replaced, tx.engine.MergeType = tx.Hooks.Touched, tx.Hooks.Replaced, tx.Hooks.MergeType
		if !tx.first && tx.join == nil {
			tx.recorder = history.Record(tx.engine)
		}
		tx.engine.Changed = tx.changes.add
	}
	return tx.engine
}

// Local returns a setting of this file alone, or NULL. A clone starts without them.
func (tx *Tx) Local(key string) value.Value { return replicated.Local(tx.Conn, ownPrefix+key) }

// SetLocal stores a setting of this file alone.
func (tx *Tx) SetLocal(key string, v value.Value) {
	if tx.Local(key) != v {
		replicated.SetLocal(tx.Conn, ownPrefix+key, v)
	}
}

const ownPrefix = "own:"

// IsReader reports whether the triggers refuse the application's writes.
func (tx *Tx) IsReader() bool { return tx.Local(keyReader).N != 0 }

// SetReader makes the triggers refuse the application's writes, or allow them again.
func (tx *Tx) SetReader(reader bool) error {
	if tx.IsReader() == reader {
		return nil
	}
	tx.SetLocal(keyReader, value.OfBool(reader))
	model, err := tx.Model()
	if err == nil {
		tx.installTriggers(model)
	}
	return err
}

func (tx *Tx) installTriggers(model *schema.Model) {
	triggers.Install(tx.Conn, model, tx.IsReader(), tx.recordTables(model)...)
	tx.AcceptSchema()
}

// AcceptSchema vouches that the schema has changed only in synql's own objects since the seal.
func (tx *Tx) AcceptSchema() {
	replicated.SetLocal(tx.Conn, keyCookie, tx.Conn.Value("PRAGMA schema_version"))
}
