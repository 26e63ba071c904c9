package synql

import (
	"context"
	"fmt"
	"regexp"
	"slices"
	"strings"

	"github.com/synql-go/synql/antidote"
	"github.com/synql-go/synql/internal/plan"
	"github.com/synql-go/synql/internal/schema"
	"github.com/synql-go/synql/internal/store"
	"github.com/synql-go/synql/p2p/member"
	"github.com/synql-go/synql/replicated"
	"github.com/synql-go/synql/replicated/mergetype"
)

// InitOptions are the choices of [Init], spelled as the flags of `synql init`.
// They are replicated.
type InitOptions struct {
	// DryRun only works out the [Plan].
	DryRun bool
	// Anew makes any file the first replica of a new database, also one that is or was a replica.
	// It keeps the rows and what is left of the choices. The old database's other replicas can no longer sync with it.
	Anew bool
	// Local names tables that stay at home.
	Local []string
	// Refs states references that no FOREIGN KEY declares: "cards.deck_id=decks",
	// or "scan.target=bill when kind=Bill".
	Refs []string
	// NoRefs names columns that are no references: "cards.deck_id".
	NoRefs []string
	// SharedID names tables whose INTEGER PRIMARY KEY is the same on every replica.
	SharedID []string
	// Merge gives columns a merge type: "song.plays=counter".
	Merge []string
	// MergeDuplicates names tables in which rows with one key become one row.
	MergeDuplicates []string
}

// Plan is what [Init] made of a schema.
type Plan struct {
	// Existed is set if the file was a replica already.
	Existed bool         `json:"existed"`
	Tables  []Table      `json:"tables"`
	Local   []LocalTable `json:"local"`
	// Refs are the references that were inferred or stated, as [InitOptions] spells them.
	Refs []string `json:"refs"`
	// Advice is what deserves a decision.
	Advice []Advice `json:"advice"`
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
}

// LocalTable is a table that stays at home.
type LocalTable struct {
	Name   string `json:"name"`
	Reason string `json:"reason"`
}

// Advice is something in a schema that only its owner can decide.
type Advice struct {
	Text string `json:"text"`
	// Flag and Value are the choice that would act on it, if there is one: "ref" and "cards.deck=decks".
	Flag  string `json:"flag,omitempty"`
	Value string `json:"value,omitempty"`
}

// Init makes the SQLite file at path a replica, with its rows as they are. On a
// replica, it adds to the choices. It changes all or nothing.
func Init(ctx context.Context, path string, choices InitOptions, options ...Option) (*Plan, error) {
	c, key := configure(options), member.NewKey()
	var unsaved error
	outcome, err := store.Init(ctx, path, c.Options, store.Setup{
		DryRun: choices.DryRun, Anew: choices.Anew, Salvage: antidote.Salvage,
		Found: func(tx *store.Tx, home string, id replicated.DatabaseID) (string, error) {
			unsaved = found(tx, key, id, home, path)
			return key.ID(), nil
		},
		Choices: plan.Choices{
			Local: choices.Local, Refs: choices.Refs, NoRefs: choices.NoRefs, SharedID: choices.SharedID,
			Merge: choices.Merge, MergeDuplicates: choices.MergeDuplicates, MergeTypes: mergetype.Names(),
		},
	})
	if err != nil {
		_ = key.Remove() // it belongs to nothing, and may not have been saved
		return nil, err
	}
	if unsaved != nil {
		c.logger.Warn("cannot keep the first admin's key; the database will sync between files only", "file", path, "error", unsaved)
	}
	made := &Plan{Existed: outcome.Existed, Refs: statedRefs(outcome.Model), Advice: advise(outcome)}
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
			table := Table{Name: t.Name, Rows: rows(t), MergesDuplicates: t.Folds, Merge: map[string]string{}}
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

func refSpec(t *schema.Table, column int, parent string) string {
	return t.Name + "." + t.Columns[column].Name + "=" + parent
}

func statedRefs(model *schema.Model) []string {
	refs := []string{}
	for _, t := range model.Tables {
		for _, r := range t.Refs {
			spec := refSpec(t, r.Columns[0], r.Parent.Name)
			if r.When >= 0 {
				spec += " when " + t.Columns[r.When].Name + "=" + r.Is
			}
			if !r.Declared {
				refs = append(refs, spec)
			}
		}
	}
	slices.Sort(refs)
	return refs
}

func advise(outcome *store.Outcome) []Advice {
	advice := []Advice{}
	for _, g := range outcome.Guesses {
		column := g.Table.Name + "." + g.Table.Columns[g.Column].Name
		switch {
		case g.Doubt == "":
		case g.Parent == nil:
			advice = append(advice, Advice{Text: fmt.Sprintf(
				"%q looks like a reference, but %s. It is sent as a plain number; if it holds ids, name their table with --ref.", column, g.Doubt)})
		case g.When != "":
			advice = append(advice, Advice{
				fmt.Sprintf("%q may refer to %q, %s. There it is sent as a plain number.", column, g.Parent.Name, g.Doubt),
				"ref", refSpec(g.Table, g.Column, g.Parent.Name) + " when " + g.When,
			})
		default:
			advice = append(advice, Advice{
				fmt.Sprintf("%q may refer to %q, but %s. It is sent as a plain number.", column, g.Parent.Name, g.Doubt),
				"ref", refSpec(g.Table, g.Column, g.Parent.Name),
			})
		}
	}
	for _, t := range outcome.Model.Tables {
		if versionTable.MatchString(schema.Fold(t.Name)) {
			advice = append(advice, Advice{
				fmt.Sprintf("If %q records which migrations the file has had, sharing it makes other replicas skip theirs.", t.Name), "local", t.Name,
			})
		}
		if at := slices.IndexFunc(t.Keys, func(key *schema.Key) bool { return !generatedKey(t, key) }); at >= 0 && !t.Folds && len(t.Referrers) > 0 {
			advice = append(advice, Advice{
				fmt.Sprintf("If two people add a row with the same %q to %q, the later row is hidden, with the rows that refer to it.",
					t.Names(t.Keys[at].Uses), t.Name),
				"merge-duplicates", t.Name,
			})
		}
	}
	for _, warning := range outcome.Warnings {
		advice = append(advice, Advice{Text: warning})
	}
	return advice
}

// versionTable matches the names under which programs keep their own migration records.
var versionTable = regexp.MustCompile(`migrations?(_?(log|history))?$|^_*(version|(db|database|schema)_?(versions?|info))$`)

// generatedKey reports whether a key's name says that two people will not pick the same.
func generatedKey(t *schema.Table, key *schema.Key) bool {
	name := schema.Fold(t.Names(key.Uses))
	return name == "id" && t.Alias < 0 || strings.Contains(name, "uuid") || strings.Contains(name, "guid")
}
