package cli

import (
	"log/slog"

	"github.com/urfave/cli/v2"

	"github.com/synql-go/synql"
)

func serveCommand() *cli.Command {
	return &cli.Command{
		Name: "serve", ArgsUsage: "DB", Usage: "stay in step with every member that can be reached, until interrupted",
		Description: example("synql serve notes.db", "synql serve notes.db --listen /ip4/0.0.0.0/udp/4001/quic-v1 --offer-relay"),
		Flags: []cli.Flag{
			listFlag("listen", "listen on `MULTIADDR`, not on TCP and QUIC on every interface"),
			listFlag("announce", "also publish `MULTIADDR`, such as a DNS name or a forwarded port"),
			switchFlag("no-lan", "do not find members on the local network by mDNS"),
			listFlag("relay", "be reachable through the member at `MULTIADDR`"),
			switchFlag("offer-relay", "carry connections between members"),
			switchFlag("eager", "sync each commit at once; only for a program that begins its writes IMMEDIATE"),
			waitFlag(),
		},
		Action: withReplica(0, 0, func(c *cli.Context, replica *synql.Replica, out *output) error {
			out.level.Set(slog.LevelInfo)
			server, err := replica.Serve(c.Context, synql.ServeOptions{
				Listen: c.StringSlice("listen"), Announce: c.StringSlice("announce"), Relays: c.StringSlice("relay"),
				NoLAN: c.Bool("no-lan"), OfferRelay: c.Bool("offer-relay"), Eager: c.Bool("eager"),
			})
			if err != nil {
				return err
			}
			for _, address := range server.Addresses() {
				out.line("listening on %s", address)
			}
			<-c.Done()
			return server.Close()
		}),
	}
}
