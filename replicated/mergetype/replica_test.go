package mergetype

import (
	"crypto/sha256"
	"fmt"
	"slices"
	"testing"

	"github.com/synql-go/synql/internal/value"
)

// world hands out the times and ids of a test's edits.
type world struct {
	tb    testing.TB
	typ   Type
	now   int64
	tick  int64
	edits int
}

// replica keeps one field as the engine does: a last-writer-wins register per part.
type replica struct {
	*world
	writer uint64
	skew   int64
	parts  []Part
}

// replicas returns three replicas of a field that was inserted as first.
func replicas(tb testing.TB, name string, first value.Value) (a, b, c *replica) {
	tb.Helper()
	typ, ok := Named(name)
	if !ok {
		tb.Fatalf("no type %q", name)
	}
	w := &world{tb: tb, typ: typ, now: 1_800_000_000_000_000, tick: 1000}
	a = &replica{world: w, writer: 0xa << 60}
	a.writePlain(first)
	return a, a.copy(0xb << 60), a.copy(0xc << 60)
}

func (r *replica) copy(writer uint64) *replica {
	return &replica{world: r.world, writer: writer, parts: slices.Clone(r.parts)}
}

func (r *replica) shown() value.Value { return r.typ.Render(r.parts) }

func (r *replica) edit() Edit {
	r.now += r.tick
	r.edits++
	sum := sha256.Sum256(fmt.Append(nil, r.edits))
	return Edit{ID: [16]byte(sum[:16]), Time: r.now + r.skew, Writer: r.writer}
}

// write seals the application's write of v, and returns the parts to send.
func (r *replica) write(v value.Value) []Part { return r.seal(v, r.edit()) }

func (r *replica) text(s string) []Part { return r.write(value.OfText(s)) }

func (r *replica) seal(v value.Value, edit Edit) []Part {
	edit.Writer = r.writer
	return r.store(r.typ.Diff(r.parts, v, edit))
}

// writePlain writes as a replica that has not heard of the type.
func (r *replica) writePlain(v value.Value) { r.store([]Part{r.edit().part("", v)}) }

func (r *replica) store(changed []Part) []Part {
	changed = stamp(r.parts, changed)
	r.parts = overwrite(r.parts, changed)
	return changed
}

func (r *replica) pull(from *replica) {
	var newer []Part
	for _, p := range from.parts {
		old, ok := find(r.parts, p.Key)
		if !ok || later(p, old) || !later(old, p) && value.Compare(p.Value, old.Value) > 0 {
			newer = append(newer, p)
		}
	}
	r.parts = overwrite(r.parts, newer)
}

// settle syncs the replicas and returns the value that they all show.
func settle(rs ...*replica) value.Value {
	rs[0].tb.Helper()
	for _, r := range rs[1:] {
		rs[0].pull(r)
	}
	want := rs[0].shown()
	for _, r := range rs[1:] {
		if r.pull(rs[0]); r.shown() != want {
			r.tb.Fatalf("replicas show %v and %v", want, r.shown())
		}
	}
	return want
}

func expect(tb testing.TB, got value.Value, oneOf ...value.Value) {
	tb.Helper()
	if !slices.Contains(oneOf, got) {
		tb.Fatalf("got %v (class %d), want one of %v", got, got.Kind, oneOf)
	}
}

// size counts each part's key and value, and 24 bytes for its stamp and lengths.
func size(parts []Part) int {
	n := 0
	for _, p := range parts {
		n += len(p.Key) + len(p.Value.S) + 24
	}
	return n
}
