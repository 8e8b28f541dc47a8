package rubicon_test

import (
	"bytes"
	"net/http"
	"net/http/httptest"
	"net/http/httputil"
	"net/url"
	"sync"
	"testing"
	"time"

	"github.com/go-json-experiment/json"
	"github.com/gorilla/websocket"

	"rubicon/coord/api"
)

// relay passes sessions on to a node, keeps their requests, and lets a test meddle with single messages.
type relay struct {
	// Both may be nil. An answer from onRequest goes to the client in place of the node's. A message is passed on
	// after onMessage, which may change it or block, has returned true.
	onRequest func(api.SessionRequest) *api.SessionMessage
	onMessage func(*api.SessionMessage) bool
	// delay, if set, holds a message back while later ones pass.
	delay func(*api.SessionMessage) time.Duration

	mu       sync.Mutex
	sessions int
	requests []api.SessionRequest
}

// to starts the relay, and returns its address.
func (r *relay) to(t testing.TB, node string) string {
	server := httptest.NewServer(http.HandlerFunc(func(w http.ResponseWriter, request *http.Request) {
		if !websocket.IsWebSocketUpgrade(request) {
			httputil.NewSingleHostReverseProxy(&url.URL{Scheme: "http", Host: node}).ServeHTTP(w, request)
			return
		}
		upstream, _, err := websocket.DefaultDialer.Dial("ws://"+node+"/v1/session", nil)
		if err != nil {
			w.WriteHeader(http.StatusBadGateway)
			return
		}
		defer upstream.Close()
		client, err := new(websocket.Upgrader).Upgrade(w, request, nil)
		if err != nil {
			return
		}
		r.mu.Lock()
		r.sessions++
		r.mu.Unlock()
		go r.passMessages(upstream, client)
		r.passRequests(t, client, upstream)
	}))
	t.Cleanup(server.Close)
	return server.Listener.Addr().String()
}

func (r *relay) passRequests(t testing.TB, client, upstream *websocket.Conn) {
	for {
		_, lines, err := client.ReadMessage()
		if err != nil {
			return
		}
		for line := range bytes.Lines(lines) {
			var request api.SessionRequest
			if err := json.Unmarshal(line, &request); err != nil {
				t.Errorf("the client sent %q: %v", line, err)
			}
			r.mu.Lock()
			r.requests = append(r.requests, request)
			r.mu.Unlock()
			if r.onRequest != nil {
				if answer := r.onRequest(request); answer != nil {
					answer.ID = request.ID
					r.tell(client, answer)
					continue
				}
			}
			_ = upstream.WriteMessage(websocket.TextMessage, line) // its reader notices a failure
		}
	}
}

func (r *relay) passMessages(upstream, client *websocket.Conn) {
	defer client.Close()
	for {
		var message api.SessionMessage
		if upstream.ReadJSON(&message) != nil {
			return
		}
		if r.delay != nil && r.delay(&message) > 0 {
			time.AfterFunc(r.delay(&message), func() { r.tell(client, &message) })
		} else if r.onMessage == nil || r.onMessage(&message) {
			r.tell(client, &message)
		}
	}
}

func (r *relay) tell(client *websocket.Conn, message *api.SessionMessage) {
	r.mu.Lock()
	defer r.mu.Unlock()
	_ = client.WriteJSON(message) // its reader notices a failure
}

// seen returns how many sessions there have been, and their requests other than pings.
func (r *relay) seen() (sessions int, requests []api.SessionRequest) {
	r.mu.Lock()
	defer r.mu.Unlock()
	for _, request := range r.requests {
		if !request.Ping {
			requests = append(requests, request)
		}
	}
	return r.sessions, requests
}

// replay sends a request to a node once more, and returns the answer.
func replay(t testing.TB, node string, request api.SessionRequest) (answer api.SessionMessage) {
	t.Helper()
	conn, _, err := websocket.DefaultDialer.Dial("ws://"+node+"/v1/session", nil)
	check(t, err)
	defer conn.Close()
	check(t, conn.WriteMessage(websocket.TextMessage, must(json.Marshal(request))(t)))
	check(t, conn.ReadJSON(&answer))
	return answer
}

func failure(code api.Code) *api.SessionMessage {
	return &api.SessionMessage{Type: api.SessionError, Error: api.Errorf(code, "said the relay")}
}
