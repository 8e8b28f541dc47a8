package httpapi

import (
	"bufio"
	"io"
	"math"
	"net"
	"net/http"
	"net/http/httptest"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/gorilla/websocket"

	"rubicon/coord/api"
	"rubicon/coord/internal/gateway"
	"rubicon/coord/internal/port"
	"rubicon/coord/tcp"
)

func TestTheLoopTakesOnlyAFewShortLetters(t *testing.T) {
	grant, released := api.SessionMessage{Grant: &api.Grant{Name: "a"}}, api.SessionMessage{Released: new(true)}
	longGrant := api.SessionMessage{Grant: &api.Grant{Name: strings.Repeat("a", api.MaxName)}}
	for name, test := range map[string]struct {
		answers []api.SessionMessage
		ended   bool
		taken   int
	}{
		"a cycle":           {answers: []api.SessionMessage{grant, released}, taken: 2},
		"behind a read":     {answers: []api.SessionMessage{{Lock: new(api.Lock)}, grant}},
		"many names":        {answers: []api.SessionMessage{{Grant: &api.Grant{Tokens: map[string]uint64{"a": 1}}}}},
		"more than a piece": {answers: slices.Repeat([]api.SessionMessage{longGrant}, writePiece/api.MaxName)},
		"before the close":  {answers: []api.SessionMessage{grant}, ended: true},
	} {
		o := newOutbox(api.MaxCallsPerSession)
		for _, m := range test.answers {
			o.putAnswer(answered(1, m))
		}
		if test.ended {
			o.end(port.ErrShuttingDown)
		}
		if taken := len(o.takeShort()); taken != test.taken || len(o.letters) != len(test.answers)-taken {
			t.Errorf("%s: took %d and left %d", name, taken, len(o.letters))
		}
	}
}

// breaking is a connection that fails once it has taken a number of bytes.
type breaking struct {
	net.Conn
	room int
}

func (b *breaking) Write(data []byte) (int, error) {
	n := min(len(data), b.room)
	if b.room -= n; n < len(data) {
		return n, io.ErrClosedPipe
	}
	return n, nil
}

type hijackable struct {
	http.ResponseWriter
	conn net.Conn
}

func (h hijackable) Hijack() (net.Conn, *bufio.ReadWriter, error) {
	return h.conn, bufio.NewReadWriter(bufio.NewReader(h.conn), bufio.NewWriter(h.conn)), nil
}

// sessionWithRoom returns a session whose connection breaks after so many bytes of answers.
func sessionWithRoom(t *testing.T, room int) *session {
	pipe, _ := net.Pipe()
	t.Cleanup(func() { pipe.Close() })
	raw := &breaking{Conn: pipe, room: math.MaxInt}
	w := &wire{tcp: tcp.Wrap(raw), limits: &limits{write: time.Hour}}
	request := httptest.NewRequestWithContext(t.Context(), http.MethodGet, "/", nil)
	request.Header = http.Header{
		"Connection": {"upgrade"}, "Upgrade": {"websocket"}, "Sec-Websocket-Version": {"13"}, "Sec-Websocket-Key": {strings.Repeat("A", 22) + "=="},
	}
	ws, err := new(websocket.Upgrader).Upgrade(hijacker{hijackable{httptest.NewRecorder(), w.tcp}, w}, request, nil)
	if err != nil {
		t.Fatal(err)
	}
	raw.room = room
	return &session{ws: &socket{Conn: ws, wire: w, tcp: &port.Conn{Conn: w.tcp}}, outbox: newOutbox(api.MaxCallsPerSession)}
}

// To give back a grant that the client may have heard of would make two holders.
func TestAFailedWriteGivesAGrantBackOnlyIfNoneOfItLeft(t *testing.T) {
	byWriter := func(s *session) bool {
		letters, _, _ := s.outbox.take()
		return s.sendAll(letters, s.ws.wire.flush)
	}
	for name, send := range map[string]func(*session) bool{
		"the loop":   (*session).sendHere,
		"the writer": byWriter,
		"the writer, through the backlog": func(s *session) bool {
			s.ws.tcp.StopWaiting(largestBacklog)
			return byWriter(s)
		},
	} {
		for room, givenBack := range map[int]int{0: 1, 1: 0} {
			s := sessionWithRoom(t, room)
			s.outbox.putAnswer(answered(1, api.SessionMessage{Grant: &api.Grant{Name: "a"}}))
			if ok := send(s); ok || !s.outbox.isClosed() || len(s.unsentGrants()) != givenBack {
				t.Errorf("%s, with room for %d bytes: ok %v, closed %v, gives back %v", name, room, ok, s.outbox.isClosed(), s.unsentGrants())
			}
		}
	}
}

func TestGrantsThatDieInTheBacklogAreGivenBack(t *testing.T) {
	for room, givenBack := range map[int][]uint64{0: {1, 2}, 1: {2}, math.MaxInt: nil} {
		s := sessionWithRoom(t, room)
		s.ws.tcp.StopWaiting(largestBacklog)
		s.outbox.putAnswer(answered(1, api.SessionMessage{Grant: &api.Grant{Name: "a"}}))
		s.outbox.putAnswer(answered(2, api.SessionMessage{Grant: &api.Grant{Name: "b"}}))
		if !s.sendHere() {
			t.Fatal("the backlog did not take the grants")
		}
		_ = s.ws.tcp.Flush()
		var got []uint64
		for _, c := range s.unsentGrants() {
			got = append(got, c.ID)
		}
		if !slices.Equal(got, givenBack) {
			t.Errorf("with room for %d bytes, %v are given back", room, got)
		}
	}
}

func TestTheAnswerToARenewalOvertakesThoseBeingSent(t *testing.T) {
	s := sessionWithRoom(t, math.MaxInt)
	for range 3 {
		s.outbox.putAnswer(answered(1, api.SessionMessage{Lock: &api.Lock{Name: strings.Repeat("a", writePiece)}}))
	}
	renewal := answered(2, api.SessionMessage{Lease: new(api.Lease)})
	renewal.Kind = gateway.RenewLease
	var withRenewal []bool
	letters, _, _ := s.outbox.take()
	s.sendAll(letters, func() (int64, error) {
		if withRenewal = append(withRenewal, strings.Contains(s.text.String(), `"id":2`)); len(withRenewal) == 1 {
			s.outbox.putAnswer(renewal)
		}
		return s.ws.wire.flush()
	})
	if !slices.Equal(withRenewal, []bool{false, true, false}) {
		t.Errorf("the pieces with the renewal: %v", withRenewal)
	}
}
