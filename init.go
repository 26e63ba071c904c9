package synql

import (
	"context"
	"errors"

	"github.com/synql-go/synql/antidote"
	"github.com/synql-go/synql/internal/plan"
	"github.com/synql-go/synql/internal/schema"
	"github.com/synql-go/synql/internal/store"
	"github.com/synql-go/synql/p2p/member"
	"github.com/synql-go/synql/replicated"
)

// Plan is what [Init] made of a schema.
type Plan struct {
	// Existed is set if the file was a replica already.
	Existed bool         `json:"existed"`
	Tables  []Table      `json:"tables"`
	Local   []LocalTable `json:"local"`
	// Refs are the references that were inferred or stated, as [InitOptions] spells them.
	Refs []string `json:"refs"`
	// Evidence says, for each of Refs that was inferred, from what.
	Evidence map[string]string `json:"evidence,omitempty"`
	// Keys and SearchIndexes are the choices of those names that are in force, as [InitOptions] spells them.
	Keys          []string `json:"keys,omitempty"`
	SearchIndexes []string `json:"search_indexes,omitempty"`
	// Advice is what deserves a decision.
	Advice []Advice `json:"advice"`
	// Taken is the advice that [InitOptions.Auto] took.
	Taken []Advice `json:"taken,omitempty"`

	inForce []plan.Choice
}

// Table is a replicated table.
type Table struct {
	Name string `json:"name"`
	Rows int64  `json:"rows"`
	// LocalID names the column that each replica numbers for itself, if there is one.
	LocalID string `json:"local_id,omitempty"`
	// MergesDuplicates is set if rows with one key become one row.
	MergesDuplicates bool `json:"merges_duplicates,omitempty"`
	// Merge has the merge type of each column that has one.
	Merge map[string]string `json:"merge,omitempty"`
	// AQL is set for an AQL table, whose definition makes these choices.
	AQL bool `json:"aql,omitempty"`
}

// LocalTable is a table that stays at home.
type LocalTable struct {
	Name   string `json:"name"`
	Reason string `json:"reason"`
}

// Advice is something in a schema that deserves a decision.
type Advice struct {
	Text string `json:"text"`
	// Flag and Value are the choice that would act on it, if there is one: "ref" and "cards.deck=decks".
	Flag  string `json:"flag,omitempty"`
	Value string `json:"value,omitempty"`
	// Recommended is set if the choice is safe to take unasked, as [InitOptions.Auto] does.
	Recommended bool `json:"recommended,omitempty"`
}

// Init makes the SQLite file at path a replica, with its rows as they are. On a
// replica, it adds to the choices. It changes all or nothing.
func Init(ctx context.Context, path string, choices InitOptions, options ...Option) (*Plan, error) {
	profile, err := readProfile(choices.Profile)
	if err != nil {
		return nil, err
	}
	c, key, name := configure(options), member.NewKey(), nameFor(choices.Name, path)
	if err := member.CheckName(name.Text); err != nil {
		return nil, err
	}
	var unsaved error
	outcome, err := store.Init(ctx, path, c.Options, store.Setup{
		DryRun: choices.DryRun, Anew: choices.Anew, Salvage: antidote.Salvage,
		Found: func(tx *store.Tx, home string, id replicated.DatabaseID) (string, error) {
			unsaved = found(tx, key, id, home, path, name)
			return key.ID(), nil
		},
		Choices: plan.Choices{Given: choices.choices(), Profile: profile, Auto: choices.Auto},
	})
	if err != nil {
		_ = key.Remove() // it belongs to nothing, and may not have been saved
		return nil, err
	}
	if outcome.Existed && choices.Name != "" && !choices.DryRun {
		if err := rename(ctx, path, choices.Name, c); err != nil {
			return nil, err
		}
	}
	if unsaved != nil {
		c.logger.Warn("cannot keep the first admin's key; the database will sync between files only", "file", path, "error", unsaved)
	}
	made := &Plan{
		Existed: outcome.Existed, Refs: plan.StatedRefs(outcome.Model), inForce: outcome.InForce,
		Advice: describeAdvice(outcome.Advice), Taken: describeAdvice(outcome.Taken),
	}
	made.Evidence = map[string]string{}
	for _, r := range plan.References(outcome.Model) {
		if r.Evidence != "" {
			made.Evidence[r.Spec] = r.Evidence
		}
	}
	for _, choice := range outcome.InForce {
		switch choice.Flag {
		case "key":
			made.Keys = append(made.Keys, choice.Value)
		case "search-index":
			made.SearchIndexes = append(made.SearchIndexes, choice.Value)
		}
	}
	for _, warning := range outcome.Warnings {
		made.Advice = append(made.Advice, Advice{Text: warning})
	}
	made.Tables, made.Local = describeTables(outcome.Model, func(t *schema.Table) int64 { return outcome.Rows[t.Num] })
	return made, nil
}

// Deinit makes a replica a plain SQLite database again. Its rows stay; what it
// has not sent to another replica never reaches one, and its conflicts are gone.
func Deinit(ctx context.Context, path string, options ...Option) error {
	return store.Deinit(ctx, path, configure(options).Options)
}

func describeTables(model *schema.Model, rows func(*schema.Table) int64) ([]Table, []LocalTable) {
	tables, local := []Table{}, []LocalTable{}
	for _, b := range model.Layout.Tables {
		t := model.ByNum(b.Num)
		switch {
		case b.Dropped:
		case t == nil:
			local = append(local, LocalTable{b.Name, b.Local})
		default:
			table := Table{Name: t.Name, Rows: rows(t), MergesDuplicates: t.Folds, Merge: map[string]string{}, AQL: t.KeyIdentity}
			for i, c := range t.Columns {
				if t.IsLocalID(i) {
					table.LocalID = c.Name
				} else if c.Merge != "" {
					table.Merge[c.Name] = c.Merge
				}
			}
			tables = append(tables, table)
		}
	}
	return tables, local
}

func describeAdvice(advice []plan.Advice) []Advice {
	described := []Advice{}
	for _, a := range advice {
		described = append(described, Advice{a.Text, a.Flag, a.Value, a.Sure})
	}
	return described
}

func rename(ctx context.Context, path, name string, c config) error {
	r, err := open(ctx, path, c)
	if err != nil {
		return err
	}
	return errors.Join(r.Rename(ctx, "", name), r.Close())
}
