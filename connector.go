package synql

import (
	"context"
	"database/sql/driver"
	"errors"

	"github.com/synql-go/synql/internal/sqlite"
	"github.com/synql-go/synql/internal/store"
)

// collatingConnector gives each connection of [Replica.DB] the file's stand-ins for collations.
type collatingConnector struct {
	driver.Connector
	file *store.File
}

func (c collatingConnector) Connect(ctx context.Context) (driver.Conn, error) {
	conn, err := c.Connector.Connect(ctx)
	if err != nil {
		return nil, err
	}
	if err := sqlite.Collate(conn, c.file.Collations()); err != nil {
		return nil, errors.Join(err, conn.Close())
	}
	return conn, nil
}
