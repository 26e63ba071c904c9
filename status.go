package synql

import (
	"cmp"
	"context"
	"slices"
	"strings"

	"github.com/synql-go/synql/antidote"
	"github.com/synql-go/synql/compute"
	"github.com/synql-go/synql/internal/plan"
	"github.com/synql-go/synql/internal/schema"
	"github.com/synql-go/synql/internal/store"
	"github.com/synql-go/synql/p2p/exchange"
)

// Status describes a replica.
type Status struct {
	// Serving is set if any process serves it.
	Serving bool `json:"serving"`
	// Unsent counts the rows with changes that no other member or folder is known to have.
	// With AwaitsPause there may be more. It is 0 for a reader, for the only member, and for a file that is no member.
	Unsent int `json:"unsent"`
	// Database is the id that all its replicas share.
	Database string       `json:"database"`
	Tables   []Table      `json:"tables"`
	Local    []LocalTable `json:"local"`
	// Refs are the references that were inferred or stated, as [Plan] has them.
	Refs []string `json:"refs,omitempty"`
	// Conflicts is how many [Replica.Conflicts] lists.
	Conflicts int       `json:"conflicts"`
	Waiting   []Waiting `json:"waiting"`
	Members   []Member  `json:"members"`
	// Folders are as [Replica.Folders] lists them.
	Folders []Folder `json:"folders,omitempty"`
	// MustUpgrade is set if changes of another replica wait until this one's program has upgraded.
	MustUpgrade bool `json:"must_upgrade,omitempty"`
	// AwaitsPause is set if the replica is served, and the server is waiting for the application to pause.
	AwaitsPause bool `json:"awaits_pause,omitempty"`
}

// Waiting is data for a table or a column that this replica's schema does not
// have yet. It is stored and passed on, and appears after the migration.
type Waiting struct {
	Table string `json:"table"`
	// Column is empty if the whole table is missing.
	Column string `json:"column,omitempty"`
	Rows   int    `json:"rows"`
}

// Status describes the replica, with all of the application's writes counted in.
// While a server waits for the application to pause, it too leaves those writes unsealed.
func (r *Replica) Status(ctx context.Context) (*Status, error) {
	status := &Status{Database: r.file.DatabaseID().String()}
	describe := withEngine(func(e *compute.Engine) error {
		status.Tables, status.Local = describeTables(e.Model, func(t *schema.Table) int64 { return int64(e.Table(t.Num).Count()) })
		status.Conflicts, status.Refs, status.Waiting = len(listed(e)), plan.StatedRefs(e.Model), waitingOf(e)
		return nil
	})
	view, version := r.file.View, r.file.Version
	if node, err := r.claimNode(ctx); err == nil && node.Key().Waiting() {
		status.AwaitsPause, view, version = true, r.file.Glance, r.file.SealedVersion
	}
	roll, err := r.readRoll(ctx, version)
	if err == nil {
		status.Folders, err = r.folders(ctx)
	}
	if err != nil {
		return nil, err
	}
	presence, served := roll.presence()
	status.Serving, status.Members = served, roll.members(presence)
	addLeft(status.Members, status.Folders)
	err = view(ctx, func(tx *store.Tx) error {
		status.MustUpgrade = tx.MustUpgrade()
		status.countUnsent(tx, roll)
		return describe(tx)
	})
	if err != nil {
		return nil, err
	}
	return status, nil
}

func (s *Status) countUnsent(tx *store.Tx, roll roll) {
	have, others := roll.elsewhere()
	for _, f := range s.Folders {
		have, others = exchange.Union(have, f.has), true
	}
	if !others || roll.node == nil || tx.IsReader() {
		return
	}
	for range tx.State.Since(have) {
		s.Unsent++
	}
	if tx.Unsealed() { // the versions do not show those writes yet
		s.Unsent = max(s.Unsent, 1)
		for i, m := range s.Members {
			s.Members[i].UpToDate = m.Self
		}
	}
}

func waitingOf(e *compute.Engine) []Waiting {
	waiting := []Waiting{}
	for missing, rows := range e.Unplaceable(e.State.All()) {
		waiting = append(waiting, Waiting{missing.Table, missing.Column, rows})
	}
	slices.SortFunc(waiting, func(a, b Waiting) int {
		return cmp.Or(strings.Compare(a.Table, b.Table), strings.Compare(a.Column, b.Column))
	})
	return waiting
}

func withEngine(work func(*compute.Engine) error) func(*store.Tx) error {
	return func(tx *store.Tx) error {
		e, err := tx.Engine()
		if err != nil {
			return err
		}
		return work(e)
	}
}

// Report is the outcome of [Replica.Check].
type Report struct {
	// Rows is how many were compared.
	Rows int `json:"rows"`
	// Problems has the first 100 differences. It is empty for a sound replica.
	Problems []Problem `json:"problems"`
	// Differs is set if a table differs from the state, which [Replica.Repair] mends. Any other problem is a broken rule of AQL.
	Differs bool `json:"differs,omitempty"`
}

// Problem is a difference between a table and the replicated state, or a rule of AQL that does not hold.
type Problem struct {
	Table string `json:"table"`
	Text  string `json:"text"`
}

const maxProblems = 100

// Check computes the whole state afresh and compares it with the tables. They
// differ if a program has written with triggers switched off. It also verifies
// AQL's invariants, bounds and rights.
func (r *Replica) Check(ctx context.Context) (*Report, error) {
	report := &Report{Problems: []Problem{}}
	err := r.file.View(ctx, func(tx *store.Tx) error {
		e, err := tx.Engine()
		if err != nil {
			return err
		}
		if err := tx.Sound(); err != nil {
			return err
		}
		note := func(m compute.Mismatch) {
			if len(report.Problems) < maxProblems {
				report.Problems = append(report.Problems, Problem{m.Table, m.Problem})
			}
		}
		report.Rows = e.Check(note)
		report.Differs = len(report.Problems) > 0
		return antidote.Check(ctx, tx, note)
	})
	if err != nil {
		return nil, err
	}
	return report, nil
}

// Repair takes each difference between the tables and the state as a write made
// here, as after a migration, and computes the state afresh. It first makes
// again any of synql's tables that another program has dropped, or returns [ErrStateLost].
func (r *Replica) Repair(ctx context.Context) error { return r.file.Repair(ctx) }
