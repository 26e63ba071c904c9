package cli

import (
	"context"
	"encoding/json"
	"errors"
	"io"
	"log/slog"
	"math"
	"regexp"
	"slices"
	"sync"
	"time"

	"github.com/urfave/cli/v2"

	"github.com/synql-go/synql"
)

// networkFlags are those of serve that say how it is reached.
func networkFlags() []cli.Flag {
	return []cli.Flag{
		listFlag("listen", "listen on `MULTIADDR`, not on TCP and QUIC on every interface"),
		listFlag("announce", "also publish `MULTIADDR`, such as a DNS name or a forwarded port"),
		switchFlag("no-lan", "do not find members on the local network by mDNS"),
		listFlag("relay", "be reachable through the member at `MULTIADDR`"),
		switchFlag("offer-relay", "carry connections between members"),
		switchFlag("eager", "sync each commit at once; only for a program that begins its writes IMMEDIATE"),
	}
}

func serveCommand() *cli.Command {
	return &cli.Command{
		Name: "serve", ArgsUsage: "DB...", Usage: "stay in step with every member that can be reached, until interrupted",
		Description: example("synql serve notes.db", "synql serve notes.db music.db --json --until-stdin-closes",
			"synql serve notes.db --listen /ip4/0.0.0.0/udp/4001/quic-v1 --offer-relay"),
		Flags: append(networkFlags(),
			switchFlag("json", "print events, one JSON object to a line"),
			switchFlag("until-stdin-closes", "end when standard input does, as it will if the program that started this one ends"),
			switchFlag("keep-trying", "wait for a database that cannot be served yet, such as one on a disk that is not mounted"),
			waitFlag(),
		),
		Action: withArgs(1, math.MaxInt, serve),
	}
}

var fixedPort = regexp.MustCompile(`/(tcp|udp)/0*[1-9]`)

// checkSharable refuses the flags that can be meant for only one of several databases.
func checkSharable(c *cli.Context, databases int) error {
	if databases > 1 && (c.IsSet("announce") || c.IsSet("relay") || slices.ContainsFunc(c.StringSlice("listen"), fixedPort.MatchString)) {
		return usage(c, "each database has its own ports and members, so --announce, --relay and a --listen with a port other than 0 take a single database")
	}
	return nil
}

// session is one run of serve.
type session struct {
	c    *cli.Context
	stop context.CancelFunc
	page string // its address, if there is one

	servers, printers sync.WaitGroup
	printing          sync.Mutex // keeps events whole; a write can hang for good, so nothing else waits for it

	mu     sync.Mutex
	out    *output
	faults []error
}

const (
	// retryEvery is how often --keep-trying does.
	retryEvery = 3 * time.Second
	// printPatience is how long an ending serve waits for a parent that has stopped reading its events.
	printPatience = time.Second
)

func serve(c *cli.Context, out *output) error {
	if err := checkSharable(c, c.NArg()); err != nil {
		return err
	}
	out.level.Set(slog.LevelInfo)
	ctx, stop := context.WithCancel(c.Context)
	defer stop()
	s := &session{c: c, out: out, stop: stop}
	if c.Bool("until-stdin-closes") {
		go func() {
			defer stop()
			_, _ = io.Copy(io.Discard, c.App.Reader) // one that cannot be read is as good as closed
		}()
	}
	for _, path := range c.Args().Slice() {
		err := s.start(ctx, path)
		if err != nil && c.Bool("keep-trying") {
			s.servers.Go(func() { s.keepTrying(ctx, path, err) })
		} else if err != nil {
			if ctx.Err() == nil || c.Err() != nil { // a parent that leaves at once is no failure
				s.report(path, err)
				s.fail(err)
			}
			stop()
			break
		}
	}
	<-ctx.Done()
	s.servers.Wait()
	printed := make(chan struct{})
	go func() {
		s.printers.Wait()
		close(printed)
	}()
	select {
	case <-printed:
	case <-time.After(printPatience):
	}
	s.mu.Lock()
	defer s.mu.Unlock()
	return errors.Join(s.faults...)
}

func (s *session) fail(err error) {
	s.mu.Lock()
	defer s.mu.Unlock()
	s.faults = append(s.faults, err)
}

func (s *session) logger(path string) *slog.Logger {
	if s.c.NArg() == 1 {
		return s.out.log
	}
	return s.out.log.With("db", path)
}

// start serves one database until ctx ends.
func (s *session) start(ctx context.Context, path string) error {
	c := s.c
	options := append(s.out.options(c), synql.WithLogger(s.logger(path)))
	replica, err := synql.Open(path, options...)
	if err != nil {
		return err
	}
	var events <-chan synql.Event
	if c.Bool("json") {
		events = replica.Events(ctx) // before the first merge
	}
	server, err := replica.Serve(ctx, synql.ServeOptions{
		Listen: c.StringSlice("listen"), Announce: c.StringSlice("announce"), Relays: c.StringSlice("relay"),
		NoLAN: c.Bool("no-lan"), OfferRelay: c.Bool("offer-relay"), Eager: c.Bool("eager"),
	})
	if err != nil {
		return errors.Join(err, replica.Close())
	}
	if events != nil {
		s.printers.Go(func() { s.printEvents(path, server.Addresses(), events) })
	} else {
		s.printAddresses(path, server.Addresses())
	}
	s.servers.Go(func() {
		<-ctx.Done()
		s.fail(errors.Join(server.Close(), replica.Close()))
	})
	return nil
}

func (s *session) keepTrying(ctx context.Context, path string, err error) {
	for complaint := ""; err != nil && ctx.Err() == nil; {
		if err.Error() != complaint {
			complaint = err.Error()
			s.logger(path).Warn("cannot serve it; trying again", "error", err)
			s.report(path, err)
		}
		select {
		case <-time.After(retryEvery):
			err = s.start(ctx, path)
		case <-ctx.Done():
		}
	}
}

// report tells why a database is not served.
func (s *session) report(path string, err error) {
	if s.c.Bool("json") {
		s.printers.Go(func() { s.printEvent(path, synql.Event{Kind: synql.EventError, Err: err}) })
	}
}

func (s *session) printAddresses(path string, addresses []string) {
	s.mu.Lock()
	defer s.mu.Unlock()
	prefix := ""
	if s.c.NArg() > 1 {
		prefix = path + ": "
	}
	for _, address := range addresses {
		s.out.line("%slistening on %s", prefix, address)
	}
}

// printEvents begins with where the replica listens, so that a parent knows from the first line that it is served.
func (s *session) printEvents(path string, addresses []string, events <-chan synql.Event) {
	s.printEvent(path, synql.Event{Kind: synql.EventListening, Addresses: addresses})
	for event := range events {
		if event.Kind == synql.EventListening {
			if len(event.Addresses) == 0 || slices.Equal(event.Addresses, addresses) {
				continue
			}
			addresses = event.Addresses
		}
		s.printEvent(path, event)
	}
}

func (s *session) printEvent(path string, event synql.Event) {
	s.printing.Lock()
	defer s.printing.Unlock()
	encoder := json.NewEncoder(s.c.App.Writer)
	encoder.SetEscapeHTML(false)
	if err := encoder.Encode(lineOf(path, s.page, event)); err != nil {
		s.fail(err)
		s.stop()
	}
}
