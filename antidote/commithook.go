package antidote

import (
	"context"
	"slices"
	"sync"

	"github.com/synql-go/synql/antidote/language"
	"github.com/synql-go/synql/internal/value"
	"github.com/synql-go/synql/triggers"
)

// CommitHook is called for the transactions that write a table. One of its functions is set.
type CommitHook struct {
	Table  string
	Before func(ctx context.Context, tx *Tx, writes []Write) error
	After  func(token string, writes []Write)
}

// Write is what a transaction did to one row. Old is nil for an insert, and New for a delete.
type Write struct {
	Table    string
	Columns  []string
	Old, New []value.Value
}

func (h *CommitHook) own(writes []Write) []Write {
	return slices.DeleteFunc(slices.Clone(writes), func(w Write) bool { return language.Fold(w.Table) != language.Fold(h.Table) })
}

type commitHooks struct {
	mu   sync.Mutex
	list []*CommitHook // replaced, never changed
}

func (h *commitHooks) all() []*CommitHook {
	h.mu.Lock()
	defer h.mu.Unlock()
	return h.list
}

// AddHook registers a hook until remove is called.
func (m *Manager) AddHook(hook CommitHook) (remove func()) {
	h := &m.commitHooks
	h.mu.Lock()
	defer h.mu.Unlock()
	h.list = append(slices.Clip(h.list), &hook)
	return func() {
		h.mu.Lock()
		defer h.mu.Unlock()
		h.list = slices.DeleteFunc(slices.Clone(h.list), func(other *CommitHook) bool { return other == &hook })
	}
}

// beforeCommit runs each hook once, on the writes as the earlier hooks left them.
func (tx *Tx) beforeCommit(ctx context.Context) error {
	for _, hook := range tx.m.commitHooks.all() {
		if hook.Before == nil || tx.readOnly {
			continue
		}
		// It is an operation like any read, so a replay notices if the hook judged other writes.
		var writes []Write
		op := &operation{do: func(_ context.Context, r *execution) (result Result, err error) {
			writes, err = r.unsealed()
			writes = hook.own(slices.Concat(r.sealed, writes))
			for _, w := range writes {
				result.Rows = append(result.Rows, w.Old, w.New)
			}
			return result, err
		}}
		if err := tx.perform(ctx, op); err != nil {
			return err
		}
		if op.seen = rowsSeen; len(writes) == 0 {
			continue
		}
		if err := hook.Before(ctx, tx, writes); err != nil {
			return err
		}
	}
	return tx.err
}

func (m *Manager) afterCommit(token string, writes []Write) {
	for _, hook := range m.commitHooks.all() {
		if own := hook.own(writes); hook.After != nil && len(own) > 0 {
			hook.After(token, own)
		}
	}
}

// unsealed returns the writes since the last seal to the tables that have hooks.
func (r *execution) unsealed() (writes []Write, err error) {
	hooks := r.m.commitHooks.all()
	if len(hooks) == 0 || !triggers.Pending(r.Conn) {
		return nil, nil
	}
	e, err := r.Engine()
	if err != nil {
		return nil, err
	}
	journal := triggers.Read(r.Conn, func(table int64, key []value.Value) (int64, bool) {
		if t := e.Table(table); t != nil {
			return t.Handle(key)
		}
		return 0, false
	})
	for _, t := range e.Tables {
		if !slices.ContainsFunc(hooks, func(h *CommitHook) bool { return language.Fold(h.Table) == language.Fold(t.Name) }) {
			continue
		}
		columns := make([]string, len(t.Columns))
		for i, c := range t.Columns {
			columns[i] = c.Name
		}
		note := func(from int64, existed bool, now []value.Value) {
			w := Write{Table: t.Name, Columns: columns, New: now}
			if num := e.At(t, from); existed && num != 0 {
				w.Old = e.Display(t, r.State.Load(num))
			}
			if !slices.Equal(w.Old, w.New) {
				writes = append(writes, w)
			}
		}
		entries, evicting := journal.Table(t.Num), false
		for _, row := range entries.Rows.All() {
			var now []value.Value
			if !row.Deleted {
				now = t.Read(row.At, nil)
			}
			note(row.From, row.Existed, now)
			evicting = evicting || r.replacing && row.Writes > 0
		}
		if !evicting && (entries.Rows.Len() == 0 || !t.OnConflict) {
			continue
		}
		for handle := range e.Placed(t.Num) { // a REPLACE fires no trigger for the rows that it evicts
			if _, known := entries.Find(handle); !known && t.Read(handle, nil) == nil {
				note(handle, true, nil)
			}
		}
	}
	return writes, r.Conn.Err()
}
