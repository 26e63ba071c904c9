package store

import (
	"bytes"
	"cmp"
	"context"
	"errors"
	"fmt"
	"io"
	"math"
	"slices"

	"github.com/synql-go/synql/compensation"
	"github.com/synql-go/synql/compute"
	"github.com/synql-go/synql/internal/history"
	"github.com/synql-go/synql/internal/paged"
	"github.com/synql-go/synql/internal/plan/evidence"
	"github.com/synql-go/synql/internal/schema"
	"github.com/synql-go/synql/internal/sqlite"
	"github.com/synql-go/synql/internal/value"
	"github.com/synql-go/synql/replicated"
	"github.com/synql-go/synql/replicated/mergetype"
)

// These methods make a File the Store of package exchange, which documents them.

// Version seals the application's writes, and returns what the replica has.
func (f *File) Version(ctx context.Context) (replicated.Version, error) {
	s, err := f.summarised(ctx, true)
	if err != nil {
		return nil, err
	}
	return s.Version(), nil
}

// SealedVersion is Version without the application's latest writes. It does not write.
func (f *File) SealedVersion(ctx context.Context) (replicated.Version, error) {
	return f.Want(ctx, nil)
}

// Want returns what to give to the Export of a replica at version theirs.
func (f *File) Want(ctx context.Context, theirs replicated.Version) (replicated.Version, error) {
	s, err := f.summarised(ctx, false)
	if err != nil {
		return nil, err
	}
	return s.Want(theirs), nil
}

// Export writes the delta that want does not cover.
func (f *File) Export(ctx context.Context, want replicated.Version, compress bool, w io.Writer) (rows int, err error) {
	var staged spool
	defer staged.discard()
	first := io.Writer(&staged)
	if !compress {
		first = w // the other end is a file's Import in this process, which only stages
	}
	err = f.Peek(beginErrand(ctx, true), func(tx *Tx) (err error) {
		rows, err = tx.State.Export(want, compress, first)
		return err
	})
	if err == nil && compress {
		_, err = io.Copy(w, f.reporting("sending", staged.reader(), staged.size))
	}
	return rows, err
}

type nearbyKey struct{}

// Nearby marks a sync of two Files. A large delta is then merged while it arrives: its
// sender has taken its snapshot by then, and waits for nothing but its disk.
func Nearby(ctx context.Context) context.Context { return context.WithValue(ctx, nearbyKey{}, true) }

// headStart is how much of such a delta comes before the merge begins.
const headStart = 256 << 10

// Import stages a delta, then merges it in one transaction.
func (f *File) Import(ctx context.Context, r io.Reader) (rows int, err error) {
	var staged spool
	defer staged.discard()
	if ctx.Value(nearbyKey{}) != nil {
		staged.fill(r, headStart)
	} else {
		staged.fill(f.reporting("receiving", r, 0), math.MaxInt64)
	}
	size, err := staged.state()
	if err != nil {
		return 0, err
	}
	ctx = beginErrand(ctx, true)
	if _, background := errandOf(ctx); background {
		// Several members may have brought the same changes.
		if s := f.current(false); s != nil && s.Covers(staged.reader()) {
			return 0, nil
		}
	}
	f.giveWay(ctx)
	erase := false
	err = f.Update(ctx, func(tx *Tx) (err error) {
		rows, err = tx.Merge(f.reporting("merging", staged.reader(), size))
		erase = tx.owesErasure()
		return cmp.Or(staged.whole(), err)
	})
	if err == nil && erase {
		err = unlessLocked(f.erase(ctx))
	}
	if ahead, ok := errors.AsType[aheadError](err); ok {
		return 0, f.putOff(ctx, ahead)
	}
	// A row that was written while triggers were off would be in the way of every later merge too.
	if errors.Is(err, sqlite.ErrDuplicate) && f.Rescan(ctx) == nil {
		err = fmt.Errorf("%w; any rows that were written while triggers were off are now recorded, so sync again", err)
	}
	return rows, err
}

