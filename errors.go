package synql

import (
	"errors"

	"github.com/synql-go/synql/antidote"
	"github.com/synql-go/synql/compensation"
	"github.com/synql-go/synql/internal/history"
	"github.com/synql-go/synql/internal/plan"
	"github.com/synql-go/synql/internal/schema"
	"github.com/synql-go/synql/internal/sqlite"
	"github.com/synql-go/synql/internal/store"
	"github.com/synql-go/synql/p2p"
	"github.com/synql-go/synql/p2p/exchange"
	"github.com/synql-go/synql/p2p/member"
)

// Causes to tell apart with [errors.Is]. A missing file is [io/fs.ErrNotExist],
// and a clone onto an existing one [io/fs.ErrExist].
var (
	// ErrLocked means that another program held its lock for too long. Try again later.
	ErrLocked = sqlite.ErrLocked
	// ErrReadOnly means that the file or its folder cannot be written.
	ErrReadOnly = sqlite.ErrReadOnly
	// ErrDiskFull means that there was no room, and nothing was changed.
	ErrDiskFull = sqlite.ErrFull
	// ErrDamaged means that the file is corrupt.
	ErrDamaged = sqlite.ErrDamaged
	// ErrNotSQLite means that the file is no SQLite database.
	ErrNotSQLite = sqlite.ErrNotSQLite
	// ErrNotReplica means that the file is a SQLite database that has had no [Init].
	ErrNotReplica = store.ErrNotReplica
	// ErrNeedsRepair means that another program has dropped some of synql's tables. [Replica.Repair] makes them again.
	ErrNeedsRepair = store.ErrNeedsRepair
	// ErrStateLost means that too many of them are gone for that. The way on is [Init] with [InitOptions.Anew].
	ErrStateLost = store.ErrStateLost
	// ErrNewerFormat means that the file, or a choice that a member has made, needs a newer version of synql.
	ErrNewerFormat = store.ErrNewerFormat
	// ErrOtherDatabase means that two replicas do not descend from one [Init].
	ErrOtherDatabase = exchange.ErrOtherDatabase
	// ErrUnreachable means that no member answered, or that the connection was lost. Try again later.
	ErrUnreachable = p2p.ErrUnreachable
	// ErrNotMember means that this replica, or the one named, has not been admitted.
	ErrNotMember = member.ErrNotMember
	// ErrRevoked means that this replica, or the peer, is no longer a member.
	ErrRevoked = member.ErrRevoked
	// ErrNotAdmin means that only an admin can do what was asked.
	ErrNotAdmin = member.ErrNotAdmin
	// ErrInvitation means that an invitation is damaged, used or expired.
	ErrInvitation = member.ErrInvitation
	// ErrProtocol means that one of two peers needs a newer version of synql.
	ErrProtocol = exchange.ErrProtocol
	// ErrUnsupported means that a table cannot be replicated as it is. The message has the ways out.
	ErrUnsupported = schema.ErrUnsupported
	// ErrBadChoice means that [InitOptions] name something that is not there, or cannot be.
	ErrBadChoice = plan.ErrBadChoice
	// ErrNoSuchConflict means that an id is not that of a present [Conflict].
	ErrNoSuchConflict = errors.New("no such conflict")
	// ErrNoSuchChange means that an id is not that of a [LogEntry] which the log still has.
	ErrNoSuchChange = history.ErrNoSuchChange
	// ErrStillInConflict means that [Replica.Restore] needs other values.
	ErrStillInConflict = compensation.ErrStillInConflict
	// ErrRetry means that a transaction was refused for now, and left nothing: a
	// holder is out of reach or busy, or a result that was already returned has changed.
	ErrRetry = antidote.ErrRetry
	// ErrConstraint means that a transaction would break a constraint, and left nothing.
	ErrConstraint = sqlite.ErrConstraint
	// ErrClosed means that the replica has been closed.
	ErrClosed = store.ErrClosed
)
