package main

import (
	"fmt"
	"os"
	"os/exec"
	"strings"
	"testing"
)

// isolated reruns the test in new user, mount, process and network namespaces,
// from which no packet leaves and of which nothing outlives it. It reports
// whether the caller is that rerun.
func isolated(t *testing.T, alsoNeeds ...string) bool {
	if os.Getenv("SYNQL_TEST_ISOLATED") != "" {
		shell(t, `mount -t tmpfs tmpfs /run; ip link add name switch type bridge mcast_snooping 0; ip link set dev switch up`)
		return true
	}
	t.Parallel()
	unshare := []string{"--map-root-user", "--mount", "--net", "--pid", "--mount-proc", "--fork", "--kill-child"}
	probe := `mount -t tmpfs tmpfs /run; ip netns add probe; ip link add name switch type bridge; ip link add name one type veth peer name two netns probe
		nsenter --net=/run/netns/probe true; ` + strings.Join(alsoNeeds, "; ")
	if out, err := exec.Command("unshare", append(unshare, "sh", "-ec", probe)...).CombinedOutput(); err != nil {
		t.Skipf("needs unshare, nsenter, ip, for a NAT nft, and the right to make namespaces: %v: %s", err, out)
	}
	self, err := os.Executable()
	check(t, err)
	cmd := exec.Command("unshare", append(unshare, self, "-test.run=^"+t.Name()+"$", "-test.timeout=3m", "-test.v")...)
	cmd.Env = append(os.Environ(), "SYNQL_TEST_ISOLATED=1")
	if out, err := cmd.CombinedOutput(); err != nil || !strings.Contains(string(out), "--- PASS") {
		t.Fatalf("%v\n%s", err, out)
	}
	return false
}

const canNAT = `nsenter --net=/run/netns/probe nft 'add table ip t; add chain ip t c { type nat hook postrouting priority 100; }; add rule ip t c masquerade'`

func shell(t *testing.T, script string) string {
	t.Helper()
	out, err := exec.Command("sh", "-ec", script).CombinedOutput()
	if err != nil {
		t.Fatalf("%s: %v: %s", script, err, out)
	}
	return string(out)
}

func inside(name string) string { return "nsenter --net=/run/netns/host-" + name + " " }

// onSwitch makes a machine with one interface, wan.
func onSwitch(t *testing.T, name, address string) *machine {
	shell(t, strings.NewReplacer("NAME", "host-"+name, "IN ", inside(name), "ADDRESS", address).Replace(`
		ip netns add NAME; ip link add name NAME type veth peer name wan netns NAME; ip link set dev NAME master switch up
		IN ip link set dev lo up; IN ip link set dev wan addrgenmode none up; IN ip address add ADDRESS/24 dev wan`))
	return newMachine(t, strings.Fields(inside(name))...)
}

// behindNAT makes a machine behind a router that lets in only answers. With
// the flag "random" the router gives each flow a new port, which no hole punch gets past.
func behindNAT(t *testing.T, name string, n int, flags string) *machine {
	onSwitch(t, name+"-nat", fmt.Sprint("198.51.100.", n))
	shell(t, strings.NewReplacer("NAME", "host-"+name, "IN ", inside(name), "ROUTER ", inside(name+"-nat"), "NET", fmt.Sprint("10.0.", n), "FLAGS", flags).Replace(`
		ip netns add NAME; ip link add name lan netns NAME-nat type veth peer name lan netns NAME
		ROUTER ip link set dev lan up; ROUTER ip address add NET.1/24 dev lan; ROUTER sh -c 'echo 1 >/proc/sys/net/ipv4/ip_forward'
		IN ip link set dev lo up; IN ip link set dev lan addrgenmode none up; IN ip address add NET.2/24 dev lan; IN ip route add default via NET.1
		ROUTER nft 'add table ip t; add chain ip t leaving { type nat hook postrouting priority 100; }; add rule ip t leaving oifname wan masquerade FLAGS'
		ROUTER nft 'add chain ip t arriving { type filter hook input priority 0; }; add rule ip t arriving iifname wan drop'`))
	return newMachine(t, strings.Fields(inside(name))...)
}

