package cli

import (
	"cmp"
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"io"
	"os"
	"regexp"
	"slices"
	"strings"

	"github.com/mattn/go-runewidth"
	"github.com/urfave/cli/v2"

	"github.com/synql-go/synql"
)

func aqlCommand() *cli.Command {
	return &cli.Command{
		Name: "aql", ArgsUsage: "DB", Usage: "run AQL: SQL with policies, locks and escrow",
		Description: "With neither -c nor -f it reads standard input, which on a terminal is a shell.\n" +
			"A missing DB is created, unless the script only reads or changes tables.\n\n" + example(
			`synql aql shop.db -c "CREATE UPDATE_WINS TABLE product(sku TEXT PRIMARY KEY, stock INT ADDITIVE CHECK (stock >= 0))"`,
			"synql aql shop.db -f sales.sql"),
		Flags: append([]cli.Flag{
			&cli.StringFlag{Name: "command", Aliases: []string{"c"}, Usage: "run `SQL`"},
			&cli.StringFlag{Name: "file", Aliases: []string{"f"}, Usage: "run the script in `FILE`", TakesFile: true},
			jsonFlag(), waitFlag(),
		}, tokenFlags()...),
		Before: hintAtFlag,
		Action: withArgs(1, 1, func(c *cli.Context, out *output) error {
			var script io.Reader // nil for the shell
			switch {
			case c.IsSet("command") && c.IsSet("file"):
				return usage(c, "give -c or -f, not both")
			case c.IsSet("command"):
				script = strings.NewReader(c.String("command"))
			case c.IsSet("file") && c.String("file") != "-":
				file, err := os.Open(c.String("file"))
				if err != nil {
					return err
				}
				defer func() { _ = file.Close() }() // it was only read
				script = file
			case c.App.Reader != io.Reader(os.Stdin) || !isTerminal(os.Stdin) || !isTerminal(os.Stdout):
				script = interruptible{c.Done(), c.App.Reader}
			}
			script, err := createIfMeant(c, script)
			if err != nil {
				return err
			}
			replica, err := openOrInit(c, out)
			if err != nil {
				return err
			}
			return errors.Join(runAQL(c, replica, out, script), replica.Close())
		}),
	}
}

// startsLikeSQL matches a statement, and no likely name of a file.
var startsLikeSQL = regexp.MustCompile(`(?i)^\s*(select|insert|update|delete|create|drop|alter|show|pragma|begin|with|reserve)\s`)

// hintAtFlag refuses SQL or a script that is given as an argument, as the sqlite3 shell would take it.
func hintAtFlag(c *cli.Context) error {
	if c.IsSet("command") || c.IsSet("file") || !c.Args().Present() {
		return nil
	}
	path, rest := c.Args().First(), strings.Join(c.Args().Tail(), " ")
	if _, err := os.Stat(path); err != nil && startsLikeSQL.MatchString(path) {
		path, rest = cmp.Or(rest, "DB"), path
	}
	if rest == "" {
		return nil
	}
	if _, err := os.Stat(rest); err == nil || strings.HasSuffix(rest, ".sql") {
		return usage(c, "give a script with -f: synql aql %s -f %s", shellWord(path), shellWord(rest))
	}
	return usage(c, "give SQL with -c: synql aql %s -c %s", shellWord(path), shellWord(rest))
}

func runAQL(c *cli.Context, replica *synql.Replica, out *output, script io.Reader) error {
	if err := awaitToken(c, replica, nil); err != nil {
		return err
	}
	options := synql.ScriptOptions{Show: func(outcome synql.Outcome) error {
		if c.Bool("json") {
			printJSONLine(out, outcome.Rows)
		} else {
			printTable(out, outcome)
		}
		return out.err
	}}
	var err error
	if script == nil {
		err = runShell(c.Context, replica, options, c.App.ErrWriter)
	} else {
		err = replica.RunScript(c.Context, script, options)
	}
	if err != nil || !c.Bool("token") {
		return err
	}
	token, err := replica.Token(context.WithoutCancel(c.Context))
	if err == nil && c.Bool("json") {
		printJSONLine(out, map[string]synql.Token{"token": token})
	} else if err == nil {
		out.line("%s", token)
	}
	return err
}

// interruptible lets a signal end a read from a pipe that stays open.
type interruptible struct {
	done   <-chan struct{}
	reader io.Reader
}

func (r interruptible) Read(p []byte) (int, error) {
	var (
		n    int
		err  error
		own  = make([]byte, len(p))
		read = make(chan struct{})
	)
	go func() {
		defer close(read)
		n, err = r.reader.Read(own)
	}()
	select {
	case <-read:
		return copy(p, own[:n]), err
	case <-r.done:
		return 0, errors.New("interrupted")
	}
}

func printJSONLine[T any](out *output, v T) {
	out.progress.finish()
	encoder := json.NewEncoder(out.w)
	encoder.SetEscapeHTML(false)
	out.err = encoder.Encode(v)
}

// maxPadding keeps one long value from widening every line.
const maxPadding = 120

func printTable(out *output, outcome synql.Outcome) {
	lines := [][]string{slices.Clone(outcome.Columns), make([]string, len(outcome.Columns))}
	for _, row := range outcome.Rows {
		cells := make([]string, len(row))
		for i, field := range row {
			cells[i] = cell(field.Value)
		}
		lines = append(lines, cells)
	}
	for column := range outcome.Columns {
		width := 1
		for _, cells := range lines {
			cells[column] = printable(cells[column])
			width = min(max(width, runewidth.StringWidth(cells[column])), maxPadding)
		}
		lines[1][column] = strings.Repeat("-", width)
		for _, cells := range lines {
			if column < len(cells)-1 {
				cells[column] = runewidth.FillRight(cells[column], width)
			}
		}
	}
	for _, cells := range lines {
		out.line("%s", strings.Join(cells, "  "))
	}
}

func cell(v synql.Value) string {
	plain, _ := v.Value() // it never fails
	switch plain := plain.(type) {
	case string:
		return plain
	case float64:
		if plain == float64(int64(plain)) {
			return fmt.Sprintf("%.1f", plain)
		}
	}
	return v.String()
}
