package synql

import (
	"context"
	"errors"
	"fmt"
	"io/fs"
	"path/filepath"
	"strings"
	"time"

	"github.com/synql-go/synql/antidote"
	"github.com/synql-go/synql/internal/store"
	"github.com/synql-go/synql/internal/value"
	"github.com/synql-go/synql/p2p"
	"github.com/synql-go/synql/p2p/member"
	"github.com/synql-go/synql/replicated"
)

// identity is what a file says of itself.
type identity struct {
	member string
	reader bool
}

// memberKey names the setting that holds a file's member id. A copy has its
// original's, so the id counts only together with a claim on the key.
const memberKey = store.MemberKey

var errNoConfigDir = fmt.Errorf("%w: there is no config folder to keep one in; set HOME", member.ErrNoKey)

func readIdentity(ctx context.Context, file *store.File) (id identity, err error) {
	err = file.Peek(ctx, func(tx *store.Tx) error {
		id = identity{member: tx.Local(memberKey).S, reader: tx.IsReader()}
		return nil
	})
	return id, err
}

func setMember(tx *store.Tx, key *member.Key) { tx.SetLocal(memberKey, value.OfBlob(key.ID())) }

// become makes a file the holder of a key that its roster has admitted, and
// that will be at path.
func become(ctx context.Context, file *store.File, key *member.Key, path string) error {
	roster, err := member.ReadRoster(ctx, file)
	if err != nil {
		return err
	}
	self, ok := roster.Get(key.ID())
	if !ok {
		return fmt.Errorf("%s: its admission did not arrive: %w", path, ErrNotMember)
	}
	if err := key.Save(member.Keyring(file.Home()), realPath(path)); err != nil {
		return fmt.Errorf("%s: keep its key: %w", path, err)
	}
	return file.Update(ctx, func(tx *store.Tx) error {
		setMember(tx, key)
		return tx.SetReader(self.Role == member.Reader)
	})
}

func addRecord(tx *store.Tx, record []byte) {
	tx.State.SetRegister(replicated.Records, replicated.RecordKey(string(record)), value.OfBlob(string(record)))
}

// realPath is what Path will be for the file at path, which need not exist yet.
func realPath(path string) string {
	if resolved, err := filepath.EvalSymlinks(path); err == nil {
		path = resolved
	} else if folder, err := filepath.EvalSymlinks(filepath.Dir(path)); err == nil {
		path = filepath.Join(folder, filepath.Base(path))
	}
	if absolute, err := filepath.Abs(path); err == nil {
		return absolute
	}
	return path
}

// nameFor returns the chosen name, or one after the file.
func nameFor(chosen, path string) member.Name {
	if chosen != "" {
		return member.Name{Text: chosen, Exact: true}
	}
	return member.NameLike(strings.TrimSuffix(filepath.Base(path), filepath.Ext(path)))
}

// found makes key the first member of a new database, and saves it if it can.
func found(tx *store.Tx, key *member.Key, database replicated.DatabaseID, home, path string, name member.Name) (unsaved error) {
	addRecord(tx, key.Founding(database, name))
	setMember(tx, key)
	antidote.Found(tx)
	if home == "" {
		return errNoConfigDir
	}
	return key.Save(member.Keyring(home), realPath(path))
}

// admitLike returns a new key and its admission in the role of a member, if an admin's key is at hand.
func admitLike(file *store.File, roster *member.Roster, like string, name member.Name) (key *member.Key, admission []byte, err error) {
	source, known := roster.Get(like)
	if file.Home() == "" {
		return nil, nil, errNoConfigDir
	}
	admin := member.Keyring(file.Home()).AdminKey(roster, like)
	if !known || source.Revoked || admin == nil {
		return nil, nil, member.ErrNoKey
	}
	key = member.NewKey()
	admission, err = roster.Admission(admin, key.ID(), name, source.Role)
	return key, admission, err
}

// keyOf returns the key of the member that the file says it is, or member.ErrNoKey.
func keyOf(ctx context.Context, file *store.File, self string) (*member.Key, error) {
	if file.Home() == "" {
		return nil, errNoConfigDir
	}
	return member.Keyring(file.Home()).Claim(ctx, self, file.Path(), func(path string) bool {
		other, err := store.ReadLocal(ctx, path, store.Options{Patience: time.Second}, memberKey)
		if err != nil { // one that is locked or read-only may well be the member
			return !errors.Is(err, fs.ErrNotExist) && !errors.Is(err, ErrNotSQLite)
		}
		return other.S == self
	})
}

func (r *Replica) newNode(key *member.Key) *p2p.Node {
	node := p2p.NewNode(r.file, key, r.config.logger)
	node.Grace.Period, node.DialTimeout = r.config.serveWait, r.config.dialTimeout
	return node
}

// node returns the replica as a member. A copy is admitted first, if that can be done here.
func (r *Replica) node(ctx context.Context) (*p2p.Node, error) {
	node, err := r.claimNode(ctx)
	if errors.Is(err, member.ErrNoKey) {
		if failed := r.admitCopy(ctx); failed == nil {
			node, err = r.claimNode(ctx)
		} else if !errors.Is(failed, member.ErrNoKey) {
			return nil, failed
		}
	}
	if errors.Is(err, member.ErrNoKey) {
		err = r.fault(fmt.Errorf("%w: %w; get an invitation from an admin, and sync with that", ErrNotMember, err))
	}
	return node, err
}

// claimNode returns the replica as the member that it is now, or member.ErrNoKey.
func (r *Replica) claimNode(ctx context.Context) (*p2p.Node, error) {
	id, err := readIdentity(ctx, r.file)
	if err != nil {
		return nil, err
	}
	r.nodeMu.Lock()
	defer r.nodeMu.Unlock()
	if r.life.Err() != nil {
		return nil, ErrClosed
	}
	if r.lastNode != nil && r.lastNode.Key().ID() == id.member {
		return r.lastNode, nil
	}
	key, err := keyOf(ctx, r.file, id.member)
	if err != nil {
		return nil, err
	}
	if old := r.lastNode; old != nil {
		r.background.Go(func() { _ = old.Close() }) // the member that it was has nothing to lose
	}
	r.lastNode = r.newNode(key)
	return r.lastNode, nil
}

func (r *Replica) closeNode() error {
	r.nodeMu.Lock()
	node := r.lastNode
	r.nodeMu.Unlock()
	if node == nil {
		return nil
	}
	return node.Close()
}

func (r *Replica) admitCopy(ctx context.Context) error {
	id, err := readIdentity(ctx, r.file)
	if err != nil {
		return err
	}
	if _, err := keyOf(ctx, r.file, id.member); !errors.Is(err, member.ErrNoKey) {
		return err // another call has just admitted it
	}
	roster, err := member.ReadRoster(ctx, r.file)
	if err != nil {
		return err
	}
	key, admission, err := admitLike(r.file, roster, id.member, nameFor("", r.file.Path()))
	if err != nil {
		return err
	}
	return r.file.Update(ctx, func(tx *store.Tx) error {
		if tx.Local(memberKey).S != id.member {
			return nil // likewise
		}
		addRecord(tx, admission)
		setMember(tx, key)
		return key.Save(member.Keyring(r.file.Home()), r.file.Path())
	})
}

// fault names the replica's file in an error, once.
func (r *Replica) fault(err error) error {
	if _, named := errors.AsType[*store.Error](err); err == nil || named {
		return err
	}
	return &store.Error{Path: r.path, Err: err}
}
