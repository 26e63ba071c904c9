//go:build unix

package main

import (
	"fmt"
	"os"
	"path/filepath"
	"strings"
	"testing"
)

func TestACloneThatRunsOutOfRoomLeavesNothing(t *testing.T) {
	for _, mode := range []string{"WAL", "DELETE"} {
		t.Run(mode, func(t *testing.T) {
			t.Parallel()
			b := newBench(t)
			b.Write("notes", "PRAGMA journal_mode = "+mode+";"+ledger+entries(4000))
			b.synql("init", "notes.db")
			b.serve("--no-lan", "--eager", "--listen", "/ip4/127.0.0.1/tcp/0")
			info, err := os.Stat(b.Path("notes"))
			b.Must(err)
			for name, source := range map[string]string{"copied": "notes.db", "invited": b.synql("invite", "notes.db")} {
				// The room runs out while the file arrives, while it is filled, and while its log is moved into it.
				for _, percent := range []int64{30, 65, 90} {
					limit := fmt.Sprintf(`ulimit -f %d; exec "$@"`, info.Size()*percent/100/512)
					full := &machine{t: t, folder: b.Dir, prefix: []string{"sh", "-c", limit, "sh"}}
					_, stderr, code := full.try("clone", source, name+".db", "--name", name)
					left, _ := filepath.Glob(filepath.Join(b.Dir, "*"+name+".db*"))
					if code != 1 || !strings.Contains(stderr, name+".db") || len(left) > 0 {
						t.Fatalf("%s with %d%% of the room: exit %d, left %s: %s", name, percent, code, left, stderr)
					}
				}
				b.synql("clone", source, name+".db", "--name", name)
				b.Expect(name, "SELECT count(*), (SELECT * FROM pragma_integrity_check) FROM entry", "4000 ok")
			}
		})
	}
}
