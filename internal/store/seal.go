package store

import (
	"cmp"
	"maps"
	"slices"
	"time"

	"github.com/synql-go/synql/compensation"
	"github.com/synql-go/synql/internal/history"
	"github.com/synql-go/synql/internal/plan/evidence"
	"github.com/synql-go/synql/internal/schema"
	"github.com/synql-go/synql/internal/value"
	"github.com/synql-go/synql/replicated"
	"github.com/synql-go/synql/triggers"
)

// Seal turns what the application has done since the last seal into changes of the state.
func (tx *Tx) Seal() error {
	if err := tx.sealing(); err != nil {
		return err
	}
	switch {
	case tx.Migrated():
		if err := tx.Migrate(); err != nil {
			return err
		}
	case triggers.Pending(tx.Conn):
		e, err := tx.Engine()
		if err != nil {
			return err
		}
		journal := compensation.TakeJournal(e)
		writes := evidence.Observe(e, journal)
		compensation.Seal(e, tx.context(), journal)
		tx.log(history.Entry{Kind: history.Seal, Writer: tx.State.Sealing().Writer})
		tx.newEpoch()
		if err := tx.learn(e.Model, writes); err != nil {
			return err
		}
	}
	return cmp.Or(tx.Hooks.Settle(), tx.Conn.Err())
}

// sealing comes first in every transaction that writes to a replica.
func (tx *Tx) sealing() error {
	if err := tx.lost.err(); err != nil {
		return err
	}
	tx.State.Passive = tx.IsReader()
	return tx.Hooks.Sealing()
}

func (tx *Tx) context() compensation.Context {
	created, _ := replicated.IDOf(value.OfBlob(string(tx.file.id[:])))
	epoch, _ := replicated.IDOf(replicated.Local(tx.Conn, keyEpoch))
	return compensation.Context{
		Modified: max(tx.modified.UnixMilli()*1000, epoch.Time()), Created: created, Epoch: epoch,
		Progress: func(done, total int) { tx.file.progress("recording rows", int64(done), int64(total)) },
	}
}

func freshID() replicated.ID {
	return replicated.NewID(time.Now().UnixMilli(), replicated.Random(), uint32(replicated.Random()))
}

func (tx *Tx) newEpoch() { replicated.SetLocal(tx.Conn, keyEpoch, freshID().Value()) }

// learn acts on what the application's writes show of its references, before any merge can act on a wrong one.
func (tx *Tx) learn(model *schema.Model, writes *evidence.Writes) error {
	changes := evidence.New(tx.Conn, model).Remembering().Learn(writes)
	for _, key := range slices.Sorted(maps.Keys(changes)) {
		v := value.OfText(changes[key])
		if v.S == "" {
			v = value.Value{}
		}
		tx.State.SetRegister(schema.Space, key, v)
	}
	return tx.followSettings()
}

// followSettings migrates if this transaction has written or merged a setting.
func (tx *Tx) followSettings() error {
	changed := tx.State.ChangedRegisters()[tx.registers:]
	if !slices.ContainsFunc(changed, func(r replicated.Register) bool { return r.Space == schema.Space }) {
		return nil
	}
	tx.file.remodelled.Add(1)
	return tx.Migrate()
}
