package synql_test

import (
	"context"
	"database/sql"
	"errors"
	"fmt"
	"log"
	"os"
	"path/filepath"

	"github.com/synql-go/synql"
)

// scratch makes an application's database in a temporary folder, and keeps keys there too.
func scratch() (folder string, keys synql.Option) {
	folder = must(os.MkdirTemp("", "synql-example-"))
	db := must(sql.Open("sqlite", filepath.Join(folder, "desktop.db")))
	must(db.Exec("CREATE TABLE note (id INTEGER PRIMARY KEY, title TEXT UNIQUE, body TEXT)"))
	done(db.Close())
	return folder, synql.WithConfigDir(folder)
}

func must[T any](v T, err error) T {
	done(err)
	return v
}

func done(err error) {
	if err != nil {
		log.Fatal(err)
	}
}

// Two files take writes apart, and then sync.
func Example() {
	ctx := context.Background()
	folder, keys := scratch()
	desktopPath, laptopPath := filepath.Join(folder, "desktop.db"), filepath.Join(folder, "laptop.db")
	must(synql.Init(ctx, desktopPath, synql.InitOptions{}, keys))
	done(synql.Clone(ctx, desktopPath, laptopPath, synql.CloneOptions{}, keys))
	desktop, laptop := must(synql.Open(desktopPath, keys)), must(synql.Open(laptopPath, keys))
	defer func() { done(errors.Join(desktop.Close(), laptop.Close(), os.RemoveAll(folder))) }()

	must(desktop.DB().Exec("INSERT INTO note (title) VALUES ('Groceries'), ('Ideas')"))
	must(laptop.DB().Exec("INSERT INTO note (title) VALUES ('Ideas')"))
	result := must(laptop.Sync(ctx, desktopPath))
	fmt.Printf("sent %d, received %d\n", result.Sent, result.Received)
	for _, c := range must(laptop.Conflicts(ctx)) {
		fmt.Println("one row of", c.Table, "is", c.Kind)
	}
	// Output:
	// sent 1, received 2
	// one row of note is hidden
}

// A second replica joins by invitation, and hears of each change as it comes.
func ExampleReplica_Serve() {
	ctx := context.Background()
	folder, keys := scratch()
	desktopPath, laptopPath := filepath.Join(folder, "desktop.db"), filepath.Join(folder, "laptop.db")
	// The zero ServeOptions listen on every interface, and find members on the LAN.
	here := synql.ServeOptions{Listen: []string{"/ip4/127.0.0.1/tcp/0"}, NoLAN: true}

	must(synql.Init(ctx, desktopPath, synql.InitOptions{}, keys))
	desktop := must(synql.Open(desktopPath, keys))
	must(desktop.Serve(ctx, here))
	invitation := must(desktop.Invite(ctx, synql.InviteOptions{Role: synql.Writer}))

	done(synql.Clone(ctx, invitation, laptopPath, synql.CloneOptions{Name: "laptop"}, keys))
	laptop := must(synql.Open(laptopPath, keys))
	defer func() { done(errors.Join(desktop.Close(), laptop.Close(), os.RemoveAll(folder))) }()
	changes := laptop.Subscribe(ctx)
	must(laptop.Serve(ctx, here))

	must(desktop.DB().Exec("INSERT INTO note (title) VALUES ('Groceries')"))
	for _, change := range <-changes {
		fmt.Println(change.Table, "changed at", change.Keys)
	}
	// Output:
	// note changed at [[1]]
}

func ExampleReplica_Revoke() {
	ctx := context.Background()
	folder, keys := scratch()
	desktopPath, laptopPath := filepath.Join(folder, "desktop.db"), filepath.Join(folder, "laptop.db")
	must(synql.Init(ctx, desktopPath, synql.InitOptions{}, keys))
	done(synql.Clone(ctx, desktopPath, laptopPath, synql.CloneOptions{}, keys))
	desktop := must(synql.Open(desktopPath, keys))
	defer func() { done(errors.Join(desktop.Close(), os.RemoveAll(folder))) }()

	done(desktop.Revoke(ctx, "laptop"))
	for _, m := range must(desktop.Peers(ctx)) {
		fmt.Println(m.Name, m.Role, "revoked:", m.Revoked)
	}
	_, err := desktop.Sync(ctx, laptopPath)
	fmt.Println(errors.Is(err, synql.ErrRevoked))
	// Output:
	// desktop admin revoked: false
	// laptop admin revoked: true
	// true
}
