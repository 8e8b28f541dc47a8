package web

import (
	"io/fs"
	"net/http"
	"net/http/httptest"
	"strings"
	"testing"
)

func get(path string) *httptest.ResponseRecorder {
	answer := httptest.NewRecorder()
	Handler().ServeHTTP(answer, httptest.NewRequest(http.MethodGet, path, nil))
	return answer
}

func TestEveryFileHasATypeAndThePolicy(t *testing.T) {
	names, err := fs.Glob(files, "ui/*")
	if err != nil {
		t.Fatal(err)
	}
	for _, name := range append(names, "") {
		answer := get("/" + name)
		header := answer.Header()
		if answer.Code != http.StatusOK || header.Get("Content-Type") == "" ||
			!strings.HasPrefix(header.Get("Content-Security-Policy"), "default-src 'none';") {
			t.Errorf("/%s: %d with %v", name, answer.Code, header)
		}
	}
}

func TestNothingElseIsServed(t *testing.T) {
	for _, path := range []string{"/ui", "/ui/", "/ui/missing.js", "/ui/../web.go", "/web.go"} {
		if code := get(path).Code; code != http.StatusNotFound {
			t.Errorf("%s: %d", path, code)
		}
	}
}
