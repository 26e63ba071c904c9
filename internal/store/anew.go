package store

import (
	"maps"
	"slices"
	"strings"

	"github.com/synql-go/synql/internal/schema"
	"github.com/synql-go/synql/internal/sqlite"
	"github.com/synql-go/synql/internal/value"
	"github.com/synql-go/synql/triggers"
)

// remains are the choices that can still be read in a file that was a replica.
type remains struct {
	settings schema.Settings
	local    []string // tables, by the names that they have now
}

// keptKinds are the settings that init makes, and the renames that their keys depend on.
var keptKinds = []schema.Kind{
	schema.Local, schema.SharedID, schema.MergeDuplicates, schema.Merge, schema.Reference, schema.NoReference,
	schema.RowidReference, schema.Overrules, schema.Inferred, schema.Stated, schema.UpgradeTogether, schema.ShareSchema, schema.Needs,
	schema.Collation, schema.NoLocal, schema.Auto, schema.Keep, schema.TableAlias, schema.ColumnAlias, schema.StatedKey, schema.SearchIndex,
}

// salvage reads the choices from each place that has them: the registers, the layout and the triggers.
// Any of those may be missing or malformed, so it ignores what it cannot read.
func salvage(conn *sqlite.Conn) remains {
	objects, layout := schema.List(conn), &schema.Layout{}
	_ = conn.TryRows("SELECT value FROM _synql_local WHERE key = ?", []value.Value{value.OfText(keyLayout)}, func(row sqlite.Row) bool {
		if stored, err := schema.DecodeLayout(row.Text(0)); err == nil {
			layout = stored
		}
		return false
	})
	r := remains{settings: schema.Settings{}, local: triggers.KeptAtHome(objects)}
	maps.Copy(r.settings, layout.Settings)
	maps.Copy(r.settings, SalvageRegisters(conn, schema.Space))
	traces, _ := triggers.Traces(objects)
	if bound, err := schema.Bind(conn, objects, layout, r.settings, traces, true); err == nil {
		r.settings = bound.Settings // with the renames since the last seal
	}
	maps.DeleteFunc(r.settings, func(key, _ string) bool {
		return !slices.ContainsFunc(keptKinds, func(kind schema.Kind) bool { return strings.HasPrefix(key, kind.Key()) })
	})
	return r
}

// SalvageRegisters returns the text of a space's registers, or none if their table is gone.
func SalvageRegisters(conn *sqlite.Conn, space string) map[string]string {
	found := map[string]string{}
	_ = conn.TryRows("SELECT key, CAST(value AS TEXT) FROM _synql_register WHERE space = ?", []value.Value{value.OfText(space)}, func(row sqlite.Row) bool {
		found[row.Text(0)] = row.Text(1)
		return true
	})
	return found
}

// dropOwn removes all that synql added, and reports whether there was anything.
func dropOwn(conn *sqlite.Conn) bool {
	own := slices.DeleteFunc(schema.List(conn), func(o schema.Object) bool { return !o.Own() })
	var names []string
	for _, o := range own {
		if o.Type == "trigger" {
			names = append(names, o.Name)
		}
	}
	conn.ReplaceTriggers(names, nil)
	for _, kind := range []string{"view", "index", "table"} {
		for _, o := range own {
			if o.Type == kind {
				conn.Exec("DROP " + kind + " main." + sqlite.Quote(o.Name))
			}
		}
	}
	return len(own) > 0
}
