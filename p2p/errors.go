package p2p

import (
	"errors"
	"fmt"

	"github.com/synql-go/synql/p2p/exchange"
)

// ErrUnreachable is for a peer that does not answer, or stops answering.
var ErrUnreachable = errors.New("cannot be reached")

func unreachableIfLost(err error) error {
	if errors.Is(err, exchange.ErrStalled) || errors.Is(err, exchange.ErrCut) {
		return fmt.Errorf("%w: %w", ErrUnreachable, err)
	}
	return err
}

// conceal logs an error, and returns one that tells a stranger nothing.
func (n *Node) conceal(err error) error {
	n.log.Warn("cannot answer a peer", "error", err)
	return errors.New("it cannot answer now; try again later")
}
