package member

import (
	"cmp"
	"errors"
	"fmt"
	"strings"
	"unicode"
	"unicode/utf8"

	"github.com/libp2p/go-libp2p/core/peer"

	"github.com/synql-go/synql/p2p/internal/codec"
)

// Name is what a new member asks to be called.
type Name struct {
	Text string `cbor:"1,keyasint"`
	// Exact refuses a name that is taken, in place of adding a number to it.
	Exact bool `cbor:"2,keyasint,omitempty"`
}

// NameLike returns a valid name that is close to text, and not exact.
func NameLike(text string) Name {
	runes := []rune(strings.TrimLeft(codec.Printable(text), "/ "))
	const roomForNumber = 8
	return Name{Text: cmp.Or(strings.TrimSpace(string(runes[:min(len(runes), maxName-roomForNumber)])), "replica")}
}

// FreeName returns the name that a new member would get.
func (r *Roster) FreeName(name Name) (string, error) {
	if err := CheckName(name.Text); err != nil {
		return "", err
	}
	taken := map[string]bool{}
	for _, m := range r.members {
		taken[m.Name] = taken[m.Name] || !m.Revoked
	}
	text := name.Text
	if taken[text] && name.Exact {
		return "", fmt.Errorf("a member is already named %q; choose another name", text)
	}
	for n := 2; taken[text]; n++ {
		text = fmt.Sprintf("%s-%d", NameLike(name.Text).Text, n)
	}
	return text, nil
}

// CheckName says why a member cannot have this name.
func CheckName(name string) error {
	unprintable := func(r rune) bool { return !unicode.IsPrint(r) }
	if name == "" || name != strings.TrimSpace(name) || name[0] == '/' || utf8.RuneCountInString(name) > maxName ||
		!utf8.ValidString(name) || strings.ContainsFunc(name, unprintable) {
		return fmt.Errorf("%q cannot be a member's name: use 1 to %d printable characters, with no space at either end and no / first",
			codec.Printable(name), maxName)
	}
	return nil
}

// followRenamings gives each member its latest name from itself or from an admin who is not revoked.
func (r *Roster) followRenamings() {
	r.renames = map[peer.ID]uint64{}
	for _, rec := range r.records {
		m, known := r.members[rec.member]
		signer := r.members[rec.signer]
		if known && !rec.Revokes && rec.Renames > r.renames[rec.member] && (rec.signer == rec.member || signer.Role == Admin && !signer.Revoked) {
			m.Name = rec.Name
			r.members[rec.member], r.renames[rec.member] = m, rec.Renames
		}
	}
}

// Renaming returns the record by which the holder of key gives itself, or as an admin another member, a new name.
func (r *Roster) Renaming(key *Key, m Member, name string) ([]byte, error) {
	id, err := peer.Decode(m.ID)
	if err != nil {
		return nil, fmt.Errorf("read the member's id: %w", err)
	}
	if _, err := r.Active(id); err != nil {
		return nil, err
	}
	if id == key.id && m.Role == Reader {
		return nil, errors.New("nothing that a reader writes reaches the others; ask an admin to rename it")
	}
	if err := r.CheckAdmin(key); id != key.id && err != nil {
		return nil, err
	}
	if _, err := r.FreeName(Name{Text: name, Exact: true}); err != nil {
		return nil, err
	}
	return key.record(r.database, statement{Member: []byte(id), Name: name, Role: Reader, Renames: r.renames[id] + 1}), nil
}
