package synql

import (
	"context"
	"errors"

	"github.com/synql-go/synql/compensation/store"
)

// CloneOptions are the choices of [Clone].
type CloneOptions struct {
	// Name is the new member's name.
	Name string
}

// Clone makes a new replica at path from source, which is a replica's file. If
// it fails, nothing is at path.
func Clone(ctx context.Context, source, path string, _ CloneOptions, options ...Option) (err error) {
	c := configure(options)
	from, err := store.Open(ctx, source, c.Options)
	if err != nil {
		return err
	}
	defer func() { err = errors.Join(err, from.Close()) }()
	draft, err := store.NewDraft(path, c.Options)
	if err != nil {
		return err
	}
	defer draft.Discard()
	if err := draft.Copy(ctx, from); err != nil {
		return err
	}
	return draft.Finish()
}
