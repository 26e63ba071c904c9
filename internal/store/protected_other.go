//go:build !unix

package store

// canWriteIn leaves it to SQLite to find out, since here a folder's mode does not say.
func canWriteIn(string) bool { return true }
