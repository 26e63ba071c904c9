package ui

import (
	"context"
	"errors"
	"flag"
	"fmt"
	"io"
	"net/http"
	"net/url"
	"os"
	"path/filepath"
	"strings"
	"sync"
	"testing"

	"github.com/synql-go/synql"
	"github.com/synql-go/synql/internal/browsertest"
	"github.com/synql-go/synql/internal/replicatest"
)

var screenshots = flag.String("screenshots", "", "save pictures of the page in this `folder`")

// show starts a page for some of a group's databases. Those with no file cannot be served.
func show(g replicatest.Group, names ...string) *Page {
	var paths []string
	for _, name := range names {
		paths = append(paths, g.Path(name))
	}
	page, err := Start(paths)
	g.Must(err)
	ctx, cancel := context.WithCancel(context.Background())
	var showing sync.WaitGroup
	for i, name := range names {
		if _, err := os.Stat(paths[i]); err != nil {
			page.Database(i).Fail(errors.New("no such file"))
			continue
		}
		replica := g.Replica(name)
		showing.Go(func() { page.Database(i).Show(ctx, replica, []synql.Option{g.Option()}) })
	}
	g.T.Cleanup(func() {
		cancel()
		showing.Wait()
		g.Must(page.Close())
	})
	return page
}

type window struct{ browsertest.Window }

// within finds the first element of a kind that has a text.
func within(selector, text string) string {
	return fmt.Sprintf(`[...document.querySelectorAll(%q)].find(e => e.textContent.includes(%q))`, selector, text)
}

func (w window) press(label string) { w.T.Helper(); w.Click(within("button", label)) }

func (w window) save(name string, width, height int, scheme string) {
	w.Resize(width, height)
	w.Call("Emulation.setEmulatedMedia", browsertest.Params{"features": []browsertest.Params{{"name": "prefers-color-scheme", "value": scheme}}})
	w.Await(fmt.Sprintf("innerWidth == %d && document.documentElement.scrollWidth <= innerWidth", width))
	if *screenshots != "" {
		if err := os.WriteFile(filepath.Join(*screenshots, name+".png"), w.Screenshot(), 0o644); err != nil {
			w.T.Fatal(err)
		}
	}
}

