package store

import (
	"context"
	"errors"
	"fmt"
	"time"

	"github.com/synql-go/synql/internal/sqlite"
	"github.com/synql-go/synql/replicated"
)

// summary is all that the network asks of a replica, deltas aside. Background
// work keeps the last one, and so does not read a file that has not changed.
type summary struct {
	replicated.Knowledge
	records     [][]byte
	addresses   map[string][]byte
	unsealed    bool
	mustUpgrade bool
	forgetsAt   int64
	outline     Outline

	taken time.Time
	files footprint
	// certain is set if any commit that it lacks must change the footprint.
	certain bool
	// outdated is set once this File has committed.
	outdated bool
}

// summaryLife bounds the harm of a file system that is late with its times.
const summaryLife = 20 * time.Second

func (tx *Tx) summarise() *summary {
	s := &summary{Knowledge: tx.State.Knowledge(), addresses: map[string][]byte{}, unsealed: tx.Unsealed(), mustUpgrade: tx.MustUpgrade(), taken: time.Now()}
	s.forgetsAt = tx.forgetsAt()
	for _, v := range tx.State.Registers(replicated.Records) {
		s.records = append(s.records, []byte(v.S))
	}
	for member, v := range tx.State.Registers(addressSpace) {
		s.addresses[member] = []byte(v.S)
	}
	s.outline = tx.outline(s)
	return s
}

func (s *summary) due() bool { return s.forgetsAt <= time.Now().UnixMicro() }

// committed replaces the summary after a write: with the one that it left, or else with none that is current.
func (f *File) committed(left *summary) {
	if left != nil {
		left.files = f.activity.look().footprint
	} else if last := f.summary.Load(); last != nil {
		left = new(*last)
		left.outdated = true
	}
	f.summary.Store(left)
}

// current returns the last summary if it will do, or nil. In a window it must,
// although the application has gone on writing.
func (f *File) current(certain bool) *summary {
	s := f.summary.Load()
	if s == nil || s.outdated {
		return nil
	}
	if opened, open := f.pauses.window(); open && s.taken.After(opened) {
		return s
	}
	if certain && (!s.certain || time.Since(s.taken) > summaryLife) || !s.files.equal(f.activity.look().footprint) {
		return nil
	}
	return s
}

// summarised returns the replica's summary. With seal, the application's writes are in it.
func (f *File) summarised(ctx context.Context, seal bool) (s *summary, err error) {
	ctx = beginErrand(ctx, false)
	e, background := errandOf(ctx)
	if background {
		// One errand looks, and those behind it use what it found.
		select {
		case f.summarising <- struct{}{}:
			defer func() { <-f.summarising }()
		case <-ctx.Done():
			return nil, ctx.Err()
		}
		s = f.current(seal)
	}
	if s == nil {
		err = f.Peek(ctx, func(tx *Tx) error {
			s = tx.summarise()
			// Work that has not waited for a pause may have come between a commit's last write and its end.
			s.files, s.certain = f.before.footprint, f.before.settled && background && !e.Eager
			if tx.Conn.Err() == nil {
				f.summary.Store(s)
			}
			return nil
		})
	}
	if err != nil || !seal || !s.unsealed && !s.due() || background && e.Alone() {
		return s, err
	}
	if f.giveWay(ctx); s.due() {
		err = f.forgetWhenDue(ctx)
	}
	if err == nil {
		err = f.Update(ctx, func(tx *Tx) error {
			s = tx.summarise()
			return nil
		})
	}
	if errors.Is(err, sqlite.ErrFull) { // which would puzzle someone who only takes from this file
		err = &Error{f.path, fmt.Errorf("it has to record its latest writes before it can give them, and %w", sqlite.ErrFull)}
	}
	return s, err
}
