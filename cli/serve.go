package cli

import (
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"io"
	"log/slog"
	"math"
	"os"
	"os/signal"
	"regexp"
	"slices"
	"sync"
	"syscall"
	"time"

	"github.com/urfave/cli/v2"

	"github.com/synql-go/synql"
	"github.com/synql-go/synql/internal/ui"
)

// networkFlags are those of serve that say how it is reached.
func networkFlags() []cli.Flag {
	return []cli.Flag{
		listFlag("listen", "listen on `MULTIADDR`, not on TCP and QUIC on every interface"),
		listFlag("announce", "also publish `MULTIADDR`, such as a DNS name or a forwarded port"),
		switchFlag("no-lan", "do not find members on the local network by mDNS"),
		listFlag("relay", "be reachable through the member at `MULTIADDR`"),
		switchFlag("offer-relay", "carry connections between members"),
	}
}

func uiFlag() cli.Flag {
	return switchFlag("ui", "also serve a page for this machine's browser, with members, changes, conflicts and invitations")
}

func serveCommand() *cli.Command {
	return &cli.Command{
		Name: "serve", ArgsUsage: "DB...", Usage: "stay in step with every member that can be reached, until interrupted",
		Description: example("synql serve notes.db --ui", "synql serve notes.db music.db --json --until-stdin-closes",
			"synql serve notes.db --listen /ip4/0.0.0.0/udp/4001/quic-v1 --offer-relay"),
		Flags: append(networkFlags(),
			switchFlag("eager", "sync each commit at once; only for a program that begins its writes IMMEDIATE"),
			uiFlag(),
			&cli.StringFlag{Name: "ui-link", Usage: "with --ui, write a `FILE` that opens the page, whose address changes at each start", TakesFile: true},
			switchFlag("json", "print events, one JSON object to a line"),
			switchFlag("until-stdin-closes", "end when standard input does, as it will if the program that started this one ends"),
			switchFlag("keep-trying", "wait for a database that cannot be served yet, such as one on a disk that is not mounted"),
			waitFlag(),
		),
		Action: withArgs(1, math.MaxInt, serve),
	}
}

// forOneDatabase matches the flags, written as --NAME=VALUE, that cannot be meant for several databases.
var forOneDatabase = regexp.MustCompile(`^--(announce=|relay=|listen=.*/(tcp|udp)/0*[1-9])`)

// checkSharable refuses such flags if there are several.
func checkSharable(c *cli.Context, flags []string, databases int) error {
	if databases > 1 && slices.ContainsFunc(flags, forOneDatabase.MatchString) {
		return usage(c, "each database has its own ports and members, so --announce, --relay and a --listen with a port other than 0 take a single database")
	}
	return nil
}

// checkDistinct refuses two names of one file.
func checkDistinct(c *cli.Context) error {
	paths := c.Args().Slice()
	for i, path := range paths {
		if at := slices.IndexFunc(paths[:i], func(earlier string) bool { return sameFile(earlier, path) }); at >= 0 {
			return usage(c, "%s and %s are the same file; give it once", paths[at], path)
		}
	}
	return nil
}

// given returns those of some switches and lists that were given, each as one word.
func given(c *cli.Context, flags []cli.Flag) (words []string) {
	for _, flag := range flags {
		name := flag.Names()[0]
		if _, isSwitch := flag.(*cli.BoolFlag); isSwitch && c.Bool(name) {
			words = append(words, "--"+name)
		}
		for _, text := range c.StringSlice(name) {
			words = append(words, "--"+name+"="+text)
		}
	}
	return words
}

// session is one run of serve.
type session struct {
	c    *cli.Context
	stop context.CancelFunc
	page *ui.Page // nil without --ui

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

func serve(c *cli.Context, out *output) (err error) {
	if err := checkSharable(c, given(c, networkFlags()), c.NArg()); err != nil {
		return err
	}
	if err := checkDistinct(c); err != nil && !c.Bool("keep-trying") {
		return err
	}
	// By default a write to a pipe that nobody reads would kill the process, with its files open.
	brokenPipes := make(chan os.Signal, 1)
	signal.Notify(brokenPipes, syscall.SIGPIPE)
	defer signal.Stop(brokenPipes)
	out.level.Set(slog.LevelInfo)
	ctx, stop := context.WithCancel(c.Context)
	defer stop()
	s := &session{c: c, out: out, stop: stop}
	if c.Bool("ui") {
		if s.page, err = ui.Start(c.Args().Slice()); err != nil {
			return err
		}
		defer func() { err = errors.Join(err, s.page.Close()) }()
	} else if c.IsSet("ui-link") {
		return usage(c, "--ui-link goes with --ui")
	}
	if c.Bool("until-stdin-closes") {
		go func() {
			defer stop()
			_, _ = io.Copy(io.Discard, c.App.Reader) // one that cannot be read is as good as closed
		}()
	}
	if err := s.startAll(ctx); err != nil {
		if ctx.Err() == nil || c.Err() != nil { // a parent that leaves at once is no failure
			s.fail(err)
		}
		stop()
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

func (s *session) startAll(ctx context.Context) error {
	for i := range s.c.NArg() {
		if err := s.start(ctx, i); err != nil && s.c.Bool("keep-trying") {
			s.servers.Go(func() { s.keepTrying(ctx, i, err) })
		} else if err != nil {
			if ctx.Err() == nil {
				s.report(i, err)
			}
			return err
		}
	}
	if s.page == nil {
		return nil
	}
	if !s.c.Bool("json") {
		s.mu.Lock()
		s.out.line("the page is at %s", s.page.Address())
		s.mu.Unlock()
	}
	if s.c.IsSet("ui-link") {
		return s.page.WriteLink(s.c.String("ui-link"))
	}
	return nil
}

// start serves the database at an index of the arguments, until ctx ends.
func (s *session) start(ctx context.Context, index int) error {
	c, path := s.c, s.c.Args().Get(index)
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
		if s.page != nil {
			s.page.Database(index).Show(ctx, replica, options)
		}
		<-ctx.Done()
		s.fail(errors.Join(server.Close(), replica.Close()))
	})
	return nil
}

func (s *session) keepTrying(ctx context.Context, index int, err error) {
	for complaint := ""; err != nil && ctx.Err() == nil; {
		if err.Error() != complaint {
			complaint = err.Error()
			s.logger(s.c.Args().Get(index)).Warn("cannot serve it; trying again", "error", err)
			s.report(index, err)
		}
		select {
		case <-time.After(retryEvery):
			err = s.start(ctx, index)
		case <-ctx.Done():
		}
	}
}

// report tells why a database is not served.
func (s *session) report(index int, err error) {
	if s.page != nil {
		s.page.Database(index).Fail(err)
	}
	if s.c.Bool("json") {
		s.printers.Go(func() { s.printEvent(s.c.Args().Get(index), synql.Event{Kind: synql.EventError, Err: err}) })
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
	line := lineOf(path, event)
	if event.Kind == synql.EventListening && s.page != nil {
		line.UI = s.page.Address()
	}
	if err := encoder.Encode(line); err != nil {
		if !errors.Is(err, syscall.EPIPE) || !s.c.Bool("until-stdin-closes") { // a parent that ends closes both pipes, in either order
			s.fail(fmt.Errorf("cannot print events: %w", err))
		}
		s.stop()
	}
}
