package replicated

import (
	"github.com/synql-go/synql/internal/paged"
	"github.com/synql-go/synql/internal/sqlite"
	"github.com/synql-go/synql/internal/value"
)

const (
	idTable                    = "_synql_id"
	changeTable, changeColumns = "_synql_change", " (writer INT, block INT, seal INT NOT NULL, PRIMARY KEY (writer, block)) WITHOUT ROWID"
	changeIndex                = "CREATE INDEX IF NOT EXISTS _synql_change_by_seal ON _synql_change (writer, seal)"
	// The first release reads this table in every transaction, by a column that it no longer
	// has. So one that has the file open when it is upgraded fails, and does not misread it.
	nameTable, nameColumns = "_synql_name", " (num INTEGER PRIMARY KEY, text BLOB NOT NULL)"
)

// Create makes the tables of an empty state, or those that are missing.
func Create(conn *sqlite.Conn) {
	for _, table := range []string{
		`_synql_tuple (num INTEGER PRIMARY KEY, body BLOB)`,
		idTable + paged.IndexColumns,
		nameTable + nameColumns,
		`_synql_writer (num INTEGER PRIMARY KEY, id INT NOT NULL, own INT NOT NULL, history BLOB NOT NULL)`,
		changeTable + changeColumns,
		`_synql_register (space TEXT, key BLOB, value, PRIMARY KEY (space, key)) WITHOUT ROWID`,
		`_synql_loss (num INTEGER PRIMARY KEY, tuple INT NOT NULL, name INT NOT NULL, time INT NOT NULL, deleted INT NOT NULL, value)`,
		`_synql_local (key TEXT PRIMARY KEY, value) WITHOUT ROWID`,
	} {
		conn.Exec("CREATE TABLE IF NOT EXISTS " + table)
	}
	conn.Exec(changeIndex)
	createSince2(conn)
}

// createSince2 makes the tables that format 1 lacks.
func createSince2(conn *sqlite.Conn) {
	conn.Exec("CREATE TABLE IF NOT EXISTS _synql_pack (block INTEGER PRIMARY KEY, data BLOB)")
	conn.Exec("CREATE TABLE IF NOT EXISTS _synql_burial (num INTEGER PRIMARY KEY, body BLOB NOT NULL)")
	conn.Exec("CREATE TABLE IF NOT EXISTS " + graveTable + paged.IndexColumns)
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
	// It must not be one that has forked.
	Author func() (writer WriterID, mark uint64)
	// Replaced, if set, reports whether a writer's seals were made by a file that was where this one is.
	Replaced func(WriterID) bool
	// Subject, if set, returns what a register is forgotten by, or "" if it never is.
	Subject func(space, key string) string
	// Barrier, if set, returns registers of one space that the first release refuses, with advice to upgrade.
	Barrier func() (space string, values map[string]string)
	// Passive is set on a replica from which nothing is taken.
	Passive bool

	// Replacing, if set, is told of each cell that a write or a merge puts in a tuple, and of the old one or nil.
	// It is not told of the cells of a tuple that a merge brings whole.
	Replacing func(t *Tuple, old *Cell, cell Cell)

	conn *sqlite.Conn
	tuples
	graveyard
	changes map[changed]uint64
	recent  [2]change

	names     []string
	nameIndex map[string]Name
	writers   []*writer
	byID      map[WriterID]*writer
	decoder   decoder
	encoder   encoder

	dot         Dot    // of the open seal
	stamp, knew *Stamp // the last that were made, without and with Seen
	seenAll     []Dot
	lost        bool
	returning   bool // some writer has a returnsFrom
	registers   []Register

	buried, revived, undeleted, dismissed bool // since Open
}

// changed is a block of tuples, as changed by one writer.
type changed struct {
	writer WriterID
	number Num
}

type change struct {
	changed
	seal uint64
}

// Open reads the names and writers of the state.
func Open(conn *sqlite.Conn) *State {
	s := &State{
		conn: conn, tuples: openTuples(conn), changes: map[changed]uint64{},
		nameIndex: map[string]Name{}, byID: map[WriterID]*writer{},
	}
	s.encoder.index = func(id WriterID) uint64 { return uint64(s.writer(id).num) }
	for _, name := range builtinNames {
		s.addName(name)
	}
	for row := range conn.Rows("SELECT text FROM _synql_name ORDER BY num") {
		s.addName(row.Text(0))
	}
	s.loadWriters()
	s.openGraveyard()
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

// KnownName is Name that gives no number.
func (s *State) KnownName(text string) (Name, bool) {
	name, ok := s.nameIndex[text]
	return name, ok
}

// Text returns the name that a number stands for.
func (s *State) Text(name Name) string {
	if int(name) >= len(s.names) {
		s.conn.Fail(sqlite.ErrDamaged)
		return ""
	}
	return s.names[name]
}

// Flush writes all that is held in memory, and closes the open seal.
func (s *State) Flush() {
	s.flushTuples()
	s.flushGraveyard()
	s.flushWriters()
	s.flushChanges()
	s.trimLosses()
	s.dot, s.stamp, s.seenAll = Dot{}, nil, nil
}
