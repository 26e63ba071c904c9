// Command offline makes two replicas of a small database, lets them conflict
// while they are apart, syncs them over libp2p on loopback, and shows the result.
// It works in a temporary folder, which it removes.
package main

import (
	"context"
	"database/sql"
	"errors"
	"fmt"
	"log"
	"os"
	"path/filepath"
	"time"

	"github.com/synql-go/synql"
)

const schema = `
CREATE TABLE album (id INTEGER PRIMARY KEY, title TEXT NOT NULL UNIQUE, year INTEGER);
CREATE TABLE track (id INTEGER PRIMARY KEY, title TEXT NOT NULL, album_id INTEGER NOT NULL REFERENCES album);
INSERT INTO album VALUES (1, 'Demos', 2019), (2, 'Live', 2021);`

var (
	onDesktop = []string{
		`DELETE FROM album WHERE title = 'Demos'`,
		`INSERT INTO album (title, year) VALUES ('Singles', 2023)`,
		`UPDATE album SET title = 'Live in Oslo' WHERE title = 'Live'`,
		`INSERT INTO track (title, album_id) VALUES ('Encore', 2)`,
	}
	onLaptop = []string{
		`INSERT INTO track (title, album_id) VALUES ('First take', 1)`,
		`INSERT INTO album (title, year) VALUES ('Singles', 2024)`,
		`UPDATE album SET year = 2022 WHERE title = 'Live'`,
	}
)

func main() {
	if err := run(context.Background()); err != nil {
		log.Fatal(err)
	}
}

func run(ctx context.Context) (err error) {
	folder, err := os.MkdirTemp("", "synql-offline-")
	if err != nil {
		return err
	}
	defer func() { err = errors.Join(err, os.RemoveAll(folder)) }()
	keys := synql.WithConfigDir(folder) // a real program leaves them in the user's config folder

	desktop, err := create(ctx, filepath.Join(folder, "desktop.db"), keys)
	if err != nil {
		return err
	}
	defer func() { err = errors.Join(err, desktop.Close()) }()
	if _, err := desktop.Serve(ctx, synql.ServeOptions{Listen: []string{"/ip4/127.0.0.1/tcp/0"}, NoLAN: true}); err != nil {
		return err
	}
	laptop, err := join(ctx, desktop, filepath.Join(folder, "laptop.db"), keys)
	if err != nil {
		return err
	}
	defer func() { err = errors.Join(err, laptop.Close()) }()
	if err := show(ctx, "The laptop is cloned from the desktop. Both have:", laptop); err != nil {
		return err
	}

	// The laptop is not serving, so nothing travels until it syncs.
	if err := write(ctx, "desktop", desktop, onDesktop); err != nil {
		return err
	}
	time.Sleep(5 * time.Millisecond) // of two rows with one title, the older by the clock is kept
	if err := write(ctx, "laptop", laptop, onLaptop); err != nil {
		return err
	}
	result, err := laptop.Sync(ctx, "desktop")
	if err != nil {
		return err
	}
	fmt.Printf("The laptop syncs over libp2p: sent %d rows, received %d.\n\n", result.Sent, result.Received)
	return errors.Join(show(ctx, "The desktop has:", desktop), show(ctx, "The laptop has:", laptop), explain(ctx, laptop))
}

// create makes an ordinary SQLite file, and then makes it a replica.
func create(ctx context.Context, path string, keys synql.Option) (*synql.Replica, error) {
	db, err := sql.Open("sqlite", path)
	if err != nil {
		return nil, err
	}
	_, err = db.ExecContext(ctx, schema)
	if err := errors.Join(err, db.Close()); err != nil {
		return nil, err
	}
	if _, err := synql.Init(ctx, path, synql.InitOptions{}, keys); err != nil {
		return nil, err
	}
	return synql.Open(path, keys)
}

func join(ctx context.Context, inviter *synql.Replica, path string, keys synql.Option) (*synql.Replica, error) {
	invitation, err := inviter.Invite(ctx, synql.InviteOptions{})
	if err != nil {
		return nil, err
	}
	if err := synql.Clone(ctx, invitation, path, synql.CloneOptions{}, keys); err != nil {
		return nil, err
	}
	return synql.Open(path, keys)
}

func write(ctx context.Context, name string, replica *synql.Replica, statements []string) error {
	fmt.Printf("Offline, the %s runs:\n", name)
	for _, statement := range statements {
		fmt.Println("  " + statement)
		if _, err := replica.DB().ExecContext(ctx, statement); err != nil {
			return err
		}
	}
	fmt.Println()
	return nil
}

func show(ctx context.Context, heading string, replica *synql.Replica) error {
	var albums string
	err := replica.DB().QueryRowContext(ctx, `
		SELECT group_concat(format('  %s (%d)%s', title, year,
			(SELECT ': ' || group_concat(title, ', ') FROM track WHERE album_id = album.id)), char(10) ORDER BY title)
		FROM album`).Scan(&albums)
	fmt.Printf("%s\n%s\n\n", heading, albums)
	return err
}

func explain(ctx context.Context, replica *synql.Replica) error {
	conflicts, err := replica.Conflicts(ctx)
	fmt.Println("Every constraint holds, and nothing vanished unlisted:")
	for _, c := range conflicts {
		fmt.Printf("  %s in %s: %s\n    %s\n", c.Kind, c.Table, c.Row, c.Reason)
	}
	return err
}
