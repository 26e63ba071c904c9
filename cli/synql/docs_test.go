//go:build unix

package main

import (
	"context"
	"database/sql"
	"errors"
	"fmt"
	"os"
	"os/exec"
	"path/filepath"
	"regexp"
	"strings"
	"syscall"
	"testing"
	"time"
)

// example is a block of shell commands in the manual.
//
// A block of `sh` must succeed. In a block of `console`, each line after "$ " must
// also print the lines below it, where "..." stands for any number of lines.
// The blocks of a page run in order in one shell, in a folder that has notes.db,
// with no programs but synql and sqlite3. A comment on the line above a block changes that:
//
//	<!-- on another machine -->    go on in an empty folder, as another user
//	<!-- not run: REASON -->       only check that its synql commands and flags exist
type example struct {
	line                    int
	language, comment, text string
}

const notes = `
	CREATE TABLE folder (id INTEGER PRIMARY KEY, name TEXT UNIQUE);
	CREATE TABLE note (id INTEGER PRIMARY KEY, folder_id INT REFERENCES folder, title TEXT, body TEXT, tags TEXT);
	INSERT INTO folder VALUES (1, 'home'), (2, 'work');
	INSERT INTO note (folder_id, title) VALUES (1, 'Milk')`

// standIns are the programs that the examples find. Whatever an example says, serve stays on loopback.
var standIns = map[string]string{
	"sqlite3": `SYNQL_TEST_COMMAND=sqlite3 exec "$SELF" "$@"`,
	"synql": `case "$*" in *--listen*|*--announce*|*--relay*|*/ip4/*|*/ip6/*|*/dns*) echo "an example with an address cannot be run" >&2; exit 1; esac
		if [ "$1" = service ]; then echo "an example that installs a service cannot be run" >&2; exit 1; fi
		if [ "$1" = serve ]; then exec "$SELF" "$@" ` + strings.Join(loopback, " ") + `; fi
		exec "$SELF" "$@"`,
}

// sqlite3 stands in for SQLite's shell, called as `sqlite3 FILE SQL` to write.
func sqlite3(path, statements string) error {
	db, err := sql.Open("sqlite", path)
	if err != nil {
		return err
	}
	_, err = db.Exec(statements)
	return errors.Join(err, db.Close())
}

func TestTheManualsExamplesWork(t *testing.T) {
	shell, err := exec.LookPath("sh")
	if err != nil {
		t.Skip("there is no sh")
	}
	// They are written before anything is started: a file that a child process has inherited open for writing cannot be run.
	programs := t.TempDir()
	for name, script := range standIns {
		check(t, os.WriteFile(filepath.Join(programs, name), []byte("#!"+shell+"\n"+script+"\n"), 0o700))
	}
	pages, err := filepath.Glob("../../docs/*.md")
	check(t, err)
	total := 0
	for _, page := range append(pages, "../../README.md") {
		t.Run(filepath.Base(page), func(t *testing.T) {
			var runnable []example
			for _, e := range examplesOf(t, page) {
				if reason, skipped := strings.CutPrefix(e.comment, "not run: "); skipped {
					t.Logf("line %d is not run: %s", e.line, reason)
					checkFlags(t, e)
				} else {
					runnable = append(runnable, e)
				}
			}
			if total += len(runnable); len(runnable) > 0 {
				runExamples(t, shell, programs, runnable)
			}
		})
	}
	if total == 0 {
		t.Error("no example was found")
	}
}

var (
	fencedBlock = regexp.MustCompile("(?ms)(?:^ *<!-- ([^\n]*) -->\n)?^ *```(\\w*)\n(.*?)^ *```$")
	commandLine = regexp.MustCompile(`(?m)^ *(?:\$ )?synql ((?:dc |folder |service )?\w+)((?:.*\\\n)*.*)`)
	longFlag    = regexp.MustCompile(` --[a-z-]+`)
)

