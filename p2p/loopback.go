package p2p

import (
	"slices"

	"github.com/libp2p/go-libp2p/core/peer"
	ma "github.com/multiformats/go-multiaddr"
	manet "github.com/multiformats/go-multiaddr/net"

	"github.com/synql-go/synql/p2p/member"
)

// withoutForeignLoopback leaves out a peer's loopback addresses if its others show that it is on
// another machine. Dialling them here would reach whatever program has that port.
func withoutForeignLoopback(addresses []ma.Multiaddr) []ma.Multiaddr {
	if !slices.ContainsFunc(addresses, directLoopback) {
		return addresses
	}
	own, err := manet.InterfaceMultiaddrs()
	foreign := func(address ma.Multiaddr) bool {
		if _, err := manet.ToIP(address); err != nil || member.Relayed(address) || manet.IsIPLoopback(address) {
			return false // a name or a relay says nothing of where the peer is
		}
		return !slices.ContainsFunc(own, func(ip ma.Multiaddr) bool { return ip[0].Equal(&address[0]) })
	}
	if err != nil || !slices.ContainsFunc(addresses, foreign) {
		return addresses
	}
	return slices.DeleteFunc(slices.Clone(addresses), directLoopback)
}

func directLoopback(address ma.Multiaddr) bool {
	return manet.IsIPLoopback(address) && !member.Relayed(address)
}

// inviterOf returns where to dial the maker of an invitation.
func inviterOf(i *member.Invitation) peer.AddrInfo {
	inviter := i.AddrInfo()
	inviter.Addrs = withoutForeignLoopback(inviter.Addrs)
	return inviter
}
