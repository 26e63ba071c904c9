package antidote

import (
	"context"
	"fmt"

	"github.com/synql-go/synql/compute"
	"github.com/synql-go/synql/internal/store"
)

// Check reports where AQL has not kept its promise: a broken invariant, a row that a
// merge had to hide for a CHECK or a UNIQUE, and rights that do not add up.
func Check(ctx context.Context, tx *store.Tx, report func(compute.Mismatch)) error {
	f := fileTxOf(tx)
	e, err := f.Engine()
	if err != nil || !f.Active() {
		return err
	}
	for _, inv := range f.schema.invariants {
		row, err := f.violation(ctx, inv)
		if err != nil {
			return err
		}
		if row != "" {
			var table string
			if len(inv.Tables) > 0 {
				table = inv.Tables[0].Name
			}
			report(compute.Mismatch{Table: table, Problem: fmt.Sprintf("the invariant %q is broken: %s", inv.Name, row)})
		}
	}
	for _, num := range e.Conflicts() {
		tuple, t := e.Load(num)
		if reason := e.Record(num).Reason; t != nil && t.KeyIdentity && (reason == compute.Invalid || reason == compute.Collided) {
			why, _ := e.Explain(t, tuple)
			report(compute.Mismatch{Table: t.Name, Problem: fmt.Sprintf("row %v is hidden, as %s", e.Display(t, tuple), why)})
		}
	}
	f.CheckRights(e, report)
	return f.Conn.Err()
}
