package synql

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"maps"
	"slices"

	"github.com/synql-go/synql/antidote"
	"github.com/synql-go/synql/internal/history"
	"github.com/synql-go/synql/internal/store"
)

// UndoOptions are the choices of [Replica.Undo].
type UndoOptions struct {
	// Table limits it to the rows of one table, and those that come and go with them.
	Table string
	// DryRun only works out the [Undoing]. It takes no lock of an AQL table, and so counts all of their rows in.
	DryRun bool
	// Limit is the most rows that each of its lists has. The default is 1,000.
	Limit int
}

// Undoing is what [Replica.Undo] did. Its counts and rows are those of the change that it took back.
type Undoing struct {
	// Undoes is the entry that was taken back, and ID the undo's own, or 0 if it changed nothing.
	Undoes int64        `json:"undoes"`
	ID     int64        `json:"id,omitempty"`
	Tables []TableCount `json:"tables"`
	Rows   []RowChange  `json:"rows"`
	// Left are the rows that it left alone, wholly or in some columns, and LeftCount is how many there are.
	Left      []RowChange `json:"left"`
	LeftCount int         `json:"left_count"`
	// Forgotten counts the rows that are no longer in the file.
	Forgotten int `json:"forgotten,omitempty"`
}

// Undo takes back an entry of the [Replica.Log], or the latest if id is 0. It does so by ordinary
// writes, which replicate and can be undone in turn, and it yields to every edit made since.
//
// The rows of AQL tables go first, in a transaction of their own that takes their locks.
func (r *Replica) Undo(ctx context.Context, id int64, options UndoOptions) (*Undoing, error) {
	var statements []history.Statement
	err := r.file.View(ctx, func(tx *store.Tx) error {
		if tx.IsReader() && !options.DryRun {
			return fmt.Errorf("%w: this replica is a reader", ErrReadOnly)
		}
		change, only, err := tx.Change(id, options.Table)
		if err == nil {
			id, statements = change.ID, change.Statements(only)
		}
		return err
	})
	if err != nil {
		return nil, err
	}
	last := r.lastEntry(ctx)
	if err := r.undoStrict(ctx, statements, options.DryRun); err != nil {
		return nil, err
	}
	u, result := &history.Undo{Limit: cmp.Or(options.Limit, 1000)}, &Undoing{Undoes: id, Tables: []TableCount{}}
	entry, err := r.file.Undo(ctx, u, id, options.Table, options.DryRun, func(tx *store.Tx, change *history.Change) {
		for _, s := range statements {
			u.Report(s.Row)
			change.NoteCounted(s)
		}
		if len(statements) > 0 && !options.DryRun {
			result.ID = history.Credit(tx.Conn, last, id)
		}
		model, _ := tx.Model() // the undo has just used it
		for _, table := range slices.Sorted(maps.Keys(u.Counts)) {
			c := u.Counts[table]
			result.Tables = append(result.Tables, TableCount{Table: model.ByNum(table).Name, Inserted: c.Inserted, Updated: c.Updated, Deleted: c.Deleted})
		}
	})
	if err != nil {
		return nil, err
	}
	result.ID = cmp.Or(entry, result.ID)
	result.Rows, result.Left, result.LeftCount, result.Forgotten = describeChanges(u.Undone), describeChanges(u.Left), u.LeftCount, u.Forgotten
	return result, nil
}

// undoStrict runs the statements, and gives a reason to each that found its row changed.
func (r *Replica) undoStrict(ctx context.Context, statements []history.Statement, dryRun bool) error {
	if len(statements) == 0 || dryRun {
		return nil
	}
	_, err := r.aql.Transact(ctx, false, func(tx *antidote.Tx) error {
		for i, s := range statements {
			result, err := tx.Exec(ctx, s.SQL, s.Args)
			if err != nil {
				return err
			}
			if statements[i].Why = ""; outcomeOf(result).Changed == 0 {
				statements[i].Why = history.ChangedSince
			}
		}
		return nil
	})
	if errors.Is(err, ErrConstraint) {
		err = fmt.Errorf("nothing was undone: %w", err)
	}
	return err
}
