package p2p

import (
	"strings"
	"testing"

	ma "github.com/multiformats/go-multiaddr"
)

func TestLoopbackIsKeptOnlyForAPeerThatMayBeHere(t *testing.T) {
	const loopback, elsewhere, name = "/ip4/127.0.0.1/tcp/1 /ip6/::1/tcp/1", "/ip4/203.0.113.9/tcp/1", "/dns4/example.org/tcp/1"
	for given, want := range map[string]string{
		loopback:                               loopback,
		elsewhere + " " + loopback:             elsewhere,
		name + " " + loopback:                  name + " " + loopback,
		elsewhere + "/p2p-circuit " + loopback: elsewhere + "/p2p-circuit " + loopback,
	} {
		var addresses []ma.Multiaddr
		for text := range strings.FieldsSeq(given) {
			addresses = append(addresses, ma.StringCast(text))
		}
		var kept []string
		for _, address := range withoutForeignLoopback(addresses) {
			kept = append(kept, address.String())
		}
		if got := strings.Join(kept, " "); got != want {
			t.Errorf("of %s, kept %s", given, got)
		}
	}
}
