package antidote

import (
	"context"
	"errors"
	"fmt"
	"slices"
	"strings"

	"github.com/synql-go/synql/antidote/guard"
	"github.com/synql-go/synql/antidote/holding"
	"github.com/synql-go/synql/antidote/invariant"
	"github.com/synql-go/synql/antidote/language"
	"github.com/synql-go/synql/antidote/reservation"
	"github.com/synql-go/synql/internal/value"
)

// execution is one try of a transaction's statements. Each replay starts a new one.
type execution struct {
	*fileTx
	m        *Manager
	readOnly bool
	ids      ids
	met      *holding.Meeting // with the DCs, since the transaction began

	lacking       []reservation.Need // so far; an execution that lacks something never commits
	collected     bool               // guards may have noted suspects
	owed          map[string]bool    // the counters of deferred invariants in which it has been short
	savepoints    bool
	replacing     bool                 // a statement may have evicted rows
	sealed        []Write              // so far, in the tables that have hooks
	released      []reservation.Member // were given something back
	newInvariants []string             // the DCs must hear of these
}

// schemaLock orders all DDL. No row's lock has this name.
const schemaLock = "schema"

// writes reports whether a statement needs the write lock.
func writes(s *language.Statement) bool {
	reads := []language.Kind{language.Query, language.ShowTables, language.ShowIndexes, language.ShowLocks, language.ShowRights}
	return s.UsesIDs && strings.Contains(language.Fold(s.Text), language.SequentialID) || !slices.Contains(reads, s.Kind)
}

func (r *execution) statement(ctx context.Context, s *language.Statement, args []value.Value) (Result, error) {
	if r.readOnly && writes(s) {
		return Result{}, errors.New("the transaction is read-only")
	}
	switch s.Kind {
	case language.Query, language.Write:
		return r.sql(ctx, s, args)
	case language.Savepoint:
		r.savepoints = true
		return r.Conn.Run(ctx, s.Text, args)
	case language.Begin, language.Commit, language.Rollback:
		return Result{}, errors.New("a transaction is open already, and ends by its own means")
	case language.Setting:
		return Result{}, errors.New("PRAGMA, VACUUM and ATTACH cannot run in an AQL transaction; select from a pragma_ function instead")
	case language.ShowTables, language.ShowIndexes, language.ShowLocks, language.ShowRights:
		return r.show(ctx, s)
	}
	// The rest change the state, which ROLLBACK TO would not take back.
	if r.savepoints {
		return Result{}, errors.New("DDL, RESERVE and RELEASE ALL cannot follow a SAVEPOINT in one transaction")
	}
	if err := r.judgeDeferred(); err != nil {
		return Result{}, err
	}
	if len(r.lacking) > 0 {
		return Result{}, &holding.MissingError{Needs: r.lacking}
	}
	if err := r.seal(); err != nil {
		return Result{}, err
	}
	switch s.Kind {
	case language.ReserveRights, language.ReserveLock:
		return Result{}, r.Reserve(ctx, s, args)
	case language.ReleaseAll:
		released, err := r.ReleaseAll()
		r.released = append(r.released, released...)
		return Result{}, err
	default:
		return Result{}, r.define(ctx, s)
	}
}

// sql runs one of SQLite's statements. Only if a guard refuses does it run
// again, to collect all that is missing, and to be judged by where it ends.
func (r *execution) sql(ctx context.Context, s *language.Statement, args []value.Value) (Result, error) {
	if s.Kind == language.Write {
		r.Conn.FireTriggers(true)
		r.replacing = r.replacing || strings.Contains(language.Fold(s.Text), "replace")
	}
	made := r.ids.made
	result, err := r.withIDs(ctx, s, args)
	var needs []reservation.Need
	if err != nil && r.Active() && strings.Contains(err.Error(), guard.Refusal) {
		r.ids.made = made
		r.Conn.Exec(guard.Collecting.SQL())
		if result, err = r.withIDs(ctx, s, args); err == nil {
			needs, r.collected = r.missing(), true
			err = r.schema.invariants.Judge(r.Conn, false)
		}
	}
	if err != nil {
		return Result{}, err
	}
	r.lacking = append(append(r.lacking, needs...), r.countSequences()...)
	return result, nil
}

