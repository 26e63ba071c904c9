package mergetype

import (
	"cmp"
	"slices"
	"strings"
)

// sequence is a base and the operations on it, as a tree of runs. Each inserted
// run hangs in a gap of an earlier one: before one of its bytes, or at its end.
// An insertion takes a gap in which its writer saw nothing, so what one writer
// types at one place is one subtree, whether typed forwards or backwards, and
// cannot interleave with another's. This is RGA with the left and right children
// of Fugue (Weidner and Kleppmann).
type sequence struct {
	pages []page
	ops   []op   // the base, then each page's
	spans []span // every byte ever inserted, in order
}

type opKind uint8

const (
	opInsert  opKind = iota
	opReplace        // an insertion that stays next to the deleted byte after it
	opDelete
)

// op inserts a run into its target's gap at offset, or deletes from there.
type op struct {
	target int // index in ops
	offset int
	length int
	kind   opKind
	data   string // a tag from the edit's id, then the run
	// The operations on this run, as a list; 0 ends it.
	first, next int
	twin        int // the equal run that stands for this one, if any
}

func (o *op) text() string { return o.data[len(o.data)-o.length:] }

// span is a stretch of a run with no other run inside it.
type span struct {
	run, from, to int
	deleted       bool
	open          bool // it ends the run, and nothing hangs at that end
}

func readSequence(base string, parts []Part) *sequence {
	s := &sequence{}
	s.readPages(base, parts)
	for i := len(s.ops) - 1; i > 0; i-- {
		target := &s.ops[s.ops[i].target]
		s.ops[i].next, target.first = target.first, i
	}
	s.walk()
	return s
}

// visit is the place of the walk within one run.
type visit struct {
	run, offset int
	deletedTo   int
	pending     int // where its operations start in the walk's list
	closed      bool
}

// walk fills in spans. It does not recurse, as typing makes the tree as deep as
// the text is long.
func (s *sequence) walk() {
	s.spans = make([]span, 0, len(s.ops)+len(s.ops)/2)
	stack, pending := []visit{{}}, s.push(nil, 0, 0)
	for len(stack) > 0 {
		v := &stack[len(stack)-1]
		length := s.ops[v.run].length
		if len(pending) == v.pending {
			s.advance(v, length)
			if !v.closed && length > 0 {
				s.spans[len(s.spans)-1].open = true
			}
			stack = stack[:len(stack)-1]
			continue
		}
		i := pending[len(pending)-1]
		pending = pending[:len(pending)-1]
		o := &s.ops[i]
		s.advance(v, min(o.offset, length))
		if o.kind == opDelete {
			v.deletedTo = max(v.deletedTo, v.offset+min(o.length, length-v.offset))
			continue
		}
		v.closed = v.offset == length
		// Two copies of a file that sealed one edit made twins, which count as one run.
		twins := len(pending)
		for twins > v.pending && s.compare(i, pending[twins-1]) == 0 {
			twins--
			s.adopt(i, pending[twins])
		}
		if v.offset == length && twins == v.pending {
			stack = stack[:len(stack)-1]
		}
		stack, pending = append(stack, visit{run: i, pending: twins}), s.push(pending[:twins], i, twins)
	}
}

// push adds the operations on a run to pending, the first of them last.
func (s *sequence) push(pending []int, run, start int) []int {
	for i := s.ops[run].first; i != 0; i = s.ops[i].next {
		pending = append(pending, i)
	}
	if len(pending) > start+1 {
		slices.SortFunc(pending[start:], func(a, b int) int { return cmp.Or(s.compare(b, a), cmp.Compare(b, a)) })
	}
	return pending
}

func (s *sequence) compare(i, j int) int {
	a, b := &s.ops[i], &s.ops[j]
	if a.offset != b.offset {
		return cmp.Compare(a.offset, b.offset)
	}
	return cmp.Or(cmp.Compare(a.kind, b.kind), strings.Compare(a.data, b.data))
}

// adopt moves the operations on twin to run.
func (s *sequence) adopt(run, twin int) {
	s.ops[twin].twin = run
	for i := s.ops[twin].first; i != 0; {
		next := s.ops[i].next
		s.ops[i].next, s.ops[run].first = s.ops[run].first, i
		i = next
	}
}

// advance adds the spans of v's run up to offset.
func (s *sequence) advance(v *visit, offset int) {
	if to := min(v.deletedTo, offset); to > v.offset {
		s.spans, v.offset = append(s.spans, span{run: v.run, from: v.offset, to: to, deleted: true}), to
	}
	if offset > v.offset {
		s.spans, v.offset = append(s.spans, span{run: v.run, from: v.offset, to: offset}), offset
	}
}

func (sp span) shown() int {
	if sp.deleted {
		return 0
	}
	return sp.to - sp.from
}

// String returns the bytes that are not deleted.
func (s *sequence) String() string {
	size := 0
	for _, sp := range s.spans {
		size += sp.shown()
	}
	var b strings.Builder
	b.Grow(size)
	for _, sp := range s.spans {
		if !sp.deleted {
			b.WriteString(s.ops[sp.run].text()[sp.from:sp.to])
		}
	}
	return b.String()
}