func examplesOf(t *testing.T, page string) (examples []example) {
	text := readFile(t, page)
	for _, at := range fencedBlock.FindAllStringSubmatchIndex(text, -1) {
		e := example{line: strings.Count(text[:at[4]], "\n") + 1, language: text[at[4]:at[5]], text: text[at[6]:at[7]]}
		if at[2] >= 0 {
			e.comment = text[at[2]:at[3]]
		}
		if e.language == "sh" || e.language == "console" {
			examples = append(examples, e)
		} else if commandLine.MatchString(e.text) {
			t.Errorf("line %d: the block has a synql command, but is neither sh nor console", e.line)
		}
	}
	return examples
}

func checkFlags(t *testing.T, e example) {
	for _, command := range commandLine.FindAllStringSubmatch(e.text, -1) {
		help := newMachine(t).synql(append(strings.Fields(command[1]), "--help")...)
		for _, flag := range longFlag.FindAllString(command[2], -1) {
			if !regexp.MustCompile(flag + `[ ,]`).MatchString(help) {
				t.Errorf("line %d: synql %s has no flag%s", e.line, command[1], flag)
			}
		}
	}
}

func runExamples(t *testing.T, shell, programs string, examples []example) {
	m, outputs := newMachine(t), t.TempDir()
	m.exec(notes)
	script, wanted := scriptOf(t, examples, outputs)
	log, err := os.Create(filepath.Join(outputs, "log"))
	check(t, err)
	defer func() {
		if check(t, log.Close()); t.Failed() {
			t.Log(readFile(t, log.Name()))
		}
	}()
	ctx, cancel := context.WithTimeout(t.Context(), time.Minute)
	defer cancel()
	cmd, synql := exec.CommandContext(ctx, shell, "-exc", script), m.command()
	cmd.Dir, cmd.Env = synql.Dir, append(synql.Env, "PATH="+programs, "SELF="+synql.Path)
	cmd.Stdout, cmd.Stderr = log, log
	cmd.SysProcAttr = &syscall.SysProcAttr{Setpgid: true}
	check(t, cmd.Start())
	defer func() { _ = syscall.Kill(-cmd.Process.Pid, syscall.SIGKILL) }() // what it left in the background, if anything
	check(t, cmd.Wait())

	// The shell does not notice when a command in the background fails.
	eventually(t, "each serve to listen", func() bool {
		return strings.Count(readFile(t, log.Name()), "listening on ") >= strings.Count(script, "\nsynql serve ")
	})
	for file, want := range wanted {
		pattern := strings.ReplaceAll(regexp.QuoteMeta(want), regexp.QuoteMeta("...\n"), `(?:.*\n)*`)
		if got := readFile(t, file); !regexp.MustCompile("^" + pattern + "$").MatchString(got) {
			t.Errorf("the manual shows:\n%sbut the command prints:\n%s", want, got)
		}
	}
}

// scriptOf joins examples into one script, and returns what it should leave in files of the folder outputs.
func scriptOf(t *testing.T, examples []example, outputs string) (script string, wanted map[string]string) {
	wanted = map[string]string{}
	for _, e := range examples {
		script += fmt.Sprintf(": line %d\n", e.line)
		if e.comment == "on another machine" {
			script += fmt.Sprintf("cd '%s'; HOME=$PWD XDG_CONFIG_HOME=$PWD\n", t.TempDir())
		} else if e.comment != "" {
			t.Errorf("line %d: unknown comment %q", e.line, e.comment)
		}
		if e.language == "sh" {
			script += e.text
			continue
		}
		for _, session := range strings.Split("\n"+strings.TrimSuffix(e.text, "\n"), "\n$ ")[1:] {
			command, output, _ := strings.Cut(session+"\n", "\n")
			file := filepath.Join(outputs, fmt.Sprint(len(wanted)))
			script += fmt.Sprintf("{ %s\n} > '%s'\n", command, file)
			wanted[file] = output
		}
	}
	return script, wanted
}

func readFile(t *testing.T, path string) string {
	data, err := os.ReadFile(path)
	check(t, err)
	return string(data)
}
