package p2p

import (
	"errors"
	"fmt"
	"time"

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

// concealed is the error that conceal logged last.
type concealed struct {
	text string
	when time.Time
}

// conceal logs an error, and returns one that tells a stranger nothing. Peers keep asking, so it repeats itself only hourly.
func (n *Node) conceal(err error) error {
	if last := n.concealed.Load(); last == nil || last.text != err.Error() || time.Since(last.when) > time.Hour {
		n.concealed.Store(&concealed{err.Error(), time.Now()})
		n.log.Warn("cannot answer a peer", "error", err)
	}
	return errors.New("it cannot answer now; try again later")
}
