package compensation

import (
	"encoding/binary"
	"maps"
	"slices"
	"sort"

	"github.com/synql-go/synql/compute"
	"github.com/synql-go/synql/internal/paged"
	"github.com/synql-go/synql/internal/schema"
	"github.com/synql-go/synql/internal/value"
	"github.com/synql-go/synql/replicated"
	"github.com/synql-go/synql/triggers"
)

// vacate finds the tuples of the journal's old rows, and follows their deletes and moves.
func (s *sealer) vacate(t *compute.Table) {
	entries := s.journal.Table(t.Num)
	nums := make([]Num, entries.Rows.Len())
	for i, row := range entries.Rows.All() {
		// An application's trigger can put a row back before ours has noted its delete.
		if live, _ := entries.Find(row.At); row.Deleted && row.Writes > 0 && live == nil && t.Read(row.At, s.row) != nil {
			entries.Revive(i)
		}
		if row.Existed {
			nums[i] = s.At(t, row.From)
		}
		row.Existed = nums[i] != 0
	}
	s.inserting[t] = inserts(entries)
	for i, num := range nums {
		switch row := entries.Rows.At(i); {
		case num == 0:
		case row.Deleted:
			s.kill(t, num, entries.Deletion(row))
		case t.KeyIdentity && (row.ID != replicated.ID{} || row.From != row.At && !t.HiddenRowid()):
			s.kill(t, num, triggers.Window{}) // an insert makes a new version of the row, unless takeKeys finds otherwise
			nums[i] = 0
		case row.From != row.At:
			s.Unplace(t.Num, num)
		}
	}
	for i, num := range nums {
		if row := entries.Rows.At(i); num != 0 && !row.Deleted && row.From != row.At {
			s.Place(t, num, row.At)
		}
	}
	s.nums[t] = nums
}

// identify gives each new row a tuple, and finds the rows that a REPLACE evicted.
func (s *sealer) identify(t *compute.Table) {
	if t.Gone {
		return
	}
	var keyMarkers uint64
	for _, key := range t.Keys {
		for _, column := range key.Uses {
			keyMarkers |= 1 << (column % triggers.Markers)
		}
	}
	entries, nums := s.journal.Table(t.Num), s.nums[t]
	recount, gone := false, &twins{}
	for i, row := range entries.Rows.All() {
		keyed := row.Set&keyMarkers != 0 || len(t.Keys) > 0 && nums[i] == 0
		// A key that a row had only for a while leaves no trail to what it evicted.
		recount = recount || keyed && (row.Writes > 1 || row.Deleted && row.Writes > 0)
		if row.Deleted || !keyed && nums[i] != 0 {
			continue
		}
		if keyed || row.ID == (replicated.ID{}) || t.KeyIdentity {
			if s.row = t.Read(row.At, s.row); s.row == nil {
				recount = true
				continue
			}
		}
		var keys []compute.Key
		if keyed {
			keys = s.KeysOf(t, s.row)
			nums[i] = s.takeKeys(t, keys, nums[i], row.At)
		}
		declared := slices.ContainsFunc(keys, func(key compute.Key) bool { return t.Keys[key.Num].Stated == "" })
		if nums[i] == 0 && len(s.dead) > 0 && !t.KeyIdentity && !declared {
			nums[i] = s.takeTwin(t, gone, row.At)
		}
		if nums[i] == 0 {
			nums[i] = s.create(t, row)
		}
	}
	if recount {
		s.findEvicted(t)
	}
}

// takeKeys looks at who held the current row's keys. A new row becomes the
// first of them that is gone.
func (s *sealer) takeKeys(t *compute.Table, keys []compute.Key, num Num, handle int64) Num {
	for _, key := range keys {
		for _, holder := range s.Holders(t, key) {
			if r := s.Record(holder); holder != num && r.Placed && t.Read(r.Handle, nil) == nil {
				s.kill(t, holder, triggers.Window{})
			}
			if d := s.dead[holder]; num == 0 && d != nil && !d.undone && s.continues(t, key) {
				num, d.undone = holder, true
				s.Place(t, num, handle)
			}
		}
	}
	return num
}

// continues reports whether the current row, which is new, can be the row that had one of its keys.
func (s *sealer) continues(t *compute.Table, key compute.Key) bool {
	return !t.KeyIdentity || t.Keys[key.Num].Primary && s.Replaced != nil && s.Replaced(t, s.row)
}

