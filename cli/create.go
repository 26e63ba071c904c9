package cli

import (
	"bytes"
	"errors"
	"fmt"
	"io"
	"io/fs"
	"os"
	"regexp"

	"github.com/urfave/cli/v2"

	"github.com/synql-go/synql"
)

// createIfMeant makes an empty file for a DB that is missing, unless the script
// can only be meant for one that exists, whose name was then mistyped. It
// returns the script with what it has read of it put back.
func createIfMeant(c *cli.Context, script io.Reader) (io.Reader, error) {
	path := c.Args().First()
	if _, err := os.Lstat(path); !errors.Is(err, fs.ErrNotExist) {
		return script, nil // opening it reports any other fault
	}
	meant := !c.IsSet("after") // a token is of a database that exists
	if meant && script != nil {
		start, err := readStart(script)
		if err != nil {
			return nil, err
		}
		meant, script = startsDatabase(start), io.MultiReader(bytes.NewReader(start), script)
	}
	if !meant {
		return nil, fmt.Errorf("%s: no such file; check the name, or start a new database with CREATE TABLE", path)
	}
	file, err := os.OpenFile(path, os.O_CREATE|os.O_EXCL, 0o644)
	if err == nil {
		err = file.Close()
	}
	if err != nil && !errors.Is(err, fs.ErrExist) {
		return nil, err
	}
	if script == nil { // a person can still leave before typing into the wrong file
		_, _ = fmt.Fprintln(c.App.ErrWriter, printable(path), "did not exist, and is now a new, empty database.")
	}
	return script, nil
}

// maxStart is how much of a script is searched for a CREATE.
const maxStart = 1 << 20

var (
	quotedOrComment = regexp.MustCompile(`(?s)--[^\r\n]*|/\*.*?(\*/|$)|'[^']*'?|"[^"]*"?`)
	setsUp          = regexp.MustCompile(`(?i)\bcreate\b|\bpragma\b[^;]*=`)
	asks            = regexp.MustCompile(`(?i)\b(select|show|pragma|values)\b[^;]*;`)
	anyWord         = regexp.MustCompile(`\w`)
)

// bare returns a script without its strings and comments. Dropping the zero bytes makes the keywords of UTF-16 readable.
func bare(script []byte) []byte {
	return quotedOrComment.ReplaceAll(bytes.ReplaceAll(script, []byte{0}, nil), []byte(" "))
}

// readStart reads enough of a script for startsDatabase. It stops after a
// question, since a program at the other end of a pipe may wait for the answer.
func readStart(script io.Reader) ([]byte, error) {
	start := make([]byte, 0, maxStart)
	for len(start) < maxStart {
		n, err := script.Read(start[len(start):maxStart])
		if start = start[:len(start)+n]; errors.Is(err, io.EOF) {
			break
		} else if err != nil {
			return nil, err
		}
		if words := bare(start); setsUp.Match(words) || asks.Match(words) {
			break
		}
	}
	return start, nil
}

// startsDatabase reports whether a script makes sense on a new database: it creates or sets something, or is empty.
func startsDatabase(script []byte) bool {
	words := bare(script)
	return setsUp.Match(words) || !anyWord.Match(words)
}

// openOrInit makes a replica of a file that is empty, and of no other.
func openOrInit(c *cli.Context, out *output) (*synql.Replica, error) {
	path := c.Args().First()
	if info, err := os.Stat(path); err == nil && info.Mode().Type()&^fs.ModeIrregular == 0 && info.Size() == 0 {
		if _, err := synql.Init(c.Context, path, synql.InitOptions{}, out.options(c)...); err != nil {
			return nil, err
		}
	}
	return synql.Open(path, out.options(c)...)
}