func TestThePageInABrowser(t *testing.T) {
	chromium := browsertest.Start(t)
	g := replicatest.Group{World: replicatest.New(t)}
	g.Write("notes", `PRAGMA journal_mode = WAL;
		CREATE TABLE notebook (id INTEGER PRIMARY KEY, name TEXT UNIQUE, colour TEXT);
		CREATE TABLE note (id INTEGER PRIMARY KEY, title TEXT, body TEXT);
		INSERT INTO note VALUES (1, 'Shopping', 'Milk, bread'), (2, 'Trip', 'Book the train')`)
	g.Init("notes", synql.InitOptions{})
	g.Clone("notes", "laptop", "studio")
	g.Write("farm", "CREATE TABLE farmer (id INTEGER PRIMARY KEY, name); CREATE TABLE goat (c7 INT); INSERT INTO farmer VALUES (40, 'Old')")
	g.Init("farm", synql.InitOptions{})
	g.Clone("farm", "field")
	g.Write("field", "INSERT INTO farmer (name) VALUES ('Ann'); INSERT INTO goat VALUES (41)")
	g.Write("farm", "INSERT INTO farmer (name) VALUES ('Di')")
	g.Sync("farm", "field")
	g.Serve("notes")
	g.Sync("notes", "laptop")
	page := show(g, "notes", "farm", "music")

	link := filepath.Join(t.TempDir(), "page.html")
	g.Must(page.WriteLink(link))
	w := window{chromium.Open("file://" + link)}
	w.Await("window.confirm = () => true")
	w.Shows("No other member is connected")
	g.Write("laptop", "INSERT INTO notebook VALUES (NULL, 'Recipes', 'green')")
	g.Write("notes", "UPDATE note SET body = 'Oat milk, bread' WHERE id = 1; INSERT INTO notebook VALUES (NULL, 'Recipes', 'red')")
	g.Write("laptop", "UPDATE note SET body = 'Milk, bread, six eggs' WHERE id = 1")
	w.Shows("2 rows not sent yet")
	laptop := g.Serve("laptop")
	w.Shows("Connected to 1 member")
	w.Shows("2 things to decide")
	w.Shows("Nothing to send")
	w.Await(within(".marked", "Oat milk") + ".getBoundingClientRect().top == " + within(".marked", "six eggs") + ".getBoundingClientRect().top")
	w.save("page", 1100, 880, "light")

	// What the user is typing outlasts a redraw, and all that a member writes stays text.
	const markup = `<img src=x onerror="document.title='ran'">`
	w.Await(`{ const f = document.querySelector("input[value=Recipes]"); f.focus(); f.setSelectionRange(7, 7); true }`)
	w.Call("Input.insertText", browsertest.Params{"text": " of"})
	g.Must(g.Replica("notes").AddFolder(t.Context(), filepath.Join(g.Dir, "<b>shared")))
	g.Must(g.Replica("laptop").Rename(t.Context(), "", "<i>lap"))
	g.Write("laptop", "UPDATE note SET title = '"+strings.ReplaceAll(markup, "'", "''")+"' || char(8238) WHERE id = 2")
	w.Shows("<b>shared")
	w.Await(within(".entry:first-child", "<i>lap edited 1 row in note") + ".open = true")
	w.Shows(markup + `\u202e`)
	w.Await(`document.images.length == 1 && document.title.startsWith("(2) notes.db")`)
	w.Call("Input.insertText", browsertest.Params{"text": " mine"})
	w.press("Make an invitation")
	g.Must(synql.Clone(t.Context(), w.Await(`document.querySelector("textarea").value`).(string), g.Path("guest"), synql.CloneOptions{}, g.Option()))
	w.Shows("guest")
	w.Shows("It has all that this computer has to give.")
	w.Call("Browser.grantPermissions", browsertest.Params{"permissions": []string{"clipboardReadWrite", "clipboardSanitizedWrite"}})
	w.Call("Emulation.setFocusEmulationEnabled", browsertest.Params{"enabled": true})
	w.press("Copy")
	w.Shows("Copied.")
	w.Await(`navigator.clipboard.readText().then(text => window.copied = text), window.copied == document.querySelector("textarea").value`)
	w.save("dark", 1100, 1150, "dark")
	w.save("phone", 360, 1400, "light")

	arrives := func(query, want string) {
		t.Helper()
		g.Eventually(want, func() bool { return g.Rows("laptop", query) == want })
	}
	w.Click(`document.querySelector(".entry[open] button")`)
	arrives("SELECT title FROM note", "Shopping, Trip")
	w.Shows("The change is undone.")
	w.press("Restore with my changes")
	arrives("SELECT name, colour FROM notebook", "Recipes green, Recipes of mine red")
	w.Shows("1 thing to decide")
	w.press("Restore mine")
	arrives("SELECT body FROM note WHERE id = 1", "Oat milk, bread")
	w.Shows("Nothing to decide")

	g.Must(laptop.Close())
	w.Shows("No other member is connected")
	g.Write("notes", "INSERT INTO notebook (name) VALUES ('twice')")
	g.Write("laptop", "INSERT INTO notebook (name) VALUES ('twice')")
	g.Sync("notes", "laptop")
	w.press("Restore with my changes")
	w.Shows("That did not work")
	w.press("Delete it")
	w.Shows("Nothing to decide")

	w.Click(within("nav a", "farm.db"))
	w.Shows("may point to the wrong rows")
	w.save("doubt", 1100, 600, "light")
	w.Await("window.confirm = () => true")
	w.press(`It holds ids of "farmer"`)
	w.Shows("Nothing to decide")
	if status, err := g.Replica("farm").Status(t.Context()); err != nil || fmt.Sprint(status.Refs) != "[goat.c7=farmer]" {
		t.Errorf("after the choice: %+v, %v", status, err)
	}
	w.Click(within("nav a", "music.db"))
	w.Shows("no such file")
	g.Must(page.Close())
	w.Shows("synql has stopped")
}

