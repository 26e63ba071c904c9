package p2p

import (
	"bytes"
	"context"
	"fmt"
	"maps"
	"slices"
	"sync"

	"github.com/libp2p/go-libp2p/core/peer"
	ma "github.com/multiformats/go-multiaddr"

	"github.com/synql-go/synql/p2p/exchange"
	"github.com/synql-go/synql/p2p/internal/codec"
	"github.com/synql-go/synql/p2p/member"
)

// readAddresses returns where each member says that it listens.
func readAddresses(ctx context.Context, store exchange.Store) (map[peer.ID][]ma.Multiaddr, error) {
	registers, err := store.Addresses(ctx)
	if err != nil {
		return nil, err
	}
	return parseAddresses(registers), nil
}

// addressBook keeps the last addresses that were parsed, since every sync looks one up and they seldom change.
type addressBook struct {
	mu        sync.Mutex
	registers map[string][]byte
	parsed    map[peer.ID][]ma.Multiaddr
}

// read is readAddresses. The caller must not change the result.
func (b *addressBook) read(ctx context.Context, store exchange.Store) (map[peer.ID][]ma.Multiaddr, error) {
	registers, err := store.Addresses(ctx)
	if err != nil {
		return nil, err
	}
	b.mu.Lock()
	defer b.mu.Unlock()
	if !maps.EqualFunc(registers, b.registers, bytes.Equal) {
		b.registers, b.parsed = registers, parseAddresses(registers)
	}
	return b.parsed, nil
}

func parseAddresses(registers map[string][]byte) map[peer.ID][]ma.Multiaddr {
	all := make(map[peer.ID][]ma.Multiaddr, len(registers))
	for text, register := range registers {
		id, errID := peer.Decode(text)
		list, errList := codec.Decode[member.AddressList](register)
		if errID == nil && errList == nil {
			all[id] = list.Parse()
		}
	}
	return all
}

// Addresses returns, by member id, the multiaddrs that each has published.
func Addresses(ctx context.Context, store exchange.Store) (map[string][]string, error) {
	all, err := readAddresses(ctx, store)
	texts := make(map[string][]string, len(all))
	for id, addresses := range all {
		texts[id.String()] = formatAddresses(id, addresses)
	}
	return texts, err
}

// formatAddresses returns addresses as a user would type them.
func formatAddresses(id peer.ID, addresses []ma.Multiaddr) []string {
	texts := make([]string, len(addresses))
	for i, address := range addresses {
		texts[i] = codec.Printable(address.String()) + "/p2p/" + id.String()
	}
	return texts
}

// IsAddress reports whether text is a multiaddr, and so not a name or a path.
func IsAddress(text string) bool {
	address, err := ma.NewMultiaddr(text)
	return err == nil && (hasProtocol(address, ma.P_TCP) || hasProtocol(address, ma.P_UDP))
}

// parseAddress splits a multiaddr from the id at its end, which may be missing.
func parseAddress(text string) (ma.Multiaddr, peer.ID, error) {
	whole, err := ma.NewMultiaddr(text)
	if err != nil || !IsAddress(text) {
		return nil, "", fmt.Errorf("%q is not a multiaddr such as /ip4/192.0.2.1/tcp/4001 or /ip4/192.0.2.1/udp/4001/quic-v1", text)
	}
	address, id := peer.SplitAddr(whole)
	return address, id, nil
}

func hasProtocol(address ma.Multiaddr, protocol int) bool {
	return slices.ContainsFunc(address, func(c ma.Component) bool { return c.Code() == protocol })
}

// relayOf returns the relay that a circuit address goes through.
func relayOf(address ma.Multiaddr) (peer.AddrInfo, bool) {
	before, _ := ma.SplitFunc(address, func(c ma.Component) bool { return c.Code() == ma.P_CIRCUIT })
	transport, id := peer.SplitAddr(before)
	return peer.AddrInfo{ID: id, Addrs: []ma.Multiaddr{transport}}, member.Relayed(address) && id != "" && transport != nil
}
