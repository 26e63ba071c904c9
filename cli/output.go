package cli

import (
	"encoding/json"
	"fmt"
	"io"
	"log/slog"
	"regexp"
	"strconv"
	"strings"
	"time"
	"unicode"

	"github.com/urfave/cli/v2"

	"github.com/synql-go/synql"
)

// output is a command's standard output, and its progress bar.
type output struct {
	w        io.Writer
	progress *progress
	log      *slog.Logger // on standard error
	level    slog.LevelVar
	err      error
}

// serveWait is the default of synql.WithServeWait, which --wait can shorten but not lengthen.
const serveWait = 2 * time.Second

func newOutput(c *cli.Context) *output {
	out := &output{w: c.App.Writer, progress: newProgress(c.App.ErrWriter)}
	out.level.Set(slog.LevelWarn)
	out.log = slog.New(slog.NewTextHandler(c.App.ErrWriter, &slog.HandlerOptions{Level: &out.level}))
	return out
}

func (o *output) options(c *cli.Context) []synql.Option {
	options := []synql.Option{synql.WithLogger(o.log)}
	if c.IsSet("wait") {
		options = append(options, synql.WithLockWait(c.Duration("wait")))
		if c.Duration("wait") < serveWait {
			options = append(options, synql.WithServeWait(c.Duration("wait")))
		}
	}
	if o.progress.terminal {
		options = append(options, synql.WithProgress(o.progress.report))
	}
	return options
}

// line prints one line, in which nothing from a user's data can act on the terminal.
func (o *output) line(format string, args ...any) {
	o.progress.finish()
	if _, err := fmt.Fprintln(o.w, printable(fmt.Sprintf(format, args...))); o.err == nil {
		o.err = err
	}
}

// printJSON prints v if --json was given, and reports whether it was.
func printJSON[T any](c *cli.Context, o *output, v T) bool {
	if !c.Bool("json") {
		return false
	}
	o.progress.finish()
	encoder := json.NewEncoder(o.w)
	encoder.SetEscapeHTML(false)
	encoder.SetIndent("", "  ")
	o.err = encoder.Encode(v)
	return true
}

func printable(text string) string {
	var out strings.Builder
	for _, r := range text {
		if unicode.IsGraphic(r) {
			out.WriteRune(r)
		} else {
			out.WriteString(strings.Trim(strconv.QuoteRune(r), "'"))
		}
	}
	return out.String()
}

func printableLines(text string) string {
	lines := strings.Split(text, "\n")
	for i, line := range lines {
		lines[i] = printable(line)
	}
	return strings.Join(lines, "\n  ")
}

var plainWord = regexp.MustCompile(`^[\pL\pN_./=:@+-]+$`)

// shellWord quotes text so that it can be pasted into a command line.
func shellWord(text string) string {
	if plainWord.MatchString(text) {
		return text
	}
	return "'" + strings.ReplaceAll(text, "'", `'\''`) + "'"
}

func count[N int | int64](n N, noun string) string {
	if n != 1 {
		noun += "s"
	}
	return fmt.Sprintf("%d %s", n, noun)
}
