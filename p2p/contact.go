package p2p

import (
	"errors"
	"os"
	"sync"
	"time"

	"github.com/libp2p/go-libp2p/core/peer"

	"github.com/synql-go/synql/replicated"
)

// Contact is what a replica last heard of a member. It stays out of the
// database, so that a sync with nothing to say writes nothing there.
type Contact struct {
	Seen    int64              `cbor:"1,keyasint,omitempty"` // Unix milliseconds of the last exchange that succeeded
	Version replicated.Version `cbor:"2,keyasint,omitempty"` // the least that it had then
	Error   string             `cbor:"3,keyasint,omitempty"` // why the last one failed, if it did
	Address []byte             `cbor:"4,keyasint,omitempty"` // where it last answered a dial
}

// Contact returns what k's replica has noted of a member, in any process.
func (k *Key) Contact(member string) Contact {
	data, err := os.ReadFile(k.file("contacts", member))
	if err != nil {
		return Contact{}
	}
	c, _ := decode[Contact](data) // a damaged note is as good as none
	return c
}

// Saw notes an exchange with a member's file.
func (k *Key) Saw(member string, version replicated.Version) error {
	id, err := peer.Decode(member)
	if err != nil {
		return err
	}
	c := k.Contact(id.String())
	c.succeeded(version)
	return k.note(id, c)
}

func (k *Key) note(id peer.ID, c Contact) error {
	return writeFile(k.file("contacts", id.String()), encode(c), false)
}

func (c *Contact) succeeded(version replicated.Version) {
	c.Seen, c.Version, c.Error = time.Now().UnixMilli(), version, ""
}

// contacts keeps a node's notes in memory between flushes.
type contacts struct {
	key   *Key
	dirty signal

	mu      sync.Mutex
	notes   map[peer.ID]Contact
	changed map[peer.ID]bool
}

func newContacts(key *Key) *contacts {
	return &contacts{key: key, dirty: newSignal(), notes: map[peer.ID]Contact{}, changed: map[peer.ID]bool{}}
}

func (c *contacts) get(id peer.ID) Contact {
	c.mu.Lock()
	defer c.mu.Unlock()
	return c.load(id)
}

func (c *contacts) load(id peer.ID) Contact {
	if _, ok := c.notes[id]; !ok {
		c.notes[id] = c.key.Contact(id.String())
	}
	return c.notes[id]
}

func (c *contacts) update(id peer.ID, change func(*Contact)) {
	c.mu.Lock()
	defer c.mu.Unlock()
	note := c.load(id)
	change(&note)
	c.notes[id], c.changed[id] = note, true
	c.dirty.raise()
}

func (c *contacts) flush() error {
	c.mu.Lock()
	defer c.mu.Unlock()
	var err error
	for id := range c.changed {
		note := c.notes[id]
		if other := c.key.Contact(id.String()); other.Seen > note.Seen { // another process saw it later
			note.Seen, note.Version = other.Seen, other.Version
		}
		err = errors.Join(err, c.key.note(id, note))
	}
	clear(c.changed)
	return err
}

// signal wakes one waiter, once for any number of raises.
type signal chan struct{}

func newSignal() signal { return make(signal, 1) }

func (s signal) raise() {
	select {
	case s <- struct{}{}:
	default:
	}
}
