// Command board is a task board that several people share, with no server. Each
// runs it on their own machine, and uses it in a browser.
//
//	board.go  all that uses synql
//	tasks.go  the schema and its SQL, which know nothing of synql
//	web.go    the page, and who may post to it
package main

import (
	"context"
	"errors"
	"flag"
	"fmt"
	"log"
	"net"
	"net/http"
	"os"
	"os/signal"
	"syscall"
	"time"

	"github.com/synql-go/synql"
)

func main() {
	path := flag.String("db", "board.db", "the board's `file`, after which this member is named")
	port := flag.Int("port", 0, "the page's `port` on 127.0.0.1 (default any)")
	local := flag.Bool("local", false, "sync only with boards on this machine")
	flag.Parse()
	b := &board{path: *path}
	if *local {
		b.network = loopback
	}
	ctx, stop := signal.NotifyContext(context.Background(), os.Interrupt, syscall.SIGTERM)
	err := run(ctx, b, *port)
	if stop(); err != nil {
		log.Fatal(err)
	}
}

var loopback = synql.ServeOptions{Listen: []string{"/ip4/127.0.0.1/tcp/0"}, NoLAN: true, Eager: true}

func run(ctx context.Context, b *board, port int) (err error) {
	defer func() { err = errors.Join(err, b.close()) }()
	if _, err := os.Stat(b.path); err == nil {
		if err := b.start(ctx); err != nil {
			return err
		}
	}
	listener, err := net.Listen("tcp", fmt.Sprint("127.0.0.1:", port))
	if err != nil {
		return err
	}
	fmt.Printf("Open http://%s\n", listener.Addr())
	server := &http.Server{Handler: b.handler(), ReadHeaderTimeout: 10 * time.Second}
	context.AfterFunc(ctx, func() { _ = server.Close() })
	if err := server.Serve(listener); !errors.Is(err, http.ErrServerClosed) {
		return err
	}
	return nil
}
