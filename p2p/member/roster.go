package member

import (
	"bytes"
	"cmp"
	"context"
	"fmt"
	"maps"
	"slices"
	"strings"

	"github.com/libp2p/go-libp2p/core/peer"

	"github.com/synql-go/synql/replicated"
)

// Roster is who belongs to a database. It is a function of the set of records,
// which has no order, so it cannot ask which of two came first:
//
//   - A revocation counts if its signer was ever admitted as an admin. Two
//     admins who revoke each other are both out.
//   - An admission counts if its signer is an admin; or was one, and every
//     revocation of the signer keeps it.
//   - Of a member's admissions, the one with the highest role stands.
type Roster struct {
	database replicated.DatabaseID
	founder  peer.ID
	records  []*record
	members  map[peer.ID]Member
	basis    map[peer.ID]*record // the admission that stands
	renames  map[peer.ID]uint64  // the count of the renaming that stands
	valid    []*record           // every admission that counts
}

// Store is the part of a replica that holds its membership. exchange.Store documents the methods.
type Store interface {
	DatabaseID() replicated.DatabaseID
	Founder() string
	Records(ctx context.Context) ([][]byte, error)
	AddRecord(ctx context.Context, record []byte) error
}

// ReadRoster verifies the store's records, and ignores those that fail.
func ReadRoster(ctx context.Context, store Store) (*Roster, error) {
	raw, err := store.Records(ctx)
	if err != nil {
		return nil, err
	}
	return NewRoster(store, raw)
}

// NewRoster is ReadRoster for records that have been read already.
func NewRoster(store Store, raw [][]byte) (*Roster, error) {
	founder, err := peer.Decode(store.Founder())
	if err != nil {
		return nil, fmt.Errorf("read the founder's id: %w", err)
	}
	return (&Roster{database: store.DatabaseID(), founder: founder}).With(raw), nil
}

// With returns the roster of r's records and those of raw.
func (r *Roster) With(raw [][]byte) *Roster {
	records := slices.Clone(r.records)
	have := make(map[string]bool, len(records))
	for _, rec := range records {
		have[string(rec.raw)] = true
	}
	for _, data := range raw {
		if !have[string(data)] {
			if rec := parseRecord(r.database, data); rec != nil {
				records, have[string(data)] = append(records, rec), true
			}
		}
	}
	if r.members != nil && len(records) == len(r.records) {
		return r
	}
	slices.SortFunc(records, func(a, b *record) int { return bytes.Compare(a.raw, b.raw) })
	next := &Roster{database: r.database, founder: r.founder, records: records}
	next.decideMembers()
	return next
}

// decideMembers applies the rules of Roster to the records.
func (r *Roster) decideMembers() {
	revocations := map[peer.ID][]*record{}
	everAdmitted, _ := r.followAdmissions(func(*record) bool { return true })
	for _, rec := range r.records {
		if basis := everAdmitted[rec.signer]; rec.Revokes && (rec.signer == r.founder || basis != nil && basis.Role == Admin) {
			revocations[rec.member] = append(revocations[rec.member], rec)
		}
	}
	r.basis, r.valid = r.followAdmissions(func(admission *record) bool {
		drops := func(revocation *record) bool { return !slices.Contains(revocation.Keeps, admission.digest) }
		return !slices.ContainsFunc(revocations[admission.signer], drops)
	})
	r.members = map[peer.ID]Member{r.founder: {ID: r.founder.String(), Name: "founder", Role: Admin, Revoked: revocations[r.founder] != nil}}
	for id, basis := range everAdmitted {
		revoked := revocations[id] != nil
		if standing := r.basis[id]; standing != nil {
			basis = standing
		} else if !revoked {
			continue
		}
		role := basis.Role
		if id == r.founder {
			role = Admin
		}
		r.members[id] = Member{ID: id.String(), Name: basis.Name, Role: role, Revoked: revoked}
	}
	r.followRenamings()
}

// followAdmissions walks the admissions that count, breadth first from the founder.
func (r *Roster) followAdmissions(counts func(*record) bool) (basis map[peer.ID]*record, valid []*record) {
	bySigner := map[peer.ID][]*record{}
	for _, rec := range r.records {
		if !rec.Revokes && rec.Renames == 0 && counts(rec) {
			bySigner[rec.signer] = append(bySigner[rec.signer], rec)
		}
	}
	basis = map[peer.ID]*record{}
	for admins := []peer.ID{r.founder}; len(admins) > 0; admins = admins[1:] {
		admissions := bySigner[admins[0]]
		delete(bySigner, admins[0])
		valid = append(valid, admissions...)
		for _, rec := range admissions {
			if old := basis[rec.member]; old == nil || rec.Role > old.Role {
				basis[rec.member] = rec
			}
			if rec.Role == Admin {
				admins = append(admins, rec.member)
			}
		}
	}
	return basis, valid
}

