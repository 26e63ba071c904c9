package store

import (
	"cmp"
	"context"
	"sync"
	"sync/atomic"
	"time"

	"github.com/synql-go/synql/internal/sqlite"
)

// Pace is how work that nobody is waiting for keeps out of the application's way.
//
// SQLite fails a transaction that has read, and then wants to write, if another
// connection is writing or has committed meanwhile. No busy timeout helps. So
// background work waits for a pause: the file has been still for a moment, and no
// transaction is open. If none comes, the work becomes overdue and takes the first
// gap between two transactions. A short window then opens, in which all that was
// waiting is done together, so that the application is disturbed only once.
type Pace struct {
	// Eager does not wait for pauses while a peer is connected.
	Eager bool
	// Alone reports whether no peer is connected. Work then waits for a longer
	// pause, is never overdue, and does not seal.
	Alone func() bool
	// Waiting is told when work has begun to wait for long, and when none does any more.
	Waiting func(bool)
}

const (
	pauseLength = 250 * time.Millisecond
	lonePause   = 1500 * time.Millisecond
	overdue     = 9 * time.Second
	// A reader of a WAL file that never lets go, such as a forgotten cursor, is waited for this long.
	longOverdue  = 11 * time.Second
	windowLength = 500 * time.Millisecond
	// longWait is how far past a pause's length a wait must last to be told.
	longWait = 750 * time.Millisecond
	// pausePatience bounds the wait for a lock that was taken just as a pause
	// began. Meanwhile a commit of ours keeps the application from reading.
	pausePatience = time.Second
	// A write that has taken no longer than this starts over if a transaction has begun meanwhile.
	yieldWithin = 50 * time.Millisecond
	// courtesy is how long a sync that somebody asked for waits for an open transaction.
	courtesy = time.Second
)

// errand is one call's background work, which may take several transactions.
type errand struct {
	*Pace
	hurried *atomic.Bool
	began   time.Time // zero until a method has taken it up
	// transfer is set for the export or import of an exchange that is under way.
	transfer bool
}

type errandKey struct{}

// InBackground returns a context under which a File's methods keep to a pace.
func InBackground(ctx context.Context, pace Pace) context.Context {
	return context.WithValue(ctx, errandKey{}, errand{Pace: &pace, hurried: new(atomic.Bool)})
}

// OneErrand is InBackground for calls that share one wait, which begins now.
func OneErrand(ctx context.Context, pace Pace) context.Context {
	return beginErrand(InBackground(ctx, pace), false)
}

// Hurryable returns a context like ctx, and a function after which work under it no longer waits for pauses.
func (*File) Hurryable(ctx context.Context) (_ context.Context, hurry func()) {
	e, _ := ctx.Value(errandKey{}).(errand)
	e.hurried = new(atomic.Bool)
	return context.WithValue(ctx, errandKey{}, e), func() { e.hurried.Store(true) }
}

func errandOf(ctx context.Context) (e errand, background bool) {
	e, _ = ctx.Value(errandKey{}).(errand)
	return e, e.Pace != nil && !e.hurried.Load()
}

// beginErrand makes the transactions under the context that it returns share one wait.
func beginErrand(ctx context.Context, transfer bool) context.Context {
	e, background := errandOf(ctx)
	if !background || !e.began.IsZero() {
		return ctx
	}
	e.began, e.transfer = time.Now(), transfer
	return context.WithValue(ctx, errandKey{}, e)
}

// pauses is what the errands of one File share.
type pauses struct {
	mu             sync.Mutex
	opened, closes time.Time // of the last window
	waiters        int
}

// window returns when the window opened, and whether it still is open.
func (p *pauses) window() (opened time.Time, open bool) {
	p.mu.Lock()
	defer p.mu.Unlock()
	return p.opened, time.Now().Before(p.closes)
}

// hold opens a window, or keeps one open, for its full length from now.
func (p *pauses) hold() {
	p.mu.Lock()
	defer p.mu.Unlock()
	now := time.Now()
	if now.After(p.closes) {
		p.opened = now
	}
	p.closes = now.Add(windowLength)
}

// extend keeps the last window open for as much longer as work in it has taken.
func (p *pauses) extend(by time.Duration) {
	p.mu.Lock()
	defer p.mu.Unlock()
	p.closes = p.closes.Add(by)
}

func (p *pauses) countWaiter(e errand, change int) {
	p.mu.Lock()
	defer p.mu.Unlock()
	if p.waiters += change; p.waiters == max(0, change) {
		e.Waiting(change > 0)
	}
}

// mayWork decides whether an errand can use the file now. If not, it says when to ask again.
// The caller has the turn, so that no lock of this File's is taken for another's.
func (f *File) mayWork(e errand) (forced bool, retry time.Duration) {
	alone, waited := e.Alone(), time.Since(e.began)
	if e.Eager && !alone {
		return false, 0
	}
	opened, open := f.pauses.window()
	inWindow := open && (e.transfer || e.began.Before(opened))
	pressed := inWindow || !alone && waited >= overdue
	if retry := f.awaitStillness(e, pressed); retry != 0 {
		return false, retry
	}
	switch use := sqlite.UseOf(f.real); {
	case use == sqlite.Unused, use == sqlite.Snapshot && pressed && (inWindow || waited >= longOverdue):
		if pressed && !inWindow {
			f.pauses.hold()
		}
		return pressed, 0
	case pressed && waited < longOverdue:
		return false, time.Millisecond // the gaps may be short
	default:
		return false, watchEvery
	}
}

// awaitStillness says when to ask again, unless the files and their locks have been left alone for long enough.
func (f *File) awaitStillness(e errand, pressed bool) (retry time.Duration) {
	now := f.activity.look()
	switch left := e.pause() - now.still; {
	case pressed:
		return 0
	case left > vigilLength:
		return min(left-vigilLength, pauseLength/5)
	case f.checkpointing.Load(): // its locks are not the application's
		return watchEvery
	case f.vigil.keep(f.real, now.footprint):
		return max(0, e.pause()-f.activity.look().still)
	case f.vigil.watched == 0:
		return watchEvery
	default:
		return time.Microsecond
	}
}

func (e errand) pause() time.Duration {
	if e.Alone() {
		return lonePause
	}
	return pauseLength
}

// inPause calls attempt until it reports no time to wait.
func (f *File) inPause(ctx context.Context, e *errand, attempt func() (retry time.Duration, err error)) error {
	for start, told := e.began, false; ; {
		retry, err := attempt()
		if retry == 0 || err != nil {
			return err
		}
		if !told && time.Since(start) > e.pause()+longWait {
			told = true
			f.pauses.countWaiter(*e, 1)
			defer f.pauses.countWaiter(*e, -1)
		}
		if e.Alone() {
			e.began = time.Now() // only the wait of a peer counts
		} else if time.Since(e.began) > overdue+cmp.Or(f.options.Patience, sqlite.DefaultPatience) {
			return f.fault(sqlite.ErrLocked)
		}
		select {
		case <-time.After(retry):
		case <-ctx.Done():
			return ctx.Err()
		}
	}
}

// giveWay lets a transaction that is open finish, for a moment, before a sync that somebody asked for writes.
func (f *File) giveWay(ctx context.Context) {
	if ctx.Value(errandKey{}) != nil {
		return // it waits for a pause anyway, or is in a hurry
	}
	end := time.Now().Add(min(courtesy, cmp.Or(f.options.Patience, courtesy)/4))
	for sqlite.UseOf(f.real) != sqlite.Unused && time.Now().Before(end) && ctx.Err() == nil {
		time.Sleep(2 * time.Millisecond)
	}
}
