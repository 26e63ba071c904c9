package schema

import (
	"errors"
	"fmt"
	"maps"
	"slices"
	"strings"
)

// Feature is a rule that an older synql does not know, and would diverge over.
// A database that uses one has a Needs setting for it, and a synql that meets an
// unknown one refuses the merge that brings it.
type Feature = string

// The features.
const (
	// Vouching lets a row's author vouch for a CHECK.
	Vouching Feature = "vouching"
	// BesideVirtual replicates a table that is named like part of a virtual one, and is none.
	BesideVirtual Feature = "beside-virtual"
	// StandIns lets an order of synql's stand in for a collation of the application's.
	StandIns Feature = "collation"
	// RowidParents, Overruling and CheckedIDs go with the settings RowidReference, Overrules and LocalID.
	RowidParents Feature = "rowid-parents"
	Overruling   Feature = "overruling"
	CheckedIDs   Feature = "checked-ids"
	// Upgrades and SharedSchema go with the settings UpgradeTogether and ShareSchema.
	Upgrades     Feature = "upgrade-together"
	SharedSchema Feature = "share-schema"
	// YieldsToAQL keeps a row of a Synql table from restoring one of an AQL table.
	YieldsToAQL Feature = "yields-to-aql"
	// StrictAQL is an AQL schema with a form of invariant, or a need for locks, that the first release lacks.
	StrictAQL Feature = "strict-aql"
	// StatedKeys and SearchIndexes go with the settings StatedKey and SearchIndex.
	StatedKeys    Feature = "key"
	SearchIndexes Feature = "search-index"
	// Revival lets a row come back after it was forgotten.
	Revival Feature = "revival"
)

var features = []Feature{
	Vouching, BesideVirtual, StandIns, RowidParents, Overruling, CheckedIDs, Upgrades, SharedSchema, YieldsToAQL, StrictAQL,
	StatedKeys, SearchIndexes, Revival,
}

// MergeType returns the merge type that a setting's value names, or "".
func MergeType(setting string) string {
	if setting == barrier {
		return ""
	}
	return setting
}

// ErrNewer means that a file, or a choice of its database, is of a later synql.
var ErrNewer = errors.New("written by a newer synql; upgrade this one")

func (s Settings) supported() error {
	for _, feature := range slices.Sorted(maps.Keys(s.Under(Needs))) {
		if !slices.Contains(features, feature) {
			return fmt.Errorf("the choice %q was %w", feature, ErrNewer)
		}
	}
	return nil
}

// barrier is a merge type that does not exist. The first release ignores Needs,
// but refuses an unknown merge type, with a message that quotes this.
const barrier = "(upgrade synql to sync with this database)"

// BarFirstRelease gives each table's key the barrier, if the settings need any feature.
// A key can have no real merge type for it to replace.
func (m *Model) BarFirstRelease() {
	if len(m.Settings.Under(Needs)) > 0 {
		maps.Copy(m.Settings, m.Barriers())
	}
}

// Barriers returns the settings that do so.
func (m *Model) Barriers() Settings {
	barriers, barred := Settings{}, false
	for _, keyed := range []bool{true, false} {
		for _, t := range m.Tables {
			for i, wire := range t.ColumnWires {
				if t.Columns[i].Merge == "" && !strings.HasPrefix(wire, "\x00") && (keyed && t.InKey(i) || !keyed && !barred) {
					barriers[Merge.Key(t.Wire, wire)], barred = barrier, true
					break
				}
			}
		}
	}
	return barriers
}