func TestMembersFindEachOtherOnTheLAN(t *testing.T) {
	if !isolated(t) {
		return
	}
	a, b := onSwitch(t, "a", "192.168.1.1"), onSwitch(t, "b", "192.168.1.2")
	a.found()
	served := a.serve("--listen", "/ip4/0.0.0.0/tcp/0")
	b.join(a, "b", "writer")
	served.kill()

	// Both move to another network, where no address that either knows leads anywhere.
	for i, name := range []string{"a", "b"} {
		shell(t, inside(name)+"ip address flush dev wan; "+inside(name)+fmt.Sprintf("ip address add 192.168.2.%d/24 dev wan", i+1))
	}
	a.serve("--listen", "/ip4/0.0.0.0/tcp/0")
	if _, _, code := b.try("sync", "notes.db"); code != 75 {
		t.Fatalf("without mDNS, sync exits %d", code)
	}
	b.serve("--listen", "/ip4/0.0.0.0/tcp/0")
	a.tell(b, "from a")
	b.tell(a, "from b")
}

// twoHomes serves an admin behind a NAT through a hub, and returns a machine behind
// another. The hub is a reader, so no change can reach the second by way of its replica.
func twoHomes(t *testing.T, nat string) (a, b *machine, hub server, relay string) {
	public, a, b := onSwitch(t, "hub", "198.51.100.1"), behindNAT(t, "a", 2, nat), behindNAT(t, "b", 3, nat)
	a.found()
	// The hub's replica is made at a's home, and carried out.
	served, outside := a.serve("--no-lan"), public.prefix
	public.prefix = a.prefix
	public.join(a, "hub", "reader")
	served.kill()
	public.prefix = outside
	hub = public.serve("--no-lan", "--offer-relay", "--listen", "/ip4/198.51.100.1/udp/4001/quic-v1")
	relay = hub.addresses()[0]
	a.serve("--no-lan", "--relay", relay)
	eventually(t, "a to reach the hub", func() bool { return strings.Contains(hub.log(), "in step") })
	return a, b, hub, relay
}

func TestRelayCarriesALargeCloneBetweenNATs(t *testing.T) {
	if !isolated(t, canNAT) {
		return
	}
	a, b, _, relay := twoHomes(t, "random")
	a.exec(`WITH RECURSIVE n(i) AS (SELECT 1 UNION ALL SELECT i + 1 FROM n WHERE i < 50) INSERT INTO note (body) SELECT randomblob(1 << 20) FROM n`)
	b.join(a, "b", "writer")
	if !b.holds(`sum(length(body)) = 50 << 20 FROM note`) {
		t.Fatal("the clone is not whole")
	}
	served := b.serve("--no-lan", "--relay", relay)
	b.tell(a, "from b")
	a.tell(b, "from a")
	if !strings.Contains(served.log(), "member=notes connection=relayed") || strings.Contains(served.log(), "member=notes connection=direct") {
		t.Fatal("the relay was not the only way")
	}
}

func TestHoleIsPunchedBetweenNATs(t *testing.T) {
	if !isolated(t, canNAT) {
		return
	}
	a, b, hub, relay := twoHomes(t, "")
	b.join(a, "b", "writer")
	served, n := b.serve("--no-lan", "--relay", relay), 0
	eventually(t, "a direct connection", func() bool {
		n++
		b.tell(a, fmt.Sprint("note ", n))
		return strings.Contains(served.log(), "member=notes connection=direct")
	})
	hub.kill()
	a.tell(b, "without the hub")
	b.tell(a, "and back")
}

func TestTheLANWorksWithoutIPv6(t *testing.T) {
	if !isolated(t) {
		return
	}
	a, b := onSwitch(t, "a", "192.168.1.1"), onSwitch(t, "b", "192.168.1.2")
	a.found()
	served := a.serve("--listen", "/ip4/0.0.0.0/tcp/0")
	b.join(a, "b", "writer")
	served.kill()
	for i, name := range []string{"a", "b"} { // Linux takes IPv6 off a link with so small an MTU
		shell(t, inside(name)+"ip link set dev wan mtu 1200; "+inside(name)+"ip address flush dev wan; "+
			inside(name)+fmt.Sprintf("ip address add 192.168.2.%d/24 dev wan", i+1))
	}
	served = a.serve("--listen", "/ip4/0.0.0.0/tcp/0")
	b.serve("--listen", "/ip4/0.0.0.0/tcp/0")
	a.tell(b, "from a")
	check(t, served.Process.Signal(os.Interrupt))
	check(t, served.Wait())
}
