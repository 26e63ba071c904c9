package replicated

import (
	"iter"

	"github.com/synql-go/synql/internal/paged"
	"github.com/synql-go/synql/internal/sqlite"
	"github.com/synql-go/synql/internal/value"
)

// Create makes the tables of an empty state.
func Create(conn *sqlite.Conn) {
	for _, table := range []string{
		`_synql_tuple (num INTEGER PRIMARY KEY, body BLOB NOT NULL)`,
		`_synql_id (space INT, page INT, data BLOB, PRIMARY KEY (space, page)) WITHOUT ROWID`,
		`_synql_name (num INTEGER PRIMARY KEY, name BLOB NOT NULL)`,
		`_synql_writer (num INTEGER PRIMARY KEY, id INT NOT NULL, own INT NOT NULL, history BLOB NOT NULL)`,
		`_synql_change (writer INT, block INT, seal INT NOT NULL, PRIMARY KEY (writer, block)) WITHOUT ROWID`,
		`_synql_register (space TEXT, key BLOB, value, PRIMARY KEY (space, key)) WITHOUT ROWID`,
		`_synql_loss (num INTEGER PRIMARY KEY, tuple INT NOT NULL, name INT NOT NULL, time INT NOT NULL, deleted INT NOT NULL, value)`,
		`_synql_local (key TEXT PRIMARY KEY, value) WITHOUT ROWID`,
	} {
		conn.Exec("CREATE TABLE " + table)
	}
	conn.Exec("CREATE INDEX _synql_change_by_seal ON _synql_change (writer, seal)")
}

// Local returns a setting of this file alone, or NULL.
func Local(conn *sqlite.Conn, key string) value.Value {
	return conn.Value("SELECT value FROM _synql_local WHERE key = ?", value.OfText(key))
}

// SetLocal stores a setting of this file alone.
func SetLocal(conn *sqlite.Conn, key string, v value.Value) {
	conn.Exec("REPLACE INTO _synql_local VALUES (?, ?)", value.OfText(key), v)
}

// State is the replicated state during one transaction. Faults are left on its
// connection. Call Flush before committing.
type State struct {
	// Author chooses the writer of this transaction's seal, when it first writes.
	Author func() (writer WriterID, mark uint64)

	conn    *sqlite.Conn
	ids     *paged.Map[Num]
	last    Num // the highest number given out
	stored  Num // last, as the file has it
	fresh   paged.Set[Num]
	cache   map[Num]*Tuple
	cached  int
	changes map[block]uint64
	recent  change

	names     []string
	nameIndex map[string]Name
	writers   []*writer
	byID      map[WriterID]*writer
	decoder   decoder
	encoder   encoder
	buffer    []byte

	dot       Dot // of the open seal
	stamp     *Stamp
	seenAll   []Dot
	lost      bool
	registers []Register
}

// block is a run of tuples, as changed by one writer.
type block struct {
	writer WriterID
	number Num
}

type change struct {
	block
	seal uint64
}

// Open reads the names and writers of the state.
func Open(conn *sqlite.Conn) *State {
	s := &State{
		conn: conn, ids: paged.NewIntMap[Num](conn, "_synql_id"), fresh: paged.Set[Num]{},
		cache: map[Num]*Tuple{}, changes: map[block]uint64{},
		nameIndex: map[string]Name{}, byID: map[WriterID]*writer{},
	}
	s.encoder.index = func(id WriterID) uint64 { return uint64(s.writer(id).num) }
	s.last = Num(Local(conn, "tuples").N)
	s.stored = s.last
	for _, name := range builtinNames {
		s.addName(name)
	}
	for row := range conn.Rows("SELECT name FROM _synql_name ORDER BY num") {
		s.addName(row.Text(0))
	}
	s.loadWriters()
	return s
}

func (s *State) addName(text string) Name {
	name := Name(len(s.names))
	s.names, s.nameIndex[text] = append(s.names, text), name
	s.decoder.names = append(s.decoder.names, name)
	return name
}

