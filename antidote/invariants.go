package antidote

import (
	"context"
	"errors"
	"fmt"
	"strings"

	"github.com/synql-go/synql/antidote/analysis"
	"github.com/synql-go/synql/antidote/holding"
	"github.com/synql-go/synql/antidote/invariant"
	"github.com/synql-go/synql/antidote/language"
	"github.com/synql-go/synql/antidote/reservation"
	"github.com/synql-go/synql/internal/sqlite"
	"github.com/synql-go/synql/internal/store"
)

// judgeInvariant checks a new invariant against the rows here, and then against those of every DC.
func (r *execution) judgeInvariant(ctx context.Context, name string) error {
	if err := r.requireHolds(ctx, name); err != nil || len(r.Replica().OtherDCs()) == 0 {
		return err
	}
	if r.met == nil {
		return &holding.MissingError{Needs: []reservation.Need{{Name: schemaLock, Mode: reservation.Exclusive}}, MeetDCs: true}
	}
	if r.schema.needsUpgrade() && len(r.met.Outdated) > 0 {
		return fmt.Errorf("an older synql could not keep this invariant; first upgrade it on the DC %s", strings.Join(r.met.Outdated, ", "))
	}
	r.newInvariants = append(r.newInvariants, name)
	return nil
}

// violation returns a row that shows an invariant to be broken, or "".
func (f *fileTx) violation(ctx context.Context, inv *invariant.Invariant) (string, error) {
	result, err := f.Conn.Run(ctx, inv.Example(), nil)
	if err != nil || len(result.Rows) == 0 {
		return "", err
	}
	fields := make([]string, len(result.Columns))
	for i, name := range result.Columns {
		fields[i] = fmt.Sprintf("%s=%.80s", name, result.Rows[0][i])
	}
	return strings.Join(fields, ", "), nil
}

func (f *fileTx) requireHolds(ctx context.Context, name string) error {
	inv := f.schema.invariants.Named(name)
	if inv == nil {
		return nil
	}
	row, err := f.violation(ctx, inv)
	if row != "" {
		return fmt.Errorf("INVARIANT %w: the present rows break %q: %s", sqlite.ErrConstraint, name, row)
	}
	return err
}

// confirmInvariants hands committed invariants to the DCs. It drops one that a DC broke
// after showing its rows and before it heard.
func (m *Manager) confirmInvariants(ctx context.Context, names []string) error {
	if len(names) == 0 {
		return nil
	}
	if _, err := m.MeetDCs(ctx); err != nil {
		m.log.Warn("a DC has not heard of the new invariant, and can break it until it has", "error", err)
	}
	var broken []error
	for _, name := range names {
		err := m.file.View(ctx, func(tx *store.Tx) error {
			if f := fileTxOf(tx); f.Active() {
				return f.requireHolds(ctx, name)
			}
			return nil
		})
		if errors.Is(err, sqlite.ErrConstraint) {
			_, _, dropErr := m.Exec(ctx, "DROP INVARIANT IF EXISTS "+language.Quote(name), nil)
			broken = append(broken, fmt.Errorf("%w; a DC wrote that meanwhile, so the invariant is dropped again, and the rest of its transaction stands", err), dropErr)
		}
	}
	return errors.Join(broken...)
}

// Analyze explains every replicated table and every invariant, and returns the
// writes that never coordinate.
func (m *Manager) Analyze(ctx context.Context) (constraints []analysis.Constraint, free []string, err error) {
	err = m.file.View(ctx, func(tx *store.Tx) error {
		f := fileTxOf(tx)
		model, err := tx.Model()
		if err != nil {
			return err
		}
		var set invariant.Set
		if constraints, free = nil, nil; f.Active() {
			set = f.schema.invariants
		}
		for _, t := range model.Tables {
			own, writes := analysis.Synql(t)
			if table := f.Catalog().Table(t.Name); table != nil {
				own, writes = analysis.AQL(f.Catalog(), set, table, t)
			}
			constraints, free = append(constraints, own...), append(free, writes...)
		}
		for _, inv := range set {
			c := analysis.Invariant(inv)
			if c.BrokenBy, err = f.violation(ctx, inv); err != nil {
				return err
			}
			constraints = append(constraints, c)
		}
		return nil
	})
	return constraints, free, err
}
