package antidote

import (
	"strconv"

	"github.com/synql-go/synql/internal/schema"
	"github.com/synql-go/synql/internal/sqlite"
	"github.com/synql-go/synql/internal/store"
	"github.com/synql-go/synql/internal/value"
)

// Salvage reads the AQL schema of a file that is to start a new database. It returns the
// settings that the AQL tables need, and what puts their guards back once the file is a
// replica again. If the log of DDL is gone, they become ordinary tables.
func Salvage(conn *sqlite.Conn) (settings schema.Settings, resume func(*store.Tx) error, err error) {
	statements, sequences := store.SalvageRegisters(conn, logSpace), store.SalvageRegisters(conn, sequenceSpace)
	var log []string
	for statements[logKey(len(log)+1)] != "" {
		log = append(log, statements[logKey(len(log)+1)])
	}
	kept, err := compile(log)
	if err != nil {
		return nil, nil, err
	}
	return kept.settings(), func(tx *store.Tx) error {
		for name, last := range sequences {
			n, _ := strconv.ParseInt(last, 10, 64) // only numbers are stored there
			tx.State.SetRegister(sequenceSpace, name, value.OfInt(n))
		}
		if len(log) == 0 {
			return nil
		}
		for i, statement := range log {
			tx.State.SetRegister(logSpace, logKey(i+1), text(statement))
		}
		f := fileTxOf(tx)
		f.Activate()
		f.setSchema(kept)
		f.installGuards()
		return f.Migrate()
	}, nil
}
