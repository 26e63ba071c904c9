package store

import (
	"github.com/synql-go/synql/internal/schema"
	"github.com/synql-go/synql/internal/sqlite"
	"github.com/synql-go/synql/internal/value"
)

// collate gives the connection the stand-ins that the file has for its application's collations.
// It comes first in each transaction, since another process may have added one.
func (f *File) collate() {
	prefix, standIns := schema.Collation.Key(), sqlite.Collations{}
	args := []value.Value{value.OfText(schema.Space), value.OfBlob(prefix), value.OfBlob(string(schema.Collation) + "\x01")}
	err := f.conn.TryRows("SELECT key, value FROM _synql_register WHERE space = ? AND key >= ? AND key < ?", args, func(row sqlite.Row) bool {
		standIns[row.Text(0)[len(prefix):]] = sqlite.Order(row.Text(1))
		return true
	})
	if err == nil { // a file that has lost the table is told so elsewhere
		f.conn.Collate(standIns)
		f.collations.Store(&standIns)
	}
}

// Collations returns the stand-ins that another connection to the file needs.
func (f *File) Collations() sqlite.Collations {
	if standIns := f.collations.Load(); standIns != nil {
		return *standIns
	}
	return nil
}