// Name returns the number of a name, giving it one if need be.
func (s *State) Name(text string) Name {
	name, ok := s.nameIndex[text]
	if !ok {
		name = s.addName(text)
		s.conn.Exec("INSERT INTO _synql_name VALUES (?, ?)", value.OfInt(int64(name)), value.OfBlob(text))
	}
	return name
}

// Text returns the name that a number stands for.
func (s *State) Text(name Name) string {
	if int(name) >= len(s.names) {
		s.conn.Fail(sqlite.ErrDamaged)
		return ""
	}
	return s.names[name]
}

// Find returns the number of an id, or 0.
func (s *State) Find(id ID) Num { return s.ids.Get(int64(id.Hi), int64(id.Lo)) }

// Number returns the number of an id, giving it one if need be: a reference
// can arrive before its target.
func (s *State) Number(id ID) Num {
	num := s.Find(id)
	if num == 0 {
		s.last++
		num = s.last
		s.ids.Put(int64(id.Hi), int64(id.Lo), num)
		s.fresh.Add(num)
	}
	return num
}

// Tuple returns the tuple with an id, which has no cells if it is new.
func (s *State) Tuple(table Name, id ID) *Tuple {
	num := s.Number(id)
	if t := s.Load(num); t != nil {
		return t
	}
	return &Tuple{Num: num, ID: id, Table: table}
}

// Load returns a tuple, or nil. Whoever changes it must Put it.
func (s *State) Load(num Num) *Tuple {
	if t, ok := s.cache[num]; ok || num > s.stored && s.fresh.Has(num) {
		return t
	}
	body := s.conn.Value("SELECT body FROM _synql_tuple WHERE num = ?", value.OfInt(int64(num)))
	if body.IsNull() {
		return nil
	}
	t := &Tuple{Num: num}
	if !s.decode(body.S, t) {
		return nil
	}
	s.remember(t, len(body.S))
	return t
}

func (s *State) decode(body string, t *Tuple) bool {
	r := value.NewReader(body)
	if s.decoder.tuple(&r, t); r.Err() != nil {
		s.conn.Fail(sqlite.ErrDamaged)
	}
	return r.Err() == nil
}

func (s *State) remember(t *Tuple, size int) {
	if s.cached += size + 64*len(t.Cells) + 128; s.cached > cacheSize {
		clear(s.cache)
		s.cached = 0
	}
	if size < cacheSize {
		s.cache[t.Num] = t
	}
}

// All yields every tuple, in order of arrival. The caller may Put them.
func (s *State) All() iter.Seq[*Tuple] {
	return func(yield func(*Tuple) bool) {
		for num, last := Num(1), s.last; num <= last && s.conn.Err() == nil; num++ {
			if t := s.Load(num); t != nil && !yield(t) {
				return
			}
		}
	}
}

// Len returns about how many tuples there are.
func (s *State) Len() int { return int(s.last) }

// Put stores a tuple.
func (s *State) Put(t *Tuple) {
	s.buffer = s.encoder.append(s.buffer[:0], t)
	s.conn.Exec("REPLACE INTO _synql_tuple VALUES (?, ?)", value.OfInt(int64(t.Num)), value.Borrow(s.buffer))
	for _, stamp := range s.encoder.stamps {
		c := change{block{stamp.Writer, t.Num >> blockShift}, stamp.Seal}
		if c != s.recent && c.seal > s.changes[c.block] {
			s.changes[c.block] = c.seal
		}
		s.recent = c
	}
	s.fresh.Delete(t.Num)
	s.remember(t, len(s.buffer))
	s.mirror(t)
	if len(s.buffer) > cacheSize {
		s.buffer = nil
	}
}

// Flush writes all that is held in memory, and closes the open seal.
func (s *State) Flush() {
	s.ids.Flush()
	s.flushChanges()
	s.flushWriters()
	s.trimLosses()
	if s.last != s.stored {
		SetLocal(s.conn, "tuples", value.OfInt(int64(s.last)))
		s.stored = s.last
	}
	s.dot, s.stamp, s.seenAll = Dot{}, nil, nil
}