// Merge joins a delta into the state and brings the tables in line. It returns how many rows' tuples changed.
func (tx *Tx) Merge(delta io.Reader) (rows int, err error) {
	e, err := tx.Engine()
	if err != nil {
		return 0, err
	}
	tx.log(history.Entry{Kind: history.Command})
	changed, before := &paged.Set[compute.Num]{}, tx.State.Version()
	registers, restoreVersion := len(tx.State.ChangedRegisters()), tx.keepVersionRows()
	if err := tx.hearUnheard(); err != nil {
		return 0, err
	}
	err = tx.State.Merge(delta, func(tuple *replicated.Tuple, former []replicated.Cell) {
		rows++
		changed.Add(tuple.Num)
		if former != nil {
			before := &replicated.Tuple{Num: tuple.Num, ID: tuple.ID, Cells: former}
			noteReplaced(e, tuple, before)
			e.NotePlace(tuple, before)
		}
		e.Touch(tuple)
	})
	merged := tx.State.ChangedRegisters()[registers:]
	if err == nil {
		err = tx.refuseAhead(merged, e.Model)
	}
	if err != nil {
		return 0, err
	}
	like := history.Entry{Kind: history.Merge, Writer: soleAuthor(before, tx.State.Version())}
	if !tx.IsReader() {
		history.Yield(e, changed)
	}
	// A choice that has come with the rows may end the reference that seems to restore a parent.
	rechosen := slices.ContainsFunc(merged, func(r replicated.Register) bool { return r.Space == schema.Space })
	if e.Compute(); !tx.IsReader() && !rechosen {
		compensation.BringBackChildren(e)
	}
	e.Apply()
	tx.log(like)
	restoreVersion()
	if err = tx.Hooks.Merged(); err == nil {
		err = tx.followSettings()
	}
	if err == nil && rechosen && !tx.IsReader() {
		compensation.BringBackChildrenOf(e, changed)
		e.Apply()
	}
	if err == nil && slices.ContainsFunc(merged, func(r replicated.Register) bool { return r.Space == objectSpace }) {
		err = tx.makeObjects()
	}
	if err == nil {
		tx.log(like)
		tx.doubts = append(tx.doubts, evidence.ListDoubts(e, changed, before)...)
	}
	return rows, err
}

// noteReplaced lists a merge type's value that was edited here, where a whole other value has won over it, or over a part of a map.
func noteReplaced(e *compute.Engine, tuple, former *replicated.Tuple) {
	t := e.TableOf(tuple)
	if t == nil {
		return
	}
	own := func(writer uint64) bool { return e.State.Owns(replicated.WriterID(writer)) }
	for column, merge := range t.Types {
		if merge == nil {
			continue
		}
		cells := former.Field(t.Fields[column][0])
		if len(cells) == 0 {
			continue
		}
		latest := slices.MaxFunc(cells, func(a, b replicated.Cell) int { return int(min(max(a.Time-b.Time, -1), 1)) })
		knew := func(c replicated.Cell) bool { return c.Writer != latest.Writer && c.Covers(latest.Dot) }
		if e.State.Owns(latest.Writer) && !slices.ContainsFunc(tuple.Field(latest.Name), knew) &&
			mergetype.Replaced(merge, e.Parts(t, former, column), e.Parts(t, tuple, column)) {
			latest.Value = e.Field(t, former, column)
			e.State.LoseField(tuple, latest)
		} else if ours, lost := mergetype.Overruled(merge, e.Parts(t, former, column), e.Parts(t, tuple, column), own); lost {
			latest.Value = ours
			e.State.LoseField(tuple, latest)
		}
	}
}

// reporting passes on how much of r has been read.
func (f *File) reporting(task string, r io.Reader, total int64) io.Reader {
	if f.options.Progress == nil {
		return r
	}
	return &counter{r, func(done int64) { f.progress(task, done, total) }, 0}
}

type counter struct {
	io.Reader
	report func(done int64)
	done   int64
}

func (c *counter) Read(p []byte) (int, error) {
	n, err := c.Reader.Read(p)
	c.done += int64(n)
	c.report(c.done)
	return n, err
}

const addressSpace = "address"

// maxRegister bounds what a member can make every replica load at each exchange.
const maxRegister = 1 << 20

func (f *File) setRegister(ctx context.Context, space, key string, v []byte) error {
	if len(v) > maxRegister {
		return fmt.Errorf("a record of %d bytes is over the limit of %d", len(v), maxRegister)
	}
	return f.Update(ctx, func(tx *Tx) error {
		tx.State.SetRegister(space, key, value.OfBlob(string(v)))
		return nil
	})
}

// Records returns the signed admissions and revocations.
func (f *File) Records(ctx context.Context) ([][]byte, error) {
	s, err := f.summarised(ctx, false)
	if err != nil {
		return nil, err
	}
	return s.records, nil
}

// AddRecord commits a record.
func (f *File) AddRecord(ctx context.Context, record []byte) error {
	return f.setRegister(ctx, replicated.Records, replicated.RecordKey(string(record)), record)
}

// Addresses returns each member's register. In the background it returns those
// that were last read, since dialling is no reason to touch the file.
func (f *File) Addresses(ctx context.Context) (_ map[string][]byte, err error) {
	s := f.summary.Load()
	if _, background := errandOf(ctx); s == nil || !background {
		if s, err = f.summarised(ctx, false); err != nil {
			return nil, err
		}
	}
	return s.addresses, nil
}

// SetAddresses commits a member's register.
func (f *File) SetAddresses(ctx context.Context, member string, addresses []byte) error {
	ctx = beginErrand(ctx, false)
	if s, err := f.summarised(ctx, false); err != nil || bytes.Equal(s.addresses[member], addresses) {
		return err
	}
	return f.setRegister(ctx, addressSpace, member, addresses)
}
