package main

import (
	"embed"
	"errors"
	"html/template"
	"io"
	"log"
	"net"
	"net/http"
	"strings"
)

//go:embed web
var files embed.FS

// html/template escapes all that members have typed.
var page = template.Must(template.ParseFS(files, "web/board.html"))

func (b *board) handler() http.Handler {
	mux := http.NewServeMux()
	mux.Handle("GET /web/", http.FileServerFS(files))
	mux.HandleFunc("GET /{$}", b.draw)
	mux.HandleFunc("GET /events", b.events)

	// A form's answer is a line of text for the page to show. All but two need an open board.
	form := func(path string, open bool, act func(*http.Request) (string, error)) {
		mux.HandleFunc("POST "+path, func(w http.ResponseWriter, r *http.Request) {
			b.turn.Lock()
			defer b.turn.Unlock()
			notice, err := "", errors.New("the page is out of date")
			if open == (b.replica != nil) {
				notice, err = act(r)
			}
			if b.redraw(); err != nil {
				http.Error(w, err.Error(), http.StatusConflict)
				return
			}
			w.Header().Set("Content-Type", "text/plain; charset=utf-8")
			_, _ = io.WriteString(w, notice) // the page may have gone
		})
	}
	form("/start", false, func(r *http.Request) (string, error) { return "", b.start(r.Context()) })
	form("/join", false, func(r *http.Request) (string, error) { return "", b.join(r.Context(), r.FormValue("invitation")) })
	form("/invite", true, func(r *http.Request) (string, error) { return b.invite(r.Context()) })
	form("/online", true, func(r *http.Request) (string, error) { return "", b.goOnline(r.Context()) })
	form("/offline", true, func(*http.Request) (string, error) { return "", b.goOffline() })
	form("/conflicts/{id}/dismiss", true, func(r *http.Request) (string, error) {
		return "", b.replica.Dismiss(r.Context(), r.PathValue("id"))
	})
	for path, statements := range edits {
		form(path, true, func(r *http.Request) (string, error) {
			text := strings.ReplaceAll(r.FormValue("text"), "\r\n", "\n")
			return "", edit(r.Context(), b.replica.DB(), statements, r.PathValue("id"), text)
		})
	}
	return ownPageOnly(mux)
}

// ownPageOnly keeps other sites out: their posts, their frames, and any name of
// theirs that is made to resolve to loopback.
func ownPageOnly(next http.Handler) http.Handler {
	next = http.NewCrossOriginProtection().Handler(next)
	return http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		if host, _, _ := net.SplitHostPort(r.Host); host != "127.0.0.1" && host != "localhost" {
			http.Error(w, "the board answers only at 127.0.0.1", http.StatusForbidden)
			return
		}
		w.Header().Set("Content-Security-Policy", "default-src 'self'; frame-ancestors 'none'")
		w.Header().Set("X-Content-Type-Options", "nosniff")
		next.ServeHTTP(w, r)
	})
}

func (b *board) draw(w http.ResponseWriter, r *http.Request) {
	b.turn.Lock()
	v, err := b.view(r.Context())
	b.turn.Unlock()
	if err != nil {
		http.Error(w, err.Error(), http.StatusInternalServerError)
	} else if err := page.Execute(w, v); err != nil {
		log.Print(err)
	}
}

// events tells a page when to redraw.
func (b *board) events(w http.ResponseWriter, r *http.Request) {
	stale := make(chan struct{}, 1)
	b.windows.Store(stale, nil)
	defer b.windows.Delete(stale)
	w.Header().Set("Content-Type", "text/event-stream")
	for {
		_, _ = io.WriteString(w, "data: redraw\n\n") // a page that has gone ends the request's context
		_ = http.NewResponseController(w).Flush()
		select {
		case <-stale:
		case <-r.Context().Done():
			return
		}
	}
}

func (b *board) redraw() {
	for stale := range b.windows.Range {
		select {
		case stale.(chan struct{}) <- struct{}{}:
		default:
		}
	}
}