// Chain returns the admissions that lead from the founder to id.
func (r *Roster) Chain(id peer.ID) [][]byte {
	var chain [][]byte
	for id != r.founder && r.basis[id] != nil {
		chain, id = append(chain, r.basis[id].raw), r.basis[id].signer
	}
	return chain
}

// Records returns all that the roster was made from.
func (r *Roster) Records() [][]byte {
	raw := make([][]byte, len(r.records))
	for i, rec := range r.records {
		raw[i] = rec.raw
	}
	return raw
}

// Revocations returns the records that show a member to be revoked.
func (r *Roster) Revocations(id peer.ID) (raw [][]byte) {
	for _, rec := range r.records {
		if rec.Revokes && rec.member == id {
			raw = append(append(raw, r.Chain(rec.signer)...), rec.raw)
		}
	}
	return raw
}

// Active returns a member that is not revoked.
func (r *Roster) Active(id peer.ID) (Member, error) {
	switch m, ok := r.members[id]; {
	case !ok:
		return m, ErrNotMember
	case m.Revoked:
		return m, ErrRevoked
	default:
		return m, nil
	}
}

// CheckAdmin says why the holder of key cannot admit or revoke.
func (r *Roster) CheckAdmin(key *Key) error {
	m, err := r.Active(key.id)
	if err == nil && m.Role != Admin {
		return ErrNotAdmin
	}
	return err
}

// Members lists all, the revoked too, by name.
func (r *Roster) Members() []Member {
	return slices.SortedFunc(maps.Values(r.members), func(a, b Member) int {
		return cmp.Or(cmp.Compare(a.Name, b.Name), cmp.Compare(a.ID, b.ID))
	})
}

// Get returns the member with this id.
func (r *Roster) Get(id string) (Member, bool) {
	parsed, _ := peer.Decode(id) // no member has the empty id
	m, ok := r.members[parsed]
	return m, ok
}

// Find returns the member with this name or id. A name that was given again
// after a revocation means its present holder.
func (r *Roster) Find(name string) (Member, error) {
	if m, ok := r.Get(name); ok {
		return m, nil
	}
	var found Member
	var ids []string
	for _, m := range r.Members() {
		if m.Name == name && !m.Revoked {
			found, ids = m, append(ids, m.ID)
		} else if m.Name == name && ids == nil {
			found = m
		}
	}
	switch {
	case len(ids) > 1:
		return Member{}, fmt.Errorf("several members are named %q; use one of their ids: %s", name, strings.Join(ids, ", "))
	case found.ID == "":
		return Member{}, fmt.Errorf("%q is %w", name, ErrNotMember)
	}
	return found, nil
}

// Founding returns the record by which the founder admits itself, to have a name.
func (k *Key) Founding(database replicated.DatabaseID, name Name) []byte {
	return k.record(database, statement{Member: []byte(k.id), Name: name.Text, Role: Admin})
}

// Admission returns the record by which admin admits a member. One that is admitted again keeps its name.
func (r *Roster) Admission(admin *Key, member string, name Name, role Role) ([]byte, error) {
	if err := r.CheckAdmin(admin); err != nil {
		return nil, err
	}
	id, err := peer.Decode(member)
	if err != nil {
		return nil, fmt.Errorf("read the member's id: %w", err)
	}
	if len(r.Chain(admin.id)) >= MaxChain {
		return nil, fmt.Errorf("this admin is %d admissions away from the founder; ask an earlier one", MaxChain)
	}
	s := statement{Member: []byte(id), Role: role}
	if basis := r.basis[id]; basis != nil {
		s.Name = basis.Name
	} else if s.Name, err = r.FreeName(name); err != nil {
		return nil, err
	}
	return admin.record(r.database, s), nil
}

// Revocation returns the record by which admin revokes a member. Those whom
// the member admitted, as far as r knows, stay.
func (r *Roster) Revocation(admin *Key, member Member) ([]byte, error) {
	if err := r.CheckAdmin(admin); err != nil {
		return nil, err
	}
	id, err := peer.Decode(member.ID)
	if err != nil {
		return nil, fmt.Errorf("read the member's id: %w", err)
	}
	if id == admin.id {
		return nil, fmt.Errorf("%q cannot revoke itself; ask another admin", member.Name)
	}
	s := statement{Member: []byte(id), Revokes: true}
	for _, rec := range r.valid {
		if rec.signer == id {
			s.Keeps = append(s.Keeps, rec.digest)
		}
	}
	return admin.record(r.database, s), nil
}
