package sqlite

// Use is what other connections are doing with a file, as far as its locks tell.
type Use int

// The uses, from the least to the most in the way.
const (
	// Unused means that no transaction is open. It is also the answer where locks cannot be asked about.
	Unused Use = iota
	// Snapshot means that a connection is reading a WAL file. It blocks nobody, but if
	// another commits first, its transaction can no longer turn into a write.
	Snapshot
	// Reading means that a connection is reading a file in a rollback mode, and so blocks commits.
	Reading
	// Writing means that a connection is writing, or has the file to itself.
	Writing
)

// Abandon closes a connection whose file is no longer at path. SQLite would leave
// the log there, to be played into whatever has the name now, and lost to the file
// that it belongs to. So the log is first emptied into that file, unless another process uses it.
func (c *Conn) Abandon(path string) error {
	if !sharedWithOthers(path) {
		c.Patience = 0
		_ = c.Try("PRAGMA wal_checkpoint(TRUNCATE)") // there is nothing else to try
	}
	return c.Close()
}

// Yield makes the write transaction in progress fail with ErrLocked, not commit, if
// another process has begun to read the file at path. That reader's own write then succeeds.
func (c *Conn) Yield(path string) {
	if c.yielding = true; othersReadLog(path) {
		c.Fail(ErrLocked)
	}
}
