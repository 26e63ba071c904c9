// Package ui is the page of `synql serve --ui`, on the Go API alone. It is not offered for import.
//
// The server draws the whole page from templates, which escape all that members have written. The
// page's script asks for it again every second, and changes only the parts that differ.
package ui

import (
	"bytes"
	"context"
	"crypto/rand"
	"crypto/subtle"
	"embed"
	"errors"
	"fmt"
	"html/template"
	"net"
	"net/http"
	"os"
	"path/filepath"
	"strconv"
	"sync"
	"time"

	"github.com/synql-go/synql"
)

//go:embed web
var files embed.FS

// templates are parsed late, as most commands need none.
var templates = sync.OnceValue(func() *template.Template {
	return template.Must(template.New("").Funcs(functions).ParseFS(files, "web/*.html"))
})

// Page is a web server for the user of this machine.
type Page struct {
	port, token string
	databases   []*Database
	server      *http.Server
	stop        context.CancelFunc
}

// maxForm bounds what an action may send.
const maxForm = 1 << 20

// Start listens on a free port of loopback. The page has a [Database] for each path.
func Start(paths []string) (*Page, error) {
	listener, err := net.Listen("tcp", "127.0.0.1:0")
	if err != nil {
		return nil, fmt.Errorf("listen for the page: %w", err)
	}
	ctx, stop := context.WithCancel(context.Background())
	p := &Page{port: strconv.Itoa(listener.Addr().(*net.TCPAddr).Port), token: rand.Text(), stop: stop}
	for _, path := range paths {
		p.databases = append(p.databases, &Database{path: path, wanted: make(chan chan struct{}, 1)})
	}
	mux := http.NewServeMux()
	mux.Handle("GET /web/", http.FileServerFS(files))
	mux.HandleFunc("GET /{$}", p.draw)
	mux.HandleFunc("GET /rows", p.act("rows", (*Database).rows))
	mux.HandleFunc("POST /invite", p.act("invitation", (*Database).invite))
	mux.HandleFunc("POST /undo", p.act("notice", (*Database).undo))
	mux.HandleFunc("POST /settle", p.act("notice", (*Database).settle))
	p.server = &http.Server{
		Handler: p.guard(http.MaxBytesHandler(mux, maxForm)), ReadHeaderTimeout: 10 * time.Second, IdleTimeout: time.Minute,
		BaseContext: func(net.Listener) context.Context { return ctx },
	}
	go func() { _ = p.server.Serve(listener) }() // it ends only with Close
	return p, nil
}

// Address returns the page's URL, which is a secret: whoever has it on this machine can act as the user.
func (p *Page) Address() string { return "http://127.0.0.1:" + p.port + "/?token=" + p.token }

// Database returns the one for the path at an index.
func (p *Page) Database(index int) *Database { return p.databases[index] }

// WriteLink writes a file for the user alone, which leads a browser to the page. Unlike the address, its path can stay the same.
func (p *Page) WriteLink(path string) error {
	file, err := os.CreateTemp(filepath.Dir(path), ".link-*") // mode 0600
	if err != nil {
		return fmt.Errorf("write %s: %w", path, errors.Unwrap(err))
	}
	if err = errors.Join(templates().ExecuteTemplate(file, "link", p.Address()), file.Close()); err == nil {
		err = os.Rename(file.Name(), path)
	}
	if err != nil {
		_ = os.Remove(file.Name())
	}
	return err
}

// Close stops the server.
func (p *Page) Close() error {
	p.stop()
	return p.server.Close()
}

// guard keeps out the machine's other users, who lack the token, and other sites: their
// requests, their frames, and any name of theirs that is made to resolve to loopback.
func (p *Page) guard(next http.Handler) http.Handler {
	next = http.NewCrossOriginProtection().Handler(next)
	return http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		h, origin := w.Header(), r.Header.Get("Origin")
		h.Set("Content-Security-Policy", "default-src 'none'; script-src 'self'; style-src 'self'; img-src 'self'; connect-src 'self'; "+
			"base-uri 'none'; form-action 'none'; frame-ancestors 'none'")
		h.Set("X-Content-Type-Options", "nosniff")
		h.Set("Referrer-Policy", "no-referrer")
		h.Set("Cache-Control", "no-store")
		switch {
		case r.Host != "127.0.0.1:"+p.port && r.Host != "localhost:"+p.port:
			http.Error(w, "This page answers only at 127.0.0.1.", http.StatusForbidden)
		case origin != "" && origin != "http://"+r.Host:
			http.Error(w, "This page answers no other site.", http.StatusForbidden)
		case subtle.ConstantTimeCompare([]byte(r.URL.Query().Get("token")), []byte(p.token)) != 1:
			http.Error(w, "Open the whole address that synql printed. It changes each time that synql starts.", http.StatusForbidden)
		default:
			next.ServeHTTP(w, r)
		}
	})
}

// chosen returns the index of the database that a request names, or answers that there is none.
func (p *Page) chosen(w http.ResponseWriter, r *http.Request) (index int, ok bool) {
	index, err := strconv.Atoi("0" + r.URL.Query().Get("db"))
	if ok = err == nil && index < len(p.databases); !ok {
		http.NotFound(w, r)
	}
	return index, ok
}

// drawPatience is how long a request waits for a fresh view, before it takes the last one.
const drawPatience = 500 * time.Millisecond

func (p *Page) draw(w http.ResponseWriter, r *http.Request) {
	index, ok := p.chosen(w, r)
	if !ok {
		return
	}
	ctx, cancel := context.WithTimeout(r.Context(), drawPatience)
	defer cancel()
	page := struct {
		Token string
		Index int
		All   []view
		view
	}{Token: p.token, Index: index}
	for _, d := range p.databases {
		page.All = append(page.All, d.view(ctx))
	}
	page.view = page.All[index]
	render(w, "page", page)
}

// act returns a handler that draws a template with what an action returns.
func (p *Page) act(name string, action func(*Database, *synql.Replica, *http.Request) (answer, error)) http.HandlerFunc {
	return func(w http.ResponseWriter, r *http.Request) {
		index, ok := p.chosen(w, r)
		if !ok {
			return
		}
		d := p.databases[index]
		result, err := answer{}, r.ParseForm()
		replica := d.replica.Load()
		if err == nil && replica == nil {
			err = errors.New("the database is not open")
		}
		if err == nil {
			result, err = action(d, replica, r)
		}
		if r.Method == http.MethodPost {
			d.outdated.Store(true)
		}
		if err != nil {
			http.Error(w, err.Error(), http.StatusConflict)
			return
		}
		render(w, name, result)
	}
}

func render[T any](w http.ResponseWriter, name string, data T) {
	var out bytes.Buffer
	if err := templates().ExecuteTemplate(&out, name, data); err != nil {
		http.Error(w, err.Error(), http.StatusInternalServerError)
		return
	}
	w.Header().Set("Content-Type", "text/html; charset=utf-8")
	_, _ = out.WriteTo(w) // the window may have closed
}
