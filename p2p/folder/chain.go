package folder

import (
	"cmp"
	"maps"
	"slices"
	"strings"

	"github.com/synql-go/synql/replicated"
)

// chain is files that can be merged one after another, by a replica that has only its start.
// The first is whole, unless there is a start. All are within ours, the version of this replica.
type chain struct {
	ours  replicated.Version
	links []*file
	// reached[i] is the version after i links.
	reached []replicated.Version
}

// newChain goes as far as the files lead, always by the one that goes furthest. Members that
// see the same files make the same chain, so that none removes a file which another relies on.
func newChain(ours, start replicated.Version, files []*file) *chain {
	c := &chain{ours: ours, reached: []replicated.Version{start}}
	files = slices.SortedFunc(slices.Values(files), func(a, b *file) int {
		return cmp.Or(cmp.Compare(progress(b.Header.To), progress(a.Header.To)), strings.Compare(a.file, b.file))
	})
	for {
		at := slices.IndexFunc(files, func(f *file) bool {
			// Where two members have written a whole file at once, what is only in the second is written again, as it is little.
			secondWhole := len(f.Header.From) == 0 && len(c.links) > 0
			return !secondWhole && c.covers(f.Header.From) && !c.covers(f.Header.To)
		})
		if at < 0 {
			return c
		}
		c.links, c.reached = append(c.links, files[at]), append(c.reached, c.extended(files[at].Header.To))
	}
}

func (c *chain) end() replicated.Version { return c.reached[len(c.links)] }

// forked reports whether copies of a file have both written as a writer. A higher seal then does not imply a lower one.
func (c *chain) forked(writer replicated.WriterID) bool { return len(c.ours[writer]) > 1 }

// covers reports whether the chain brings all of a version.
func (c *chain) covers(version replicated.Version) bool {
	for writer, heads := range version {
		for _, head := range heads {
			if !c.brings(writer, head) {
				return false
			}
		}
	}
	return true
}

func (c *chain) brings(writer replicated.WriterID, head replicated.Head) bool {
	return slices.ContainsFunc(c.end()[writer], func(h replicated.Head) bool { return h == head || h.Seal > head.Seal && !c.forked(writer) })
}

func (c *chain) extended(to replicated.Version) replicated.Version {
	next := replicated.Version{}
	maps.Copy(next, c.end())
	for writer, heads := range to {
		for _, head := range heads {
			switch {
			case c.brings(writer, head):
			case c.forked(writer):
				next[writer] = append(slices.Clip(next[writer]), head)
			default:
				next[writer] = []replicated.Head{head}
			}
		}
	}
	return next
}

// from returns where a delta starts that follows the first links. It has all of a forked writer or nothing.
func (c *chain) from(links int) replicated.Version {
	from := maps.Clone(c.reached[links])
	for writer, heads := range from {
		if !c.forked(writer) {
			continue
		}
		from[writer] = c.ours[writer]
		if slices.ContainsFunc(c.ours[writer], func(h replicated.Head) bool { return !slices.Contains(heads, h) }) {
			delete(from, writer)
		}
	}
	return from
}

func sizeOf(files []*file) (size int64) {
	for _, f := range files {
		size += f.size
	}
	return size
}

// keep returns how many links the next file should follow. It replaces the rest.
//
// Once the deltas weigh half as much as the whole file, all are replaced, which bounds the bytes.
// Once there are too many, the end is replaced as far back as a link is lighter than those after it,
// which bounds their number and writes a large delta again only when as much has followed it.
func (c *chain) keep() int {
	switch {
	case len(c.links) == 0 || 2*sizeOf(c.links[1:]) > c.links[0].size:
		return 0
	case len(c.links) < maxChain:
		return len(c.links)
	}
	n := 1
	for n < maxChain/2 && c.links[n].size > sizeOf(c.links[n+1:]) {
		n++
	}
	return n
}
