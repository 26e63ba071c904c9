package synql

import (
	"context"

	"github.com/synql-go/synql/antidote"
)

// Write is what a transaction did to one row. Old is nil for an insert, and New for a delete.
type Write struct{ Old, New Row }

func writesOf(writes []antidote.Write) []Write {
	converted := make([]Write, len(writes))
	for i, w := range writes {
		converted[i] = Write{rowOf(w.Columns, w.Old), rowOf(w.Columns, w.New)}
	}
	return converted
}

// BeforeCommit calls hook before each [Tx] of this Replica commits writes to a
// replicated table, until remove is called. The hook may change them through tx,
// or refuse them with an error. It does not see its own writes, nor those of
// merges, of [Replica.DB] or of other programs.
func (r *Replica) BeforeCommit(table string, hook func(ctx context.Context, tx *Tx, writes []Write) error) (remove func()) {
	return r.aql.AddHook(antidote.CommitHook{Table: table, Before: func(ctx context.Context, tx *antidote.Tx, writes []antidote.Write) error {
		return hook(ctx, &Tx{tx}, writesOf(writes))
	}})
}

// AfterCommit calls hook with what each [Tx] of this Replica has committed to a
// replicated table, before the commit returns, until remove is called. The hook may use the replica.
func (r *Replica) AfterCommit(table string, hook func(token Token, writes []Write)) (remove func()) {
	return r.aql.AddHook(antidote.CommitHook{Table: table, After: func(token string, writes []antidote.Write) {
		hook(Token(token), writesOf(writes))
	}})
}