// missing ends collecting. No other replica can know of an id that this
// transaction has made, so a lock with one in its name is not needed.
func (r *execution) missing() (needs []reservation.Need) {
	for _, need := range holding.TakeMissing(r.Conn) {
		inv := r.schema.invariants.Counting(need.Name)
		switch {
		case need.Mode != reservation.Rights:
			if !strings.Contains(need.Name, r.ids.prefix) {
				needs = append(needs, need)
			}
		case inv == nil:
			needs = append(needs, need)
		case inv.Deferred:
			r.owed[need.Name] = true
		default:
			needs = append(needs, r.debt(need.Name)...)
		}
	}
	return needs
}

// debt returns what a group's counter lacks now. What it lacked in between does not matter.
func (r *execution) debt(counter string) []reservation.Need {
	if amount := r.Conn.Int("SELECT amount FROM _synql_aql_rights WHERE name = ?", text(counter)); amount < 0 {
		return []reservation.Need{{Name: counter, Mode: reservation.Rights, Amount: -amount}}
	}
	return nil
}

// judgeDeferred must come before each seal.
func (r *execution) judgeDeferred() error {
	if !r.collected {
		return nil
	}
	if err := r.schema.invariants.Judge(r.Conn, true); err != nil {
		return err
	}
	for counter := range r.owed {
		r.lacking = append(r.lacking, r.debt(counter)...)
	}
	clear(r.owed)
	return nil
}

// seal makes the writes so far part of the state.
func (r *execution) seal() error {
	writes, err := r.unsealed()
	if r.sealed = append(r.sealed, writes...); err != nil {
		return err
	}
	if r.Active() && !r.Migrated() {
		// With no new trigger since the transaction began, a write that did not reach its last guard was ignored.
		r.Conn.Exec("UPDATE " + guard.Unseen + " SET open = 0 WHERE open <> 0")
	}
	return r.Seal()
}

// define runs DDL, and logs what is about AQL tables.
func (r *execution) define(ctx context.Context, s *language.Statement) error {
	log := r.Catalog().Log
	catalog, _, err := language.Replay(log)
	if err != nil {
		return err
	}
	change, err := catalog.Apply(s)
	if err != nil {
		return err
	}
	// SQLite refuses a name that another kind of table has, or skips the statement.
	taken := s.Kind == language.CreateTable && change.Table != nil && hasTable(r.Conn, change.Table.Name) ||
		change.Index != nil && hasTable(r.Conn, change.Index.Name)
	if len(catalog.Log) == len(log) || taken {
		if change.SQL == "" {
			return nil
		}
		if _, err := r.Conn.Run(ctx, change.SQL, nil); err != nil {
			return err
		}
		return r.Seal()
	}
	if err := s.RefuseMisspelt(); err != nil {
		return err
	}
	// Here a fault points into the script. In the log, it would not.
	invariants, err := invariant.Compile(catalog)
	if err == nil && r.Active() {
		err = invariants.Keeps(r.schema.invariants)
	}
	if err != nil {
		if s.Kind != language.CreateInvariant {
			return fmt.Errorf("an invariant needs the schema as it is; drop it first: %s", err.Error())
		}
		return err
	}
	next, err := compile(catalog.Log)
	if err != nil {
		return err
	}
	if r.IsReader() {
		return holding.ErrReader
	}
	// A statement that fails here is refused for good, whoever has the lock.
	if err := r.applySchema(next, true); err != nil {
		return err
	}
	if s.Kind == language.CreateInvariant {
		if err := r.judgeInvariant(ctx, change.Invariant.Name); err != nil {
			return err
		}
	}
	if r.Replica().Held(schemaLock)&reservation.Exclusive == 0 {
		return &holding.MissingError{Needs: []reservation.Need{{Name: schemaLock, Mode: reservation.Exclusive}}}
	}
	r.State.SetRegister(logSpace, logKey(len(catalog.Log)), text(s.Text))
	if s.Kind == language.DropTable {
		r.noteDrop(change.Table)
	}
	return r.Settle()
}
