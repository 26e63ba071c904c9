package synql_test

import (
	"bytes"
	"errors"
	"os"
	"path/filepath"
	"strings"
	"testing"

	"github.com/synql-go/synql"
	"github.com/synql-go/synql/internal/replicatest"
)

func TestAnInvitedCloneHasNothingOfALocalTable(t *testing.T) {
	t.Parallel()
	g := replicatest.Group{World: replicatest.New(t)}
	g.Write("a", `PRAGMA journal_mode = WAL;
		CREATE TABLE note (id INTEGER PRIMARY KEY, body TEXT);
		CREATE TABLE diary (id INTEGER PRIMARY KEY AUTOINCREMENT, body TEXT); CREATE INDEX by_body ON diary (body);
		CREATE VIRTUAL TABLE notes_only USING fts5(body, content = note, content_rowid = id);
		CREATE VIRTUAL TABLE external USING fts5(body, content = 'diary', content_rowid = id);
		CREATE VIRTUAL TABLE mixed USING fts5(body, content = '', contentless_delete = 1);
		CREATE VIRTUAL TABLE by_hand USING fts5(body);
		CREATE VIRTUAL TABLE note_fts USING fts5(body);
		CREATE VIRTUAL TABLE finder USING fts5(body, scan); INSERT INTO finder VALUES ('public', 'zzsecret');
		CREATE VIRTUAL TABLE place USING rtree(id, x0, x1, +label);
		CREATE TRIGGER n AFTER INSERT ON note WHEN NEW.body <> '' BEGIN
			INSERT INTO notes_only (rowid, body) VALUES (NEW.id, NEW.body); INSERT INTO mixed (rowid, body) VALUES (NEW.rowid, NEW.body); END;
		CREATE TRIGGER d AFTER INSERT ON diary BEGIN
			INSERT INTO external (rowid, body) VALUES (NEW.id, NEW.body); INSERT INTO mixed (rowid, body) VALUES (-NEW.id, NEW.body);
			INSERT INTO place VALUES (NEW.id, 1, 2, NEW.body); END;
		INSERT INTO note VALUES (1, 'public'); INSERT INTO note_fts VALUES ('public'); INSERT INTO by_hand VALUES ('zzsecret');`+
		replicatest.Fill("diary", "NULL, 'zzsecret ' || i", 500)+`; ANALYZE; DELETE FROM diary WHERE id > 100;
		CREATE TABLE odd (v TEXT COLLATE NOCASE); CREATE INDEX odd_v ON odd (lower(v), v); INSERT INTO odd VALUES ('zzsecret');
		PRAGMA writable_schema = ON;
		UPDATE sqlite_schema SET sql = replace(replace(sql, 'NOCASE', 'own_order'), 'lower', 'own_function') WHERE tbl_name = 'odd'`)
	g.Init("a", synql.InitOptions{Local: []string{"diary", "odd"}, SearchIndexes: []string{"finder=note"}})
	g.Serve("a")
	g.Join("b", synql.Writer)
	if bytes.Contains(g.Files()[g.Path("b")], []byte("secret")) {
		t.Fatal("the clone has bytes of a local table")
	}
	g.Expect("b", "SELECT (SELECT count(*) FROM sqlite_sequence), (SELECT count(*) FROM sqlite_stat1 WHERE tbl = 'diary'), count(*), rtreecheck('place') FROM place", "0 0 0 ok")
	for _, index := range []string{"notes_only", "mixed", "note_fts", "finder"} {
		g.Expect("b", "SELECT rowid FROM "+index+"('public OR zzsecret')", "1")
	}
	g.Write("b", `INSERT INTO diary VALUES (7, 'mine'); INSERT INTO by_hand (rowid, body) VALUES (7, 'mine'); DELETE FROM mixed WHERE rowid = 1`)
	for _, index := range []string{"external", "mixed", "by_hand"} {
		g.Expect("b", "SELECT abs(rowid) FROM "+index+"('mine OR public OR zzsecret')", "7")
		g.Write("b", "INSERT INTO "+index+" ("+index+") VALUES ('integrity-check')")
	}
}

func TestAWriteProtectedFileIsASource(t *testing.T) {
	for _, mode := range []string{"DELETE", "WAL", "WAL with its log"} {
		t.Run(mode, func(t *testing.T) {
			t.Parallel()
			w, ctx := replicatest.New(t), t.Context()
			w.Write("a", "PRAGMA journal_mode = "+strings.Fields(mode)[0]+"; CREATE TABLE t (id INTEGER PRIMARY KEY, hits INT); INSERT INTO t VALUES (1, 0)")
			w.Init("a", synql.InitOptions{Merge: []string{"t.hits=counter"}})
			w.Clone("a", "b")
			app := w.App("a")
			_, err := app.Exec("UPDATE t SET hits = hits + 1; INSERT INTO t VALUES (2, 5)")
			w.Must(err)
			if mode == "WAL" {
				w.Must(app.Close())
			}
			for _, suffix := range []string{"", "-wal"} {
				if data, err := os.ReadFile(w.Path("a") + suffix); err == nil {
					w.Must(os.WriteFile(w.Path("backup")+suffix, data, 0o400))
				}
			}
			w.Must(app.Close())
			before := w.Files()

			backup := w.Replica("backup")
			_, statusErr := backup.Status(ctx)
			_, conflictsErr := backup.Conflicts(ctx)
			_, analyzeErr := backup.Analyze(ctx)
			_, planErr := synql.Init(ctx, w.Path("backup"), synql.InitOptions{DryRun: true}, w.Option())
			_, pushErr := backup.Push(ctx, w.Path("b"))
			w.Must(errors.Join(statusErr, conflictsErr, analyzeErr, planErr, pushErr))
			w.Check("backup")
			w.Pull("b", "backup")
			w.Clone("backup", "c")
			w.Settle("a", "b", "c")
			w.Agree("a", "b", "c")
			w.Expect("c", "SELECT count(*), sum(hits) FROM t", "2 6") // however many copies sealed the same writes

			_, syncErr := w.Replica("b").Sync(ctx, w.Path("backup"))
			_, pullErr := backup.Pull(ctx, w.Path("b"))
			_, serveErr := backup.Serve(ctx, replicatest.Loopback)
			_, initErr := synql.Init(ctx, w.Path("backup"), synql.InitOptions{}, w.Option())
			for i, err := range []error{syncErr, pullErr, serveErr, initErr, backup.Repair(ctx), synql.Deinit(ctx, w.Path("backup"), w.Option())} {
				if !errors.Is(err, synql.ErrReadOnly) || !strings.Contains(err.Error(), "backup.db") {
					t.Errorf("call %d: %v", i, err)
				}
			}
			if _, err := backup.DB().Exec("DELETE FROM t"); err == nil {
				t.Error("DB took a write")
			}
			for path, data := range w.Files() {
				if was, ok := before[path]; strings.Contains(filepath.Base(path), "backup") && (!ok || !bytes.Equal(data, was)) {
					t.Errorf("%s was made or changed", path)
				}
			}
		})
	}
}
