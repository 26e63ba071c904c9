package synql_test

import (
	"bytes"
	"compress/gzip"
	"errors"
	"flag"
	"fmt"
	"io"
	"os"
	"path/filepath"
	"strings"
	"testing"

	"github.com/synql-go/synql"
	"github.com/synql-go/synql/antidote"
	"github.com/synql-go/synql/internal/replicatest"
	"github.com/synql-go/synql/internal/store"
)

var storeFormat = flag.Bool("store-format", false, "store sample files of the present format, which must not have any yet")

func sample(format int, name string) string {
	return filepath.Join("testdata", "formats", fmt.Sprintf("%d-%s.db.gz", format, name))
}

// Every release must open the files of every earlier one. The samples have a
// bit of all that the format holds: conflicts, merge types, AQL, and unsealed writes.
func TestFilesOfEveryFormatOpenWhole(t *testing.T) {
	if *storeFormat {
		w := formatSamples(t)
		for _, name := range []string{"a", "b"} {
			pack(w, name, sample(store.Format, name))
		}
	}
	for format := 1; format <= store.Format; format++ {
		w := replicatest.New(t)
		for _, name := range []string{"a", "b"} {
			unpack(w, sample(format, name), name)
		}
		w.Sync("a", "b")
		for _, name := range []string{"a", "b"} {
			w.Check(name)
			w.Expect(name, "SELECT name FROM folder", "home, trips, work")
			w.Expect(name, "SELECT name, title, body, views, tags FROM note JOIN folder ON folder.id = folder_id",
				`home Milk 2 l of oat milk, cold 5 ["shop","soon"], work Report NULL 0 []`)
			w.Expect(name, "SELECT * FROM setting", "font size 14, window icon x00ff")
			w.Expect(name, "SELECT * FROM product", "pen 7")
		}
		var kinds []synql.ConflictKind
		for _, conflict := range w.Conflicts("a") {
			kinds = append(kinds, conflict.Kind)
		}
		if got := fmt.Sprint(kinds); got != "[restored merged lost]" {
			t.Errorf("format %d has the conflicts %s", format, got)
		}
	}
}

func TestAnUpgradeIsWholeOrNotAtAll(t *testing.T) {
	t.Parallel()
	w := replicatest.New(t)
	unpack(w, sample(1, "a"), "a")
	untouched := func(by string) {
		t.Helper()
		unpack(w, sample(1, "a"), "sample")
		if files := w.Files(); !bytes.Equal(files[w.Path("a")], files[w.Path("sample")]) {
			t.Fatal(by, "changed the file")
		}
	}
	_, err := synql.Init(t.Context(), w.Path("a"), synql.InitOptions{DryRun: true}, w.Option())
	w.Must(err)
	untouched("a dry run")

	served, err := store.OpenForReading(t.Context(), w.Path("a"), store.Options{
		Home: w.Home(), Hooks: antidote.Hooks("member"), Served: func(_, _ string) bool { return true },
	})
	w.Must(err)
	if records, err := served.Records(t.Context()); err != nil || len(records) == 0 {
		t.Fatal("a served file cannot be read:", err)
	}
	if err := served.AddRecord(t.Context(), []byte("x")); !errors.Is(err, synql.ErrReadOnly) || !strings.Contains(err.Error(), "older synql") {
		t.Fatal(err)
	}
	w.Must(served.Close())
	untouched("reading beside an older server")

	// The links are upgraded last.
	w.Write("a", "ALTER TABLE _synql_link RENAME tuple TO spoilt")
	before := w.Files()[w.Path("a")]
	if _, err := synql.Open(w.Path("a"), w.Option()); err == nil || !bytes.Equal(before, w.Files()[w.Path("a")]) {
		t.Fatal("an upgrade that failed changed the file:", err)
	}
	w.Write("a", "DROP TABLE _synql_link; DROP TABLE _synql_id; DROP TABLE _synql_change")
	w.Must(w.Replica("a").Repair(t.Context()))
	w.Check("a")
	w.Expect("a", "SELECT value FROM setting", "14")
}

func formatSamples(t *testing.T) *replicatest.World {
	w := replicatest.New(t)
	w.Write("a", `PRAGMA page_size = 1024;
		CREATE TABLE folder (id INTEGER PRIMARY KEY, name TEXT UNIQUE);
		CREATE TABLE note (id INTEGER PRIMARY KEY, folder_id INT, title TEXT, body TEXT, views INT DEFAULT 0, tags TEXT DEFAULT '[]');
		CREATE TABLE setting (part TEXT, key TEXT, value, PRIMARY KEY (part, key)) WITHOUT ROWID;
		INSERT INTO folder VALUES (1, 'home'), (2, 'work');
		INSERT INTO note VALUES (1, 1, 'milk', 'oat milk', 0, '["shop"]');
		INSERT INTO setting VALUES ('font', 'size', 12.5)`)
	w.Init("a", synql.InitOptions{Merge: []string{"note.body=text", "note.views=counter", "note.tags=set"}})
	_, _, err := w.Replica("a").Exec(t.Context(), `CREATE UPDATE_WINS TABLE product (sku TEXT PRIMARY KEY, stock INT ADDITIVE CHECK (stock >= 0));
		INSERT INTO product VALUES ('pen', 10)`)
	w.Must(err)
	w.Clone("a", "b")
	w.Write("a", "INSERT INTO folder VALUES (3, 'trips'); DELETE FROM folder WHERE id = 2; UPDATE note SET title = 'MILK', body = '2 l of oat milk', views = 2")
	w.Write("b", `INSERT INTO folder VALUES (3, 'trips'); UPDATE note SET title = 'Milk', tags = '["shop","soon"]';
		INSERT INTO note (folder_id, title) VALUES (2, 'Report')`)
	w.Write("a", "UPDATE product SET stock = 7") // a copy would undo it, if it were not sealed
	w.Pull("a", "b")
	w.Write("a", "UPDATE setting SET value = 14")
	w.Write("b", "UPDATE note SET body = 'oat milk, cold', views = 3 WHERE id = 1; INSERT INTO setting VALUES ('window', 'icon', x'00ff')")
	return w
}

func pack(w *replicatest.World, name, path string) {
	w.Close(name)
	data, err := os.ReadFile(w.Path(name))
	w.Must(err)
	file, err := os.OpenFile(path, os.O_WRONLY|os.O_CREATE|os.O_EXCL, 0o644)
	w.Must(err)
	packer := gzip.NewWriter(file)
	_, err = packer.Write(data)
	w.Must(err)
	w.Must(packer.Close())
	w.Must(file.Close())
}

func unpack(w *replicatest.World, path, name string) {
	packed, err := os.ReadFile(path)
	w.Must(err)
	unpacker, err := gzip.NewReader(bytes.NewReader(packed))
	w.Must(err)
	data, err := io.ReadAll(unpacker)
	w.Must(err)
	w.Must(os.WriteFile(w.Path(name), data, 0o600))
}
