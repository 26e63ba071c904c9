// Package migration does across a change of the schema, or of the choices, what
// package compensation does under one schema. It is not offered for import.
//
//	rescan.go   adds to the journal what the triggers missed; the old model is then sealed
//	join.go     takes in the rows of a file that joins another's state, which match.go and base.go pair with tuples
//	backfill.go tells what a migration wrote from the edits around it
//	renames.go  recognises columns that a rebuild renamed
//	adopt.go    takes in the tables and columns that the new model adds, and references.go its references
package migration

import (
	"fmt"

	"github.com/synql-go/synql/compensation"
	"github.com/synql-go/synql/compute"
	"github.com/synql-go/synql/internal/paged"
	"github.com/synql-go/synql/internal/schema"
	"github.com/synql-go/synql/internal/value"
	"github.com/synql-go/synql/replicated"
	"github.com/synql-go/synql/triggers"
)

// Migration is a change of the schema or of the settings.
type Migration struct {
	From, To *schema.Model
	// Intact has the tables whose triggers are all there.
	Intact map[int64]bool
	// Altered is set if the application has changed the schema.
	Altered bool
	// First is set at init, when no other replica can have found the same rows.
	First bool
	// Join is set if the state is another file's.
	Join *Join
	// Observe, if set, is shown the journal before anything is sealed.
	Observe func(triggers.Journal)
}

// Num is the number of a tuple.
type Num = compute.Num

type migrator struct {
	*compute.Engine
	compensation.Context
	compensation.Allowances
	journal triggers.Journal
	births  map[*schema.Table]map[birth]replicated.ID
	buried  []replicated.ID // of the new tables' rows that were deleted elsewhere, and are forgotten
	row     []value.Value   // the one that was read last
}

// Run seals the application's writes under the old model, takes in what the
// new one adds, and brings the tables in line with it. That last step marks nothing.
func (change Migration) Run(e *compute.Engine, context compensation.Context) error {
	if _, err := compute.Supports(e.Conn, change.To); err != nil {
		return err
	}
	m := &migrator{Engine: e, Context: context}
	if err := e.Use(change.From, change.To.Layout); err != nil {
		return err
	}
	m.sealOld(change)
	m.keepDefaults(change.To)
	if err := e.Use(change.To, change.To.Layout); err != nil {
		return err
	}
	adopted := m.adoptNew(change)
	if m.journal = nil; change.First {
		return m.requireShown(adopted)
	}
	if e.Reset(); e.Vouch() {
		e.Compute()
	}
	for e.KeepApart(!change.Altered) { // a new key merges the duplicates that syncs have made, but a new schema must not
		e.Compute()
	}
	e.Apply()
	return e.Conn.Err()
}

func (m *migrator) sealOld(change Migration) {
	m.journal = compensation.TakeJournal(m.Engine)
	if change.Observe != nil {
		change.Observe(m.journal)
	}
	m.Readded, m.Spared = map[*compute.Table][]int{}, &paged.Set[Num]{}
	m.Rewritten = map[*schema.Column]bool{}
	m.freeze(change.To)
	for _, t := range m.Tables {
		if !t.Gone {
			m.rescan(t, change.Intact[t.Num])
		}
		if !t.Gone && change.Altered && change.Intact[t.Num] {
			m.findReadded(t)
		}
		if !t.Gone && m.Upgrade != "" && !change.Intact[t.Num] {
			m.findRewritten(t)
		}
	}
	for _, t := range m.Tables {
		m.spareCascades(t)
	}
	compensation.SealMigrated(m.Engine, m.Context, m.journal, m.Allowances)
	for _, t := range m.Tables {
		if !t.Gone {
			continue
		}
		for _, num := range m.Placed(t.Num) {
			m.Unplace(t.Num, num)
		}
	}
}

// adoptNew returns the tuples of the rows of new tables.
func (m *migrator) adoptNew(change Migration) *paged.Set[Num] {
	if change.Join != nil {
		return m.join(change.Join)
	}
	adoption := compensation.NewAdoption(m.Engine, m.Context)
	for _, t := range m.Tables {
		if change.From.ByNum(t.Num) == nil {
			m.adoptRows(adoption, t, change)
		}
	}
	adopted := adoption.Write()
	for _, id := range m.buried {
		if tuple := m.State.Load(m.State.Find(id)); tuple != nil {
			m.State.Condemn(tuple)
		}
	}
	for _, t := range m.Tables {
		if former := change.From.ByNum(t.Num); former != nil {
			m.adoptColumns(adoption, t, former)
		}
	}
	return adopted
}

// requireShown refuses a first replica whose own rows break its schema.
func (m *migrator) requireShown(adopted *paged.Set[Num]) error {
	if m.Compute(); m.Vouch() {
		m.Compute()
	}
	for m.KeepApart(false) {
		m.Compute()
	}
	for num := range adopted.All() {
		if !m.Record(num).Shown() {
			tuple, t := m.Load(num)
			why, _ := m.Explain(t, tuple)
			if fault := m.Judge(t, tuple).Fault; fault != "" {
				why = "it fails " + fault
			}
			return &schema.Refusal{Table: t.Name, Why: fmt.Sprintf("the row %.200s is not valid, since %s", fmt.Sprint(m.Display(t, tuple)), why), Or: "mend the row"}
		}
	}
	m.Stale.Clear()
	m.Apply()
	return m.Conn.Err()
}