func TestThePageSaysWhenNothingCanBeSent(t *testing.T) {
	g := replicatest.NewGroup(t)
	g.Serve("a")
	g.Join("b", synql.Writer)
	g.Close("b")
	g.Copy("b", "copy")
	g.Must(g.Replica("a").Revoke(t.Context(), "b"))
	g.Serve("b")
	page := show(g, "b", "copy")
	for db, want := range []string{"The last sync with a failed", "This file is no member"} {
		g.Eventually(want, func() bool {
			response, err := http.Get(fmt.Sprint(page.Address(), "&db=", db))
			g.Must(err)
			body, err := io.ReadAll(response.Body)
			g.Must(errors.Join(err, response.Body.Close()))
			return strings.Contains(string(body), want)
		})
	}
}

func TestOnlyThePageItselfIsAnswered(t *testing.T) {
	g := replicatest.NewGroup(t)
	g.Clone("a", "b")
	g.Write("a", "UPDATE list SET hits = 1")
	g.Write("b", "UPDATE list SET hits = 2")
	g.Sync("a", "b")
	page := show(g, "a")
	site, token := "http://127.0.0.1:"+page.port, "?token="+page.token
	lost := g.Conflicts("a")[0]
	dismiss := "/settle" + token + "&how=dismiss&conflict="
	for _, c := range []struct {
		method, path, header, value string
		want                        int
	}{
		{"GET", "/" + token, "", "", http.StatusOK},
		{"GET", "/", "", "", http.StatusForbidden},
		{"GET", "/web/page.js", "", "", http.StatusForbidden},
		{"GET", "/" + token + "x", "", "", http.StatusForbidden},
		{"GET", "/" + token, "Host", "example.org:" + page.port, http.StatusForbidden},
		{"GET", "/" + token, "Origin", "http://example.org", http.StatusForbidden},
		{"GET", "/" + token + "&db=1", "", "", http.StatusNotFound},
		{"GET", "/" + token + "&db=-1", "", "", http.StatusNotFound},
		{"GET", dismiss + keyOf(lost), "", "", http.StatusMethodNotAllowed},
		{"POST", dismiss + keyOf(lost), "Origin", "http://127.0.0.1:1", http.StatusForbidden},
		{"POST", dismiss + keyOf(lost), "Sec-Fetch-Site", "cross-site", http.StatusForbidden},
		{"POST", "/settle?how=dismiss&conflict=" + keyOf(lost), "", "", http.StatusForbidden},
		{"POST", dismiss + url.QueryEscape(lost.ID), "", "", http.StatusConflict},
		{"POST", "/undo" + token + "&entry=0", "", "", http.StatusConflict},
		{"POST", dismiss + keyOf(lost), "Origin", site, http.StatusOK}, // so none of the above has dismissed it
		{"POST", dismiss + keyOf(lost), "Origin", site, http.StatusConflict},
	} {
		request, err := http.NewRequestWithContext(t.Context(), c.method, site+c.path, nil)
		g.Must(err)
		if c.header == "Host" {
			request.Host = c.value
		} else if c.header != "" {
			request.Header.Set(c.header, c.value)
		}
		response, err := http.DefaultClient.Do(request)
		g.Must(err)
		body, err := io.ReadAll(response.Body)
		if g.Must(errors.Join(err, response.Body.Close())); response.StatusCode != c.want {
			t.Errorf("%+v: %s: %s", c, response.Status, body)
		}
	}
}
