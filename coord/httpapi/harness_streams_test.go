package httpapi_test

import (
	"bufio"
	"encoding/json"
	"fmt"
	"io"
	"net/http"
	"strings"
	"testing"
	"time"

	"github.com/gorilla/websocket"

	"rubicon/coord/api"
)

// dial returns a websocket or, if the node refuses one, its answer.
func (u user) dial(path string) (*websocket.Conn, reply) {
	u.t.Helper()
	dialer := websocket.Dialer{TLSClientConfig: u.client.Transport.(*http.Transport).TLSClientConfig}
	ws, response, err := dialer.DialContext(u.ctx, "ws"+strings.TrimPrefix(u.base, "http")+path, u.header)
	if response == nil {
		u.t.Fatal(err)
	}
	if ws != nil {
		u.t.Cleanup(func() { ws.Close() })
	}
	return ws, u.read(response)
}

func (u user) socket(path string) *websocket.Conn {
	u.t.Helper()
	ws, refusal := u.dial(path)
	if ws == nil {
		u.t.Fatalf("no websocket for %s: %s", path, refusal.body)
	}
	return ws
}

func (u user) noSocket(path string) reply {
	u.t.Helper()
	_, refusal := u.dial(path)
	return refusal
}

func receive(ws *websocket.Conn) ([]byte, error) {
	if err := ws.SetReadDeadline(time.Now().Add(patience)); err != nil {
		return nil, err
	}
	_, message, err := ws.ReadMessage()
	return message, err
}

// decodeAs checks a message against a schema of the OpenAPI file.
func decodeAs[T any](t testing.TB, schema string, text []byte) (message T) {
	t.Helper()
	var value any
	check(t, json.Unmarshal(text, &value))
	check(t, openAPI().Components.Schemas[schema].Value.VisitJSON(value))
	check(t, json.Unmarshal(text, &message))
	return message
}

type session struct {
	t testing.TB
	*websocket.Conn
}

func (u user) session() session {
	u.t.Helper()
	return session{u.t, u.socket("/v1/session")}
}

func (s session) send(format string, args ...any) {
	s.t.Helper()
	check(s.t, s.WriteMessage(websocket.TextMessage, fmt.Appendf(nil, format, args...)))
}

func (s session) next() api.SessionMessage {
	s.t.Helper()
	text, err := receive(s.Conn)
	check(s.t, err)
	return decodeAs[api.SessionMessage](s.t, "SessionMessage", text)
}

func (s session) expect(kind api.SessionType, id uint64) api.SessionMessage {
	s.t.Helper()
	m := s.next()
	if m.Type != kind || m.ID != id {
		s.t.Fatalf("got %s, want a %s with id %d", must(json.Marshal(m)), kind, id)
	}
	return m
}

const callID = 1000

// call sends one call, given without its id and braces, and expects a result.
func (s session) call(format string, args ...any) api.SessionMessage {
	s.t.Helper()
	s.send(`{"id":%d,%s}`, callID, fmt.Sprintf(format, args...))
	return s.expect(api.SessionResult, callID)
}

func (s session) refuses(call string, code api.Code, words ...string) {
	s.t.Helper()
	s.send(`{"id":%d,%s}`, callID, call)
	expectError(s.t, s.expect(api.SessionError, callID).Error, code, words...)
}

func (s session) endsWith(code api.Code, closeCode int, words ...string) {
	s.t.Helper()
	expectError(s.t, s.expect(api.SessionError, 0).Error, code, words...)
	if _, err := receive(s.Conn); !websocket.IsCloseError(err, closeCode) {
		s.t.Fatalf("the session ended with %v, want close code %d", err, closeCode)
	}
}

// watch is one of either kind.
type watch struct {
	t    testing.TB
	read func() ([]byte, error)
	io.Closer
	pending []api.Event
	cursor  string
}

func (u user) watchSocket(query string) *watch {
	u.t.Helper()
	ws := u.socket("/v1/watch?" + query)
	return &watch{t: u.t, Closer: ws, read: func() ([]byte, error) { return receive(ws) }}
}

func (u user) watchLines(query string) *watch {
	u.t.Helper()
	response, err := u.open(http.MethodGet, "/v1/watch?"+query, "")
	check(u.t, err)
	if response.StatusCode != http.StatusOK {
		u.read(response).ok()
	}
	u.t.Cleanup(func() { response.Body.Close() })
	equal(u.t, "content type", response.Header.Get("Content-Type"), "application/x-ndjson")
	lines := bufio.NewReader(response.Body)
	return &watch{t: u.t, Closer: response.Body, read: func() ([]byte, error) { return lines.ReadBytes('\n') }}
}

type openWatch func(u user, query string) *watch

func bothWatches(t *testing.T, test func(*testing.T, openWatch)) {
	t.Parallel()
	t.Run("websocket", func(t *testing.T) { test(t, user.watchSocket) })
	t.Run("lines", func(t *testing.T) { test(t, user.watchLines) })
}

func (w *watch) next() api.WatchMessage {
	w.t.Helper()
	text, err := w.read()
	check(w.t, err)
	m := decodeAs[api.WatchMessage](w.t, "WatchMessage", text)
	equal(w.t, "a cursor is missing", m.Cursor == "", m.More)
	w.cursor = m.Cursor
	return m
}

// expect skips progress, unless that is what it waits for.
func (w *watch) expect(kind api.WatchType) api.WatchMessage {
	w.t.Helper()
	for began := time.Now(); ; {
		switch m := w.next(); {
		case m.Type == kind:
			return m
		case m.Type != api.WatchProgress || time.Since(began) > patience:
			w.t.Fatalf("got %.500s, want a message of type %s", must(json.Marshal(m)), kind)
		}
	}
}

// event expects the next event to be this one, given as its kind and, after a space, any reason.
func (w *watch) event(name, kind string) api.Event {
	w.t.Helper()
	if len(w.pending) == 0 {
		w.pending = w.expect(api.WatchEvents).Events
	}
	e := w.pending[0]
	w.pending = w.pending[1:]
	equal(w.t, "event", strings.TrimSpace(fmt.Sprint(e.Name, " ", e.Kind, " ", e.Reason)), name+" "+kind)
	return e
}

func (w *watch) endsWith(code api.Code) {
	w.t.Helper()
	equal(w.t, "code", w.expect(api.WatchError).Code, code)
	if text, err := w.read(); err == nil {
		w.t.Fatalf("got %s after the error", text)
	}
}
