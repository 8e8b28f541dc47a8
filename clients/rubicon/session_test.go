package rubicon

import (
	"net"
	"net/http"
	"net/http/httptest"
	"testing"
	"time"

	"github.com/gorilla/websocket"
)

// noDeadlines fails its test if a write deadline is set.
type noDeadlines struct {
	net.Conn
	t *testing.T
}

func (c noDeadlines) SetWriteDeadline(at time.Time) error {
	if !at.IsZero() {
		c.t.Errorf("writes were given %v", time.Until(at))
	}
	return nil
}

func TestANodeThatDoesNotReadHoldsUpNoWriteAndItsPingsEndNone(t *testing.T) {
	node := httptest.NewServer(http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		if ws, err := new(websocket.Upgrader).Upgrade(w, r, nil); err == nil {
			defer ws.Close()
			_ = ws.WriteMessage(websocket.TextMessage, []byte(`{"type":"result","id":9007199254740991}`))
			<-t.Context().Done()
		}
	}))
	t.Cleanup(node.Close)
	transport, _ := newTransport("", nil)
	endpoints, _ := parseEndpoints(Config{Endpoints: []string{node.URL}})
	s, err := transport.openSession(t.Context(), endpoints[0])
	if err != nil {
		t.Fatal(err)
	}
	s.tcp.Conn = noDeadlines{s.tcp.Conn, t}
	defer s.hangUp()
	defer time.AfterFunc(time.Minute, s.hangUp).Stop()
	for piece := make([]byte, 16<<10); err == nil && s.tcp.Backlog() == 0; {
		err = s.WriteMessage(websocket.TextMessage, piece)
	}
	if err != nil || s.PingHandler()("ping") != nil {
		t.Errorf("the session failed: %v", err)
	}
}