// findEvictedParents finds a row whose eviction cascaded to the very row that was to take its key. Only the cascade is in the journal.
func (s *sealer) findEvictedParents() {
	asked := &paged.Set[Num]{}
	for _, num := range slices.Sorted(maps.Keys(s.dead)) {
		t := s.dead[num].table
		if s.dead[num].undone || !slices.ContainsFunc(t.Refs, func(r *schema.Ref) bool { return r.Kind == schema.Cascading && r.Parent == t.Table }) {
			continue
		}
		tuple := s.State.Load(num)
		if tuple == nil {
			continue
		}
		for _, edge := range s.Edges(t, tuple) {
			parent, _ := s.Resolve(edge.To)
			if r := s.Record(parent); r.Placed && int64(r.Table) == t.Num && !t.Gone && asked.Add(parent) && t.Read(r.Handle, nil) == nil {
				s.kill(t, parent, triggers.Window{})
			}
		}
	}
}

// findEvicted compares a table's handles with the state's.
func (s *sealer) findEvicted(t *compute.Table) {
	placed := 0
	for range s.Placed(t.Num) {
		placed++
	}
	if placed == t.Count() {
		return
	}
	present := &paged.Set[int64]{}
	for handle := range t.Handles() {
		present.Add(handle)
	}
	for handle, num := range s.Placed(t.Num) {
		if !present.Has(handle) {
			s.kill(t, num, triggers.Window{})
		}
	}
}

// create places a new tuple for a row. The current row has been read if the id depends on it.
func (s *sealer) create(t *compute.Table, row *triggers.Row) Num {
	switch {
	case t.KeyIdentity:
		row.ID = s.nextVersion(t)
	case s.Upgrade != "" && (row.Migrated != 0 || row.ID == replicated.ID{}):
		if s.row = t.Read(row.At, s.row); s.row == nil {
			return 0
		}
		row.ID = s.twinID(t, row.Migrated != triggers.Migrated)
		row.Time = row.ID.Time()
	case row.ID == replicated.ID{} || s.State.Known(row.ID):
		// No trigger saw the row, or its id turns out to be taken.
		if s.row = t.Read(row.At, s.row); s.row == nil {
			return 0
		}
		row.ID = replicated.DerivedID(s.Epoch.Time()/1000, append(Content(t, row.At, s.row), s.Epoch.Value().S...))
		row.Time = row.ID.Time()
	}
	if row.Time == 0 {
		row.Time = s.Modified
	}
	return s.placeNew(t, row)
}

func (s *sealer) placeNew(t *compute.Table, row *triggers.Row) Num {
	num := s.State.Number(row.ID)
	if s.Place(t, num, row.At); len(t.Referrers) > 0 {
		s.unwritten[num] = row.ID
	}
	return num
}

// Content describes a row, so that copies of the file that find it give it one id.
func Content(t *compute.Table, handle int64, row []value.Value) []byte {
	data := append([]byte(t.Wire), 0)
	if !t.WithoutRowid {
		data = binary.AppendVarint(data, handle)
	}
	for _, wire := range slices.Sorted(slices.Values(t.ColumnWires[:t.Declared()])) {
		data = value.Append(data, row[slices.Index(t.ColumnWires, wire)])
	}
	return data
}

// firstVersion is the time in the id of a key's first version. Later versions
// count down from it, so that the newest is the one that keeps the key.
const firstVersion = 1 << 40

// nextVersion returns the id of the first version of the current row's key that
// this replica has not seen, and supersedes the one before it.
func (s *sealer) nextVersion(t *compute.Table) replicated.ID {
	key := s.PrimaryKey(t, s.row)
	id := func(version int) replicated.ID { return replicated.DerivedID(firstVersion-int64(version), key) }
	unseen := func(version int) bool { return !s.State.Known(id(version)) }
	limit := 1
	for !unseen(limit - 1) {
		limit *= 2
	}
	version := sort.Search(limit-1, unseen)
	if version > 0 {
		if former := s.State.Load(s.State.Find(id(version - 1))); former != nil {
			s.State.Supersede(former)
			s.put(former)
		}
	}
	return id(version)
}
