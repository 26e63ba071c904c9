package sqlite

import (
	"errors"
	"strings"

	"modernc.org/libc"
	lib "modernc.org/sqlite/lib"
)

// TryWithStandIns is Try for a statement that has to know the application's own
// functions and collations by name, but does not call them, such as VACUUM or
// emptying a table. The stand-ins stay on the connection, which must be a scratch one.
func (c *Conn) TryWithStandIns(sql string) error {
	for tried := map[string]bool{}; ; {
		err := c.Try(sql)
		if !errors.Is(err, ErrSQL) || tried[err.Error()] || !c.standIn(err.Error()) {
			return err
		}
		tried[err.Error()] = true
	}
}

// standIn defines what an error's message says is missing, and reports whether it could.
func (c *Conn) standIn(message string) bool {
	what, name, _ := strings.Cut(message, ": ")
	text, err := libc.CString(strings.TrimSuffix(name, "()"))
	if err != nil {
		return false
	}
	defer libc.Xfree(c.tls, text)
	switch what {
	case "no such function", "unknown function":
		const flags = lib.SQLITE_UTF8 | lib.SQLITE_DETERMINISTIC | lib.SQLITE_INNOCUOUS
		return lib.Xsqlite3_create_function(c.tls, c.db, text, -1, flags, 0, callback(refuseCall), 0, 0) == lib.SQLITE_OK
	case "no such collation sequence":
		return lib.Xsqlite3_create_collation(c.tls, c.db, text, lib.SQLITE_UTF8, 0, callback(allEqual)) == lib.SQLITE_OK
	}
	return false
}

func refuseCall(tls *libc.TLS, call uintptr, _ int32, _ uintptr) {
	lib.Xsqlite3_result_error_code(tls, call, lib.SQLITE_ERROR)
}

func allEqual(*libc.TLS, uintptr, int32, uintptr, int32, uintptr) int32 { return 0 }
