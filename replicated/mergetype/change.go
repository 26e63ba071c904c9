package mergetype

import "cmp"

// typed returns the stretch of String that p's writer inserted, up to the end of
// p's last run. Its end is the writer's cursor, or -1.
func (s *sequence) typed(p *page) (from, to int) {
	if p == nil {
		return -1, -1
	}
	run := p.start + p.count - 1
	for run >= p.start && s.ops[run].kind == opDelete {
		run--
	}
	if run < p.start {
		return -1, -1
	}
	run = cmp.Or(s.ops[run].twin, run)
	for i, sp := range s.spans {
		if to += sp.shown(); sp.run != run || sp.to != s.ops[run].length {
			continue
		}
		for from = to; i >= 0 && to-from <= maxRetyped; i-- {
			if sp := s.spans[i]; !sp.deleted && (sp.run == 0 || s.pageOf(sp.run).Writer != p.Writer) {
				break
			}
			from -= s.spans[i].shown()
		}
		return from, to
	}
	return -1, -1
}

// maxRetyped bounds the bytes that retype moves.
const maxRetyped = 32

// retype corrects a guess. A line break typed before two others looks as if it
// was typed after them, until the next letter shows where the cursor is. What was
// typed, old[from:to], is then moved there, so that both are one run.
func retype(hunks []hunk, old string, from, to int, at boundary) []hunk {
	n := to - from
	if len(hunks) != 1 || n == 0 || n > maxRetyped {
		return hunks
	}
	h := hunks[0]
	start := h.from - n
	if h.cut() > 0 || start < 0 || h.from >= from || old[start:from] != old[h.from:to] ||
		!at.in(old, start) || !at.in(old, from) || !at.in(old, to) {
		return hunks
	}
	return []hunk{{start, start, start, h.newTo}, {from, to, to + h.put(), to + h.put()}}
}

// change returns the part that makes String give to.
func (s *sequence) change(to string, g grain, edit Edit) []Part {
	last := s.lastPage(edit.Writer)
	tag := digest(string(edit.ID[:]))
	var ops []op
	at := finger{spans: s.spans}
	old := s.String()
	start, cursor := s.typed(last)
	for _, h := range retype(diff(old, to, g, cursor), old, start, cursor, g.finest()) {
		run := op{length: h.put(), data: tag[:tagSize(h.put())] + to[h.newFrom:h.newTo]}
		if h.cut() == 0 {
			run.target, run.offset = at.gap(h.from)
			ops = append(ops, run)
			continue
		}
		deletions := at.deletions(h.from, h.to)
		ops = append(ops, deletions...)
		if h.put() > 0 {
			run.kind, run.target, run.offset = opReplace, deletions[0].target, deletions[0].offset
			ops = append(ops, run)
		}
	}
	if len(ops) == 0 {
		return nil
	}
	return []Part{s.write(ops, last, edit)}
}

// finger finds places of String among the spans. It only moves forward.
type finger struct {
	spans []span
	place int // of spans[0]
}

// seek moves to the span that shows the byte at place, and returns that byte's offset in its run.
func (f *finger) seek(place int) int {
	for f.place+f.spans[0].shown() <= place {
		f.place, f.spans = f.place+f.spans[0].shown(), f.spans[1:]
	}
	return f.spans[0].from + place - f.place
}

// gap returns the empty gap just after the byte before place.
func (f *finger) gap(place int) (run, offset int) {
	next := f.spans
	if place > 0 {
		offset = f.seek(place-1) + 1
		if sp := f.spans[0]; offset < sp.to || sp.open || len(f.spans) == 1 {
			return sp.run, offset
		}
		next = f.spans[1:]
	}
	if len(next) == 0 {
		return 0, 0
	}
	return next[0].run, next[0].from
}

func (f *finger) deletions(from, to int) (ops []op) {
	for from < to {
		offset := f.seek(from)
		length := min(to-from, f.spans[0].to-offset)
		ops = append(ops, op{kind: opDelete, target: f.spans[0].run, offset: offset, length: length})
		from += length
	}
	return ops
}
