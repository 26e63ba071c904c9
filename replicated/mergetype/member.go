package mergetype

import (
	"cmp"
	"encoding/binary"
	"maps"
	"math"
	"slices"
	"strings"

	"github.com/synql-go/synql/internal/value"
)

// member is an element of a set, or a name and its value in a map.
//
// Each writer has a part of its own for each member, keyed by the member's id
// and the writer. A removal empties the parts that it has seen, stamped just
// above them, so it loses to any write that it has not seen. The part keyed by
// the id alone says that the base's member is removed.
type member struct {
	id     string // digest of its identity, and of its parent's id
	parent string // id of the object that holds it; empty at the top
	name   string // JSON; empty in a set
	json   string
	// Members are shown in the order in which they were added.
	added int64
	index int
}

// members is the state of a set or a map.
type members struct {
	shown map[string]member // by id: the latest write that is not removed
	held  map[string][]Part // by id: all writes that are not removed
}

func readMembers(base []member, parts []Part) members {
	ms := members{shown: map[string]member{}, held: map[string][]Part{}}
	for i, m := range base {
		if _, removed := find(parts, m.id); !removed && ms.held[m.id] == nil {
			m.added, m.index = math.MinInt64, i
			ms.shown[m.id], ms.held[m.id] = m, []Part{{Key: m.id, Time: math.MinInt64}}
		}
	}
	for _, p := range parts {
		m, ok := decodeMember(p)
		if !ok {
			continue
		}
		// The latest write stays first.
		held := append(ms.held[m.id], p)
		if last := len(held) - 1; last == 0 || later(p, held[0]) {
			ms.shown[m.id], held[0], held[last] = m, p, held[0]
		}
		ms.held[m.id] = held
	}
	return ms
}

func (ms members) inOrder() []member {
	return slices.SortedFunc(maps.Values(ms.shown), func(a, b member) int {
		return cmp.Or(cmp.Compare(a.added, b.added), cmp.Compare(a.index, b.index), strings.Compare(a.id, b.id))
	})
}

// change returns the parts that leave just the wanted members, of which each
// comes after its parent.
func (ms members) change(wanted []member, parts []Part, edit Edit) []Part {
	added := edit.Time
	for _, m := range ms.shown {
		added = above(added, m.added)
	}
	want := make(map[string]member, len(wanted))
	updated := map[string]bool{}
	for i, m := range wanted {
		if _, twice := want[m.id]; twice {
			continue
		}
		old, had := ms.shown[m.id]
		if m.added, m.index = added, i; had {
			m.added, m.index = old.added, old.index
		}
		want[m.id] = m
		if !had || old.json != m.json && identity(old.json) != identity(m.json) {
			// An update is also one of each object around it, so that they outlive a removal.
			for id := m.id; id != "" && !updated[id]; id = want[id].parent {
				updated[id] = true
			}
		}
	}

	var out []Part
	writer := edit.writer()
	for id, held := range ms.held {
		if _, kept := want[id]; kept && !updated[id] {
			continue
		}
		for _, p := range held {
			if !updated[id] || p.Key != id+writer {
				out = append(out, Part{Key: p.Key, Time: above(0, p.Time), Writer: edit.Writer})
			}
		}
	}
	for id := range updated {
		p := edit.part(id+writer, want[id].encode())
		if old, ok := find(parts, p.Key); ok {
			p.Time = above(p.Time, above(0, old.Time)) // and so above any removal of old
		}
		out = append(out, p)
	}
	return out
}

func (m member) encode() value.Value {
	b := appendInt(binary.AppendVarint(nil, m.added), m.index)
	return value.OfBlob(string(append(appendString(appendString(b, m.parent), m.name), m.json...)))
}

func decodeMember(p Part) (member, bool) {
	if len(p.Key) != 2*idSize || p.Value.IsNull() {
		return member{}, false
	}
	r := value.NewReader(p.Value.S)
	m := member{id: p.Key[:idSize], added: r.Int(), index: readInt(&r), parent: readString(&r), name: readString(&r)}
	m.json = compact(readRest(&r))
	return m, m.json != ""
}
