package replicated

import (
	"math"

	"github.com/synql-go/synql/internal/value"
)

// Registers are forgotten by their subject, which several may share. The burial of a subject
// counts as a write of NULL to each, at the time of the latest, so a later write stands.

func (s *State) subjectID(space, key string) (ID, bool) {
	if s.Subject == nil {
		return ID{}, false
	}
	subject := s.Subject(space, key)
	if subject == "" {
		return ID{}, false
	}
	// 48 bits will do, as a burial leaves out any id that another subject has.
	id := registerID(registerPrefix+space, subject)
	return ID{id.Hi, id.Lo &^ math.MaxUint32}, true
}

// forgottenUntil returns the time that a write of a register must be after.
func (s *State) forgottenUntil(space, key string) int64 {
	if s.lastOne != 0 {
		if id, ok := s.subjectID(space, key); ok && s.Buried(id) {
			return s.burialOf(id).Time
		}
	}
	return math.MinInt64
}

// ForgetRegisters buries the subjects that chosen accepts. No other replica may be writing their registers.
// With unchanged, the registers say nothing but what their absence would, and the first release can keep them.
func (s *State) ForgetRegisters(space string, chosen func(subject string) bool, unchanged bool) {
	b, ids := &burial{}, map[ID]bool{}
	var staying []ID
	for key := range s.Registers(space) {
		id, ok := s.subjectID(space, key)
		if !ok {
			continue
		}
		if !chosen(s.Subject(space, key)) {
			staying = append(staying, id)
		} else if t := s.Load(s.Find(registerID(space, key))); t != nil {
			ids[id], b.Time, b.horizon = true, max(b.Time, t.Cells[0].Time), b.horizon.with(t.Cells[0].Dot)
		}
	}
	for _, id := range staying {
		delete(ids, id)
	}
	if len(ids) == 0 {
		return
	}
	if b.Dot = s.Dot(); !unchanged {
		b.horizon = b.horizon.with(b.Dot)
	}
	for id := range ids {
		s.dig(id, b)
	}
	s.dropRegisters()
}

// dropRegisters takes out those that have been buried.
func (s *State) dropRegisters() {
	var buried []Register
	for row := range s.conn.Rows("SELECT space, key FROM _synql_register") {
		if space, key := row.Text(0), row.Text(1); s.forgottenUntil(space, key) != math.MinInt64 {
			buried = append(buried, Register{Space: space, Key: key})
		}
	}
	for _, r := range buried {
		if t := s.Load(s.Find(registerID(r.Space, r.Key))); t != nil && t.Cells[0].Time <= s.forgottenUntil(r.Space, r.Key) {
			s.dropRegister(t)
		}
	}
}

func (s *State) dropRegister(t *Tuple) {
	t.Cells[0].Value = value.Value{}
	s.mirror(t)
	s.Drop(t, false)
}
