package httpapi

import (
	"io"
	"net"
	"slices"
	"strings"
	"testing"
	"time"

	"rubicon/coord/api"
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
		"before a goodbye":  {answers: []api.SessionMessage{grant}, ended: true},
	} {
		o := newOutbox(api.MaxCallsPerSession)
		for _, m := range test.answers {
			o.putAnswer(answered(1, m))
		}
		if test.ended {
			o.end(errShuttingDown)
		}
		if taken := len(o.takeShort()); taken != test.taken || len(o.letters) != len(test.answers)-taken {
			t.Errorf("%s: took %d and left %d", name, taken, len(o.letters))
		}
	}
}

// Whether a grant is given back hangs on what a flush says here.
func TestTheWireKnowsWhetherAnythingLeft(t *testing.T) {
	open := func() (w *wire, client net.Conn) {
		server, client := net.Pipe()
		conn := tcp.Wrap(server)
		t.Cleanup(func() { conn.Close() })
		conn.StopWaiting(largestBacklog)
		return &wire{Conn: conn, tcp: conn, limits: &limits{write: time.Hour}}, client
	}
	send := func(w *wire, how func() (bool, error), wantSent, wantErr bool) {
		t.Helper()
		w.gather()
		_, _ = w.Write([]byte("grant"))
		if sent, err := how(); sent != wantSent || (err != nil) != wantErr {
			t.Errorf("sent: %v, with error %v", sent, err)
		}
	}
	readAndLeave := func(client net.Conn, size int64) {
		_, _ = io.CopyN(io.Discard, client, size)
		client.Close()
	}

	w, client := open()
	send(w, w.handOver, true, false) // nobody reads, and it returns all the same
	go readAndLeave(client, int64(len("grant")))
	send(w, w.flush, false, true)
	send(w, w.handOver, false, true)

	w, client = open()
	go readAndLeave(client, 1)
	send(w, w.flush, true, true)
}
