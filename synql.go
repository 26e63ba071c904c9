// Package synql makes an existing SQLite database collaborative, with no server
// and no change to the application.
//
// [Init] makes a file a replica, and [Clone] makes another from it. Any SQLite
// program may then write to either, offline. [Replica.Sync] merges what they
// wrote, into a state in which every UNIQUE, FOREIGN KEY and CHECK holds, and
// [Replica.Conflicts] lists what that cost. [Replica.Serve] keeps replicas in
// step over the network, and [Replica.Invite] lets another machine join.
package synql

import (
	"context"
	"database/sql"
	"errors"
	"fmt"
	"log/slog"
	"os"
	"path/filepath"
	"strings"
	"sync"
	"sync/atomic"
	"time"

	modernc "modernc.org/sqlite"

	"github.com/synql-go/synql/antidote"
	"github.com/synql-go/synql/internal/sqlite"
	"github.com/synql-go/synql/internal/store"
	"github.com/synql-go/synql/p2p"
	"github.com/synql-go/synql/p2p/member"
)

// An Option changes how a file is opened.
type Option func(*config)

type config struct {
	store.Options
	dialTimeout time.Duration // 0 for the usual
	logger      *slog.Logger
	serveWait   time.Duration
}

// WithLogger sends logs to logger. Without it there are none.
func WithLogger(logger *slog.Logger) Option { return func(c *config) { c.logger = logger } }

// WithConfigDir keeps keys and markers in dir, not in the folder "synql" of [os.UserConfigDir].
func WithConfigDir(dir string) Option { return func(c *config) { c.Home = dir } }

// WithLockWait bounds each wait for another program's lock on the file, after
// which a call fails with [ErrLocked]. The default is 15 seconds.
func WithLockWait(wait time.Duration) Option { return func(c *config) { c.Patience = max(wait, 1) } }

// WithServeWait sets how long a call waits for a [Replica.Serve] that may be
// starting, in any process or on another machine, before it takes it that nobody
// serves. The default is 2 seconds. A replica that has waited in vain for another
// member does not wait again for a minute, so working offline is not slow.
func WithServeWait(wait time.Duration) Option { return func(c *config) { c.serveWait = wait } }

// WithProgress tells report how far long work has come. A total of 0 is unknown.
// It may be called from several goroutines, and must not call the replica.
func WithProgress(report func(task string, done, total int64)) Option {
	return func(c *config) { c.Progress = report }
}

func configure(options []Option) config {
	c := config{logger: slog.New(slog.DiscardHandler), serveWait: 2 * time.Second}
	c.Hooks = antidote.Hooks(memberKey)
	c.Served = func(home, path string) bool { return member.Keyring(home).Serves(path) }
	if dir, err := os.UserConfigDir(); err == nil {
		c.Home = filepath.Join(dir, "synql")
	}
	for _, option := range options {
		option(&c)
	}
	c.Waiting = func(path string) { c.logger.Warn("waiting for another program to release its lock", "file", path) }
	c.Behind = func(path string) {
		c.logger.Warn("another replica's program has upgraded; its changes wait until this one's has too", "file", path)
	}
	c.Emptied = func(path, table string, rows int, entry int64) {
		c.logger.Warn("a merge deleted all or most of a table", "file", path, "table", table, "rows", rows, "undo", fmt.Sprintf("synql undo %s %d", path, entry))
	}
	c.Doubted = func(path string, columns []string) {
		c.logger.Warn("a merge renumbered rows whose ids these columns may hold; see synql conflicts", "file", path, "columns", strings.Join(columns, ", "))
	}
	return c
}

// Replica is an open replica. Its methods may be called concurrently, and while
// other programs have the file open.
type Replica struct {
	config config
	path   string // as the user gave it
	file   *store.File
	db     *sql.DB
	aql    *antidote.Manager

	life       context.Context //nolint:containedctx // it ends with Close, and stops background work
	stop       context.CancelFunc
	background sync.WaitGroup
	complaints complaints
	servedPace atomic.Pointer[store.Pace] // of its server, while it has one

	nodeMu   sync.Mutex
	lastNode *p2p.Node // nil until the replica acts as a member
}

// Open opens a file that [Init] or [Clone] has made a replica. One that is
// write-protected is read as it is now, and every call that would write fails with [ErrReadOnly].
func Open(path string, options ...Option) (*Replica, error) {
	return open(context.Background(), path, configure(options))
}

func open(ctx context.Context, path string, c config) (*Replica, error) {
	file, err := store.OpenForReading(ctx, path, c.Options)
	if err != nil && member.IsInvitation(path) { // and it is a secret, so it is not repeated
		return nil, store.MissingError("an invitation stands where a replica's file should; give the file first, or clone the invitation")
	}
	if err != nil {
		return nil, err
	}
	name := fmt.Sprintf("%s&_txlock=immediate&_pragma=busy_timeout(%d)&_pragma=foreign_keys(1)",
		sqlite.DSN(file.DataPath()), sqlite.DefaultPatience.Milliseconds())
	if file.Protected() {
		name += "&_pragma=query_only(1)"
	}
	connector, err := modernc.NewConnector(name)
	if err != nil {
		return nil, errors.Join(err, file.Close())
	}
	r := &Replica{config: c, path: path, file: file, db: sql.OpenDB(collatingConnector{connector, file})}
	r.life, r.stop = context.WithCancel(context.WithoutCancel(ctx))
	r.config.logger = r.complaints.tee(c.logger)
	r.aql = antidote.NewManager(r.life, file, r.node, r.config.logger)
	return r, nil
}

// DB returns the database, for the application's own reads and writes. Its
// connections enforce foreign keys, wait for locks, and take the write lock at
// the start of a transaction that is not read-only. Close closes it.
func (r *Replica) DB() *sql.DB { return r.db }

// Close stops all background work, and closes the file.
func (r *Replica) Close() error {
	r.stop()
	err := r.closeNode()
	r.background.Wait()
	return errors.Join(err, r.db.Close(), r.file.Close())
}
