package sqlite

import (
	"bytes"
	"cmp"
	"database/sql/driver"
	"errors"
	"maps"
	"slices"
	"unicode/utf8"

	"golang.org/x/text/cases"
	"modernc.org/libc"
	lib "modernc.org/sqlite/lib"
)

// Order is a way to compare texts that can stand in for a collation of the application's own.
type Order string

// The orders. CaseFold ignores case as Unicode defines it, and NoCase only that of ASCII.
const (
	CaseFold Order = "casefold"
	NoCase   Order = "nocase"
	Binary   Order = "binary"
)

// Orders lists them all.
var Orders = []Order{CaseFold, NoCase, Binary}

// Collations gives the order that stands in for each collation, by its name in lower case.
type Collations map[string]Order

// HasCollation reports whether the connection has the real collation of that name, and not a stand-in or none.
func (c *Conn) HasCollation(name string) bool {
	return c.collations[name] == "" && c.Compiles("SELECT '' < '' COLLATE "+Quote(name)) == nil
}

// Collate gives this connection alone these stand-ins, and takes away any others.
// A collation that the process has registered is the real one, and stays. No statement may be running.
func (c *Conn) Collate(want Collations) {
	if maps.Equal(want, c.wanted) || c.err != nil {
		return
	}
	defined := Collations{}
	for name, order := range want {
		if slices.Contains(Orders, order) && !c.HasCollation(name) {
			defined[name] = order
		}
	}
	for _, name := range slices.Concat(slices.Collect(maps.Keys(c.collations)), slices.Collect(maps.Keys(defined))) {
		c.Fail(c.defineCollation(name, defined[name]))
	}
	c.wanted, c.collations = maps.Clone(want), defined
	c.Exec(rereadSchema) // SQLite stops using an index once it has missed its collation
}

// Collate is [Conn.Collate] for a new connection of the driver's.
func Collate(conn driver.Conn, want Collations) error {
	c, err := wrap(conn)
	if err != nil {
		return err
	}
	defer c.tls.Close()
	defer c.forgetStatements()
	c.Collate(want)
	return c.err
}

// defineCollation removes the collation if order is empty.
func (c *Conn) defineCollation(name string, order Order) error {
	text, err := libc.CString(name)
	if err != nil {
		return err
	}
	defer libc.Xfree(c.tls, text)
	compare := map[Order]uintptr{CaseFold: callback(byCaseFold), NoCase: callback(byNoCase), Binary: callback(byBytes)}[order]
	if code := lib.Xsqlite3_create_collation(c.tls, c.db, text, lib.SQLITE_UTF8, 0, compare); code != lib.SQLITE_OK {
		return errors.Join(errors.New("cannot define the collation "+Quote(name)), c.status(code))
	}
	return nil
}

func byBytes(_ *libc.TLS, _ uintptr, n int32, a uintptr, m int32, b uintptr) int32 {
	return sign(bytes.Compare(libc.GoBytes(a, int(n)), libc.GoBytes(b, int(m))))
}

func byNoCase(_ *libc.TLS, _ uintptr, n int32, a uintptr, m int32, b uintptr) int32 {
	return sign(compareASCII(libc.GoBytes(a, int(n)), libc.GoBytes(b, int(m))))
}

func byCaseFold(_ *libc.TLS, _ uintptr, n int32, a uintptr, m int32, b uintptr) int32 {
	x, y := libc.GoBytes(a, int(n)), libc.GoBytes(b, int(m))
	if wide := func(c byte) bool { return c >= utf8.RuneSelf }; slices.ContainsFunc(x, wide) || slices.ContainsFunc(y, wide) {
		return sign(bytes.Compare(cases.Fold().Bytes(x), cases.Fold().Bytes(y)))
	}
	return sign(compareASCII(x, y))
}

func compareASCII(x, y []byte) int {
	lower := func(c byte) byte {
		if 'A' <= c && c <= 'Z' {
			return c + 'a' - 'A'
		}
		return c
	}
	return slices.CompareFunc(x, y, func(a, b byte) int { return cmp.Compare(lower(a), lower(b)) })
}

func sign(n int) int32 { return libc.Bool32(n > 0) - libc.Bool32(n < 0) }
