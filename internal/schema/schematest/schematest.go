// Package schematest builds models for the tests of the engine's parts. It is
// not offered for import.
package schematest

import (
	"testing"

	"github.com/synql-go/synql/internal/schema"
	"github.com/synql-go/synql/internal/sqlite"
)

// Build returns the model of a file's tables under some settings, as at a first init.
func Build(conn *sqlite.Conn, settings schema.Settings) (*schema.Model, error) {
	layout, err := schema.Bind(conn, schema.List(conn), &schema.Layout{}, settings, nil, true)
	if err != nil {
		return nil, err
	}
	return schema.Build(layout)
}

// Model is Build for a schema that must be accepted.
func Model(t testing.TB, conn *sqlite.Conn, settings schema.Settings) *schema.Model {
	t.Helper()
	model, err := Build(conn, settings)
	if err != nil {
		t.Fatal(err)
	}
	return model
}
