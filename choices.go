package synql

import (
	"fmt"
	"reflect"

	"github.com/synql-go/synql/internal/plan"
)

// InitOptions are the choices of [Init], spelled as the flags of `synql init`.
// They are replicated. A field's tag is the name of its flag, and its key in a profile.
type InitOptions struct {
	// DryRun only works out the [Plan].
	DryRun bool `toml:"-"`
	// Anew makes any file the first replica of a new database, also one that is or was a replica.
	// It keeps the rows and what is left of the choices. The old database's other replicas can no longer sync with it.
	Anew bool `toml:"-"`
	// Auto takes all [Advice] that is recommended, unless another choice answers it.
	// From then on, each replica does the same for the tables that a migration adds.
	Auto bool `toml:"-"`
	// Name is what the other members call this replica. The default is after the file.
	Name string `toml:"-"`
	// Profile is the path of a TOML file with more choices, such as [Plan.TOML] gives. They yield to those given here.
	Profile string `toml:"-"`

	// Local names tables that stay at home.
	Local []string `toml:"local"`
	// NoLocal names tables that are replicated after all.
	NoLocal []string `toml:"no-local"`
	// Refs states references that no FOREIGN KEY declares: "cards.deck_id=decks",
	// or "scan.target=bill when kind=Bill".
	Refs []string `toml:"ref"`
	// NoRefs names columns that are no references: "cards.deck_id".
	NoRefs []string `toml:"no-ref"`
	// SharedID names tables whose INTEGER PRIMARY KEY is the same on every replica.
	SharedID []string `toml:"shared-id"`
	// Merge gives columns a merge type: "song.plays=counter".
	Merge []string `toml:"merge"`
	// MergeDuplicates names tables in which rows with one key become one row.
	MergeDuplicates []string `toml:"merge-duplicates"`
	// Keys states keys that only the program keeps unique: "item(feed, guid)". Rows of two replicas that have the same become one row.
	Keys []string `toml:"key"`
	// SearchIndexes names FTS5 tables that the program fills itself, for merges to keep in step with
	// the table that each copies: "finder=note", or "finder=note(rowid=id, text=body)".
	SearchIndexes []string `toml:"search-index"`
	// Collations stand in for the application's own, in this database alone: "unicase=casefold". The
	// orders are casefold, nocase and binary. One is refused unless the file's indexes are in that order.
	Collations []string `toml:"collation"`
	// Keep is how long a deleted row is kept before it is forgotten: "90d", "12h" or "forever". The default is 30 days.
	Keep string `toml:"keep"`
	// UpgradeTogether has a replica take no changes from one whose program has run a migration that its own has not.
	UpgradeTogether bool `toml:"upgrade-together"`
	// ShareSchema makes on every replica the tables, columns, indexes, views and triggers that the program makes outside an upgrade.
	ShareSchema bool `toml:"share-schema"`
	// NoUpgradeTogether and NoShareSchema take those choices back, and keep Auto from taking them.
	NoUpgradeTogether bool `toml:"no-upgrade-together"`
	NoShareSchema     bool `toml:"no-share-schema"`
}

// choiceField is a field of InitOptions that holds a choice: a list of arguments, one argument, or else a switch.
type choiceField struct {
	flag string
	list *[]string
	text *string
	on   *bool
}

func (o *InitOptions) fields() (fields []choiceField) {
	options := reflect.ValueOf(o).Elem()
	for i := range options.NumField() {
		if f := (choiceField{flag: options.Type().Field(i).Tag.Get("toml")}); f.flag != "-" {
			f.list, _ = reflect.TypeAssert[*[]string](options.Field(i).Addr())
			f.text, _ = reflect.TypeAssert[*string](options.Field(i).Addr())
			f.on, _ = reflect.TypeAssert[*bool](options.Field(i).Addr())
			fields = append(fields, f)
		}
	}
	return fields
}

// Choose adds a choice by the name of its flag, as an [Advice] has it. A flag that is a switch takes no value.
func (o *InitOptions) Choose(flag, value string) error {
	for _, f := range o.fields() {
		switch {
		case f.flag != flag:
			continue
		case f.list != nil:
			*f.list = append(*f.list, value)
		case f.text != nil:
			*f.text = value
		default:
			*f.on = true
		}
		return nil
	}
	return fmt.Errorf("%w: there is no --%s", ErrBadChoice, flag)
}

func (o *InitOptions) choices() (choices []plan.Choice) {
	for _, f := range o.fields() {
		switch {
		case f.list != nil:
			for _, value := range *f.list {
				choices = append(choices, plan.Choice{Flag: f.flag, Value: value})
			}
		case f.text != nil && *f.text != "":
			choices = append(choices, plan.Choice{Flag: f.flag, Value: *f.text})
		case f.on != nil && *f.on:
			choices = append(choices, plan.Choice{Flag: f.flag})
		}
	}
	return choices
}
