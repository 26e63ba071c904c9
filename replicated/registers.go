package replicated

import (
	"crypto/sha256"
	"iter"
	"strings"
	"time"

	"github.com/synql-go/synql/internal/value"
)

// Register is a last-writer-wins value under a key. NULL counts as absent.
type Register struct {
	Space, Key string
	Value      value.Value
}

// Registers hold what replicates besides rows: the choices made at init, the
// members, and so on. Each is a tuple of one cell, mirrored in _synql_register
// so that it can be listed, and read by triggers.

const (
	registerPrefix = "\x00"
	// Records is the space whose keys are the hashes of their values, so that
	// nobody can overwrite one.
	Records = "record"
)

// RecordKey returns the key of a value in the space Records.
func RecordKey(record string) string {
	sum := sha256.Sum256([]byte(record))
	return string(sum[:])
}

func registerID(space, key string) ID { return DerivedID(0, []byte(space+"\x00"+key)) }

// Register returns a register's value.
func (s *State) Register(space, key string) value.Value {
	return s.conn.Value("SELECT value FROM _synql_register WHERE space = ? AND key = ?", value.OfText(space), value.OfBlob(key))
}

// Registers yields the keys and values of a space, in key order.
func (s *State) Registers(space string) iter.Seq2[string, value.Value] {
	return func(yield func(string, value.Value) bool) {
		for row := range s.conn.Rows("SELECT key, value FROM _synql_register WHERE space = ? ORDER BY key", value.OfText(space)) {
			if !yield(row.Text(0), row.Value(1)) {
				return
			}
		}
	}
}

// RegistersUnder returns the registers whose keys have a prefix, by the rest of their keys.
// The prefix must not end in the byte 0xff.
func (s *State) RegistersUnder(space, prefix string) map[string]value.Value {
	found, end := map[string]value.Value{}, []byte(prefix)
	end[len(end)-1]++
	for row := range s.conn.Rows("SELECT key, value FROM _synql_register WHERE space = ? AND key >= ? AND key < ?",
		value.OfText(space), value.OfBlob(prefix), value.OfBlob(string(end))) {
		found[row.Text(0)[len(prefix):]] = row.Value(1)
	}
	return found
}

// SetRegister writes a register, unless it has that value.
func (s *State) SetRegister(space, key string, v value.Value) {
	if s.Register(space, key) != v {
		t := s.Tuple(s.Name(registerPrefix+space), registerID(space, key))
		s.Set(t, Born, key, v, max(time.Now().UnixMicro(), s.forgottenUntil(space, key)+1))
		s.Put(t)
	}
}

// ChangedRegisters returns what has been written or merged since Open, in order.
func (s *State) ChangedRegisters() []Register { return s.registers }

// IsRow reports whether a tuple belongs to a table and not to a register.
func (s *State) IsRow(t *Tuple) bool { return !strings.HasPrefix(s.Text(t.Table), registerPrefix) }

// wellFormed reports whether a register's tuple is the one that its key names.
func (s *State) wellFormed(t *Tuple) bool {
	space, ok := strings.CutPrefix(s.Text(t.Table), registerPrefix)
	if !ok {
		return t.ID.Time() != 0 && int(t.Table) >= len(builtinNames) // or it could take a register's place, or pass for compressed
	}
	if len(t.Cells) != 1 || t.Cells[0].Name != Born {
		return false
	}
	c := t.Cells[0]
	return t.ID == registerID(space, c.Key) && (space != Records || c.Value.Kind == value.Blob && c.Key == RecordKey(c.Value.S))
}

func (s *State) mirror(t *Tuple) {
	space, ok := strings.CutPrefix(s.Text(t.Table), registerPrefix)
	if !ok {
		return
	}
	c := t.Cells[0]
	s.registers = append(s.registers, Register{space, c.Key, c.Value})
	if c.Value.IsNull() {
		s.conn.Exec("DELETE FROM _synql_register WHERE space = ? AND key = ?", value.OfText(space), value.OfBlob(c.Key))
	} else {
		s.conn.Exec("REPLACE INTO _synql_register VALUES (?, ?, ?)", value.OfText(space), value.OfBlob(c.Key), c.Value)
	}
}
