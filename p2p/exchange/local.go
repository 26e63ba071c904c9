package exchange

import (
	"context"
	"errors"
	"net"
)

// SyncStores syncs two replicas in this process, and returns when both have
// committed. An error of remote is returned as remote gave it.
func SyncStores(ctx context.Context, local, remote Store, dir Direction) (Result, error) {
	near, far := net.Pipe()
	answered := make(chan error, 1)
	go func() {
		answered <- Converse(ctx, far, MaxFrame, func(conv *Conversation) error {
			h, err := expect(conv, func(f frame) *Hello { return f.Hello })
			if err != nil {
				return err
			}
			return (&Exchange{Conversation: conv, Store: remote}).Answer(h)
		})
	}()
	x := &Exchange{Store: local}
	err := Converse(ctx, near, MaxFrame, func(conv *Conversation) error {
		x.Conversation = conv
		return x.Start(dir)
	})
	remoteErr := <-answered
	if _, theirs := errors.AsType[*failure](err); theirs && remoteErr != nil {
		err = remoteErr
	}
	return x.Result(), err
}
