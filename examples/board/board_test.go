package main

import (
	"bytes"
	"flag"
	"fmt"
	"image"
	"image/color"
	"image/draw"
	"image/png"
	"net/http"
	"net/http/httptest"
	"os"
	"path/filepath"
	"strings"
	"testing"

	"github.com/synql-go/synql"
	"github.com/synql-go/synql/internal/browsertest"
)

var screenshot = flag.String("screenshot", "", "save a picture of the two boards to this `file`")

func newBoard(t *testing.T, name string) (*board, *httptest.Server) {
	folder := t.TempDir()
	b := &board{path: filepath.Join(folder, name+".db"), network: loopback, options: []synql.Option{synql.WithConfigDir(folder)}}
	server := httptest.NewServer(b.handler())
	t.Cleanup(func() {
		server.CloseClientConnections()
		server.Close()
		check(t, b.close())
	})
	return b, server
}

func inProject(name, selector string) string {
	return fmt.Sprintf(`[...document.querySelectorAll("section")].find(s => s.querySelector("h2").textContent == %q).querySelector(%q)`, name, selector)
}

func inTask(title, selector string) string {
	return fmt.Sprintf(`[...document.querySelectorAll("article")].find(a => a.querySelector(".title").value == %q).querySelector(%q)`, title, selector)
}

func byID(id string) string { return fmt.Sprintf("document.getElementById(%q)", id) }

type window struct{ browsertest.Window }

// write types text at the start or the end of a field.
func (w window) write(field, text string, atEnd bool) {
	w.T.Helper()
	w.Await(fmt.Sprintf(`{ const f = %s, at = %t ? f.value.length : 0; f.focus(); f.setSelectionRange(at, at); true }`, field, atEnd))
	w.Call("Input.insertText", browsertest.Params{"text": text})
}

func (w window) submit(field, text string) {
	w.T.Helper()
	w.write(field, text, true)
	w.Await("document.activeElement.form.requestSubmit(), true")
}

func (w window) addTask(project, title, description, tag string) {
	w.T.Helper()
	w.submit(inProject(project, ".add input"), title)
	w.write(inTask(title, "textarea"), description, true)
	w.submit(inTask(title, "[id^=tag]"), tag)
	w.Await(inTask(title, ".tags button") + " != null")
}

func check(t *testing.T, err error) {
	t.Helper()
	if err != nil {
		t.Fatal(err)
	}
}

func TestTwoBoardsSideBySide(t *testing.T) {
	_, one := newBoard(t, "desktop")
	_, other := newBoard(t, "laptop")
	chromium := browsertest.Start(t)
	left, right := window{chromium.Open(one.URL)}, window{chromium.Open(other.URL)}

	left.Click(byID("start"))
	for _, name := range []string{"Website", "Launch party"} {
		left.submit(byID("project"), name)
		left.Await(inProject(name, "h2") + " != null")
	}
	left.addTask("Website", "Write the front page", "Say what it does.", "writing")
	left.Click(byID("invite"))
	right.submit(byID("invitation"), left.Await(byID("notice")+".textContent").(string))
	right.addTask("Website", "Pick a typeface", "One that reads well on a phone.", "design")
	right.Click(inTask("Pick a typeface", "[type=checkbox]"))
	left.Await(inTask("Pick a typeface", "[type=checkbox]") + ".checked")

	const markup = `<img src=x onerror="document.title='run'"></textarea>'"`
	right.addTask("Website", markup, markup, markup)
	left.Await(fmt.Sprintf("%s.textContent == %q && %s.value == %[2]q", inTask(markup, ".tags button"), markup, inTask(markup, "textarea")))
	left.Await(`document.images.length == 0 && document.title == "Task board"`)
	left.Click(inTask(markup, ".remove"))
	right.Await(`document.querySelectorAll("article").length == 2`)

	right.Click(byID("switch"))
	right.Shows("Offline")
	left.write(inTask("Write the front page", "textarea"), "Keep it short. ", false)
	right.write(inTask("Write the front page", "textarea"), " Show a picture.", true)
	left.Click(inProject("Launch party", ".remove"))
	right.addTask("Launch party", "Book a room", "For thirty people.", "urgent")
	left.Await(`!document.body.innerText.includes("Launch party")`)

	right.Click(byID("switch"))
	for _, w := range []window{left, right} {
		w.Await(inTask("Write the front page", "textarea") + `.value == "Keep it short. Say what it does. Show a picture."`)
		w.Await(inProject("Launch party", ".title") + `.value == "Book a room"`)
		w.Shows("was deleted, but is back")
	}
	if *screenshot != "" {
		save(t, *screenshot, left, right)
	}
	left.Click(`document.querySelector("aside button")`)
	left.Await(`document.querySelector("aside") == null`)
}

func save(t *testing.T, path string, windows ...window) {
	const gap = 12
	var both *image.RGBA
	for i, w := range windows {
		w.Await("document.activeElement.blur(), true")
		picture, err := png.Decode(bytes.NewReader(w.Screenshot()))
		check(t, err)
		size := picture.Bounds().Size()
		if both == nil {
			both = image.NewRGBA(image.Rect(0, 0, len(windows)*(size.X+gap)-gap, size.Y))
			draw.Draw(both, both.Bounds(), image.NewUniform(color.Gray{Y: 170}), image.Point{}, draw.Src)
		}
		draw.Draw(both, picture.Bounds().Add(image.Pt(i*(size.X+gap), 0)), picture, image.Point{}, draw.Src)
	}
	var data bytes.Buffer
	check(t, png.Encode(&data, both))
	check(t, os.WriteFile(path, data.Bytes(), 0o644))
}

func TestOtherSitesCannotPost(t *testing.T) {
	b, server := newBoard(t, "board")
	check(t, b.start(t.Context()))
	for name, alter := range map[string]func(*http.Request){
		"own page":      func(r *http.Request) { r.Header.Set("Sec-Fetch-Site", "same-origin") },
		"another site":  func(r *http.Request) { r.Header.Set("Sec-Fetch-Site", "cross-site") },
		"another port":  func(r *http.Request) { r.Header.Set("Sec-Fetch-Site", "same-site") },
		"older browser": func(r *http.Request) { r.Header.Set("Origin", "https://example.org") },
		"rebound name":  func(r *http.Request) { r.Host = "example.org:80"; r.Header.Set("Sec-Fetch-Site", "same-origin") },
	} {
		request, err := http.NewRequest(http.MethodPost, server.URL+"/projects", strings.NewReader("text="+name))
		check(t, err)
		request.Header.Set("Content-Type", "application/x-www-form-urlencoded")
		alter(request)
		response, err := server.Client().Do(request)
		check(t, err)
		check(t, response.Body.Close())
	}
	projects, err := readProjects(t.Context(), b.replica.DB())
	if err != nil || len(projects) != 1 || projects[0].Name != "own page" {
		t.Errorf("got %+v, %v", projects, err)
	}
}
