// Package web is the dashboard: a page that shows a cluster's locks, queues, keys, events and nodes. It is plain
// files, embedded as they are written, and it calls only the public HTTP API, with its visitor's own rights.
package web

import (
	"embed"
	"net/http"
	"path"
	"strings"
)

//go:embed ui
var files embed.FS

// policy lets the page load and call nothing but its own node, and makes the browser refuse to parse any string as
// markup, so that a slip in a script cannot turn a lock's name into code.
const policy = "default-src 'none'; script-src 'self'; style-src 'self'; img-src 'self'; connect-src 'self'; " +
	"base-uri 'none'; form-action 'none'; frame-ancestors 'none'; require-trusted-types-for 'script'; trusted-types 'none'"

// contentTypes does not ask the system, whose table may call a script plain text, which browsers refuse to run.
var contentTypes = map[string]string{
	".html": "text/html; charset=utf-8",
	".css":  "text/css; charset=utf-8",
	".js":   "text/javascript; charset=utf-8",
	".svg":  "image/svg+xml",
}

// Handler serves the page at / and its files under /ui/.
func Handler() http.Handler { return http.HandlerFunc(serve) }

func serve(w http.ResponseWriter, r *http.Request) {
	name := strings.TrimPrefix(r.URL.Path, "/")
	if name == "" {
		name = "ui/index.html"
	}
	content, err := files.ReadFile(name)
	if err != nil {
		http.NotFound(w, r)
		return
	}
	header := w.Header()
	header.Set("Content-Type", contentTypes[path.Ext(name)])
	header.Set("Content-Security-Policy", policy)
	header.Set("Cross-Origin-Opener-Policy", "same-origin")
	header.Set("Referrer-Policy", "no-referrer")
	_, _ = w.Write(content) // a browser that has left needs no answer
}
