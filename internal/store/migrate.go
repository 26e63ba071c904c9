package store

import (
	"cmp"
	"context"
	"maps"
	"slices"
	"time"

	"github.com/synql-go/synql/compensation/migration"
	"github.com/synql-go/synql/internal/history"
	"github.com/synql-go/synql/internal/plan"
	"github.com/synql-go/synql/internal/plan/evidence"
	"github.com/synql-go/synql/internal/schema"
	"github.com/synql-go/synql/internal/value"
	"github.com/synql-go/synql/replicated"
	"github.com/synql-go/synql/triggers"
)

// Settings returns the replicated choices.
func (tx *Tx) Settings() schema.Settings {
	settings := schema.Settings{}
	for key, v := range tx.State.Registers(schema.Space) {
		settings[key] = v.S
	}
	return settings
}

// Rescan compares every table with the state, and seals what the triggers missed.
func (f *File) Rescan(ctx context.Context) error { return f.write(ctx, (*Tx).rescan) }

func (tx *Tx) rescan() error {
	tx.Rescanning = true
	if err := tx.sealing(); err != nil {
		return err
	}
	return tx.Migrate()
}

// Migrate moves the state to the schema and the settings as they are now.
func (tx *Tx) Migrate() error {
	from, err := tx.Model()
	if err != nil {
		return err
	}
	objects, altered := schema.List(tx.Conn), tx.reshaped()
	traces, intact := triggers.Traces(objects)
	if tx.Conn.Int("SELECT rowid FROM _synql_canary") != canary {
		clear(intact)
		tx.Conn.Exec("UPDATE _synql_canary SET rowid = ?", value.OfInt(canary))
	}
	if err := plan.VerifyCollations(tx.Conn, from.Settings, tx.Settings()); err != nil {
		return err
	}
	to, err := tx.nextModel(objects, from, traces)
	if err != nil {
		return err
	}
	for _, key := range slices.Sorted(maps.Keys(to.Settings)) {
		tx.State.SetRegister(schema.Space, key, value.OfText(to.Settings[key]))
	}
	tx.file.collate()
	sealing := tx.context()
	upgraded, version := tx.followVersion(to)
	sealing.Upgrade = version
	tx.publishObjects(objects, from, to, upgraded)
	tx.registers = len(tx.State.ChangedRegisters())
	e, writes := tx.bareEngine(), &evidence.Writes{}
	err = migration.Migration{
		From: from, To: to, Intact: intact, Altered: altered, First: tx.first, Join: tx.join,
		Observe: func(journal triggers.Journal) { writes = evidence.Observe(e, journal) },
	}.Run(e, sealing)
	if err != nil {
		return err
	}
	for _, m := range to.Mirrors(objects) {
		// An index that is new itself may be in the middle of being filled.
		if index := from.Layout.Table(m.Name); index != nil && from.Settings[schema.SearchIndex.Key(index.Wire)] == "" {
			e.CatchUp(m)
		}
	}
	layout, err := to.Encode()
	if err != nil {
		return err
	}
	replicated.SetLocal(tx.Conn, keyLayout, value.OfBlob(layout))
	tx.installTriggers(to)
	tx.newEpoch()
	evidence.DropSettled(tx.Conn, to)
	tx.doubts = append(tx.doubts, evidence.DoubtWithdrawn(e, from)...)
	tx.log(history.Entry{Kind: history.Seal})
	tx.first, tx.join = false, nil
	return cmp.Or(tx.learn(to, writes), tx.Conn.Err())
}

func (tx *Tx) nextModel(objects schema.Objects, from *schema.Model, traces map[int64]schema.Trace) (*schema.Model, error) {
	next, err := plan.Follow(tx.Conn, objects, from, tx.Settings(), traces)
	if err != nil {
		return nil, err
	}
	settings, err := migration.Renames(tx.bareEngine(), from, next.Model)
	if err != nil || len(settings) == 0 {
		return next.Model, err
	}
	maps.Copy(settings, tx.Settings())
	if next, err = plan.Follow(tx.Conn, objects, from, settings, traces); err != nil {
		return nil, err
	}
	return next.Model, nil
}

const (
	migrationQuiet = 500 * time.Millisecond
	migrationLimit = 10 * time.Second
)

// awaitMigration lets a migration that is not one transaction finish, since a
// table that is sealed halfway through its rebuild would be refilled. Only a
// watched file is sealed that promptly.
func (f *File) awaitMigration(ctx context.Context) {
	for start := time.Now(); f.watched() && time.Since(start) < migrationLimit && f.activity.look().still < migrationQuiet; {
		migrated := false
		err := f.Peek(ctx, func(tx *Tx) error {
			migrated = tx.Migrated()
			return nil
		})
		if err != nil || !migrated {
			return
		}
		time.Sleep(migrationQuiet / 2)
	}
}

// Remodelled counts the times that this File has followed a change of the settings.
func (f *File) Remodelled() int64 { return f.remodelled.Load() }
