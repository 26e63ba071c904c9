package member

import (
	"slices"

	ma "github.com/multiformats/go-multiaddr"
	"github.com/rogpeppe/go-internal/robustio"

	"github.com/synql-go/synql/p2p/internal/codec"
)

// AddressList is the wire form of multiaddrs.
type AddressList [][]byte

// NewAddressList keeps as many addresses as a member may have.
func NewAddressList(addresses []ma.Multiaddr) AddressList {
	var list AddressList
	for _, address := range addresses[:min(len(addresses), maxAddresses)] {
		list = append(list, address.Bytes())
	}
	return list
}

// Parse leaves out what this version cannot read.
func (l AddressList) Parse() []ma.Multiaddr {
	var addresses []ma.Multiaddr
	for _, data := range l[:min(len(l), maxAddresses)] {
		if address, err := ma.NewMultiaddrBytes(data); err == nil && len(address) > 0 {
			addresses = append(addresses, address)
		}
	}
	return addresses
}

// Relayed reports whether an address goes through a relay.
func Relayed(address ma.Multiaddr) bool {
	return slices.ContainsFunc(address, func(c ma.Component) bool { return c.Code() == ma.P_CIRCUIT })
}

// Ports returns the addresses on which k's replica last listened.
func (k *Key) Ports() AddressList {
	data, _ := robustio.ReadFile(k.file("ports")) // none, on a first run
	last, _ := codec.Decode[AddressList](data)
	return last
}

// PortsOf returns the Ports of another member, if its key is in k's keyring and it is being served.
func (k *Key) PortsOf(member string) AddressList {
	if other, err := k.keyring.key(member); err == nil && other.Served() {
		return other.Ports()
	}
	return nil
}

// SavePorts keeps the addresses for Ports.
func (k *Key) SavePorts(addresses AddressList) error {
	return writeFile(k.file("ports"), codec.Encode(addresses), false)
}
