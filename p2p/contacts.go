package p2p

import (
	"bytes"
	"errors"
	"sync"

	"github.com/libp2p/go-libp2p/core/peer"

	"github.com/synql-go/synql/p2p/internal/codec"
	"github.com/synql-go/synql/p2p/member"
)

// contacts keeps a node's notes in memory between flushes.
type contacts struct {
	key   *member.Key
	dirty signal

	mu      sync.Mutex
	notes   map[peer.ID]member.Contact
	changed map[peer.ID]bool
}

func newContacts(key *member.Key) *contacts {
	return &contacts{key: key, dirty: newSignal(), notes: map[peer.ID]member.Contact{}, changed: map[peer.ID]bool{}}
}

func (c *contacts) get(id peer.ID) member.Contact {
	c.mu.Lock()
	defer c.mu.Unlock()
	return c.load(id)
}

func (c *contacts) load(id peer.ID) member.Contact {
	if _, ok := c.notes[id]; !ok {
		c.notes[id] = c.key.Contact(id.String())
	}
	return c.notes[id]
}

func (c *contacts) update(id peer.ID, change func(*member.Contact)) {
	c.mu.Lock()
	defer c.mu.Unlock()
	note := c.load(id)
	before := codec.Encode(note)
	if change(&note); bytes.Equal(before, codec.Encode(note)) {
		return // a member that stays away costs no writes
	}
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
		err = errors.Join(err, c.key.SaveContact(id, note))
	}
	clear(c.changed)
	return err
}
