package httpapi_test

import (
	"bytes"
	"errors"
	"fmt"
	"io"
	"net"
	"net/http"
	"os"
	"strings"
	"testing"
	"time"

	"github.com/gorilla/websocket"

	"rubicon/coord/api"
	"rubicon/coord/httpapi"
)

func TestSizesAtAndPastTheirLimits(t *testing.T) {
	a, _, _, name := shared(t)
	padded := func(size int) string { return name + strings.Repeat("x", size-len(name)) }
	for field, limit := range map[string]int{"owner": api.MaxOwner, "value": api.MaxValue, "request": api.MaxRequestID} {
		a.post(acquire, `{"name":%q,"mode":"shared",%q:%q}`, name, field, padded(limit)).ok()
		a.post(acquire, `{"name":%q,%q:%q}`, name, field, padded(limit+1)).refused(api.CodeTooLarge, field, fmt.Sprint(limit))
	}
	a.hold(padded(api.MaxName))
	a.post(acquire, `{"name":%q}`, padded(api.MaxName+1)).refused(api.CodeTooLarge, "512")
	a.post(acquire, `{"names":[%s"x"]}`, strings.Repeat(`"x",`, api.MaxNamesPerRequest)).refused(api.CodeTooLarge, "64")
	a.get(fmt.Sprint("/v1/locks?limit=", api.MaxPageSize+1)).refused(api.CodeInvalid, "1000")

	a.post(leases, "{%s}", strings.Repeat(" ", api.MaxBody-2)).ok()
	a.post(leases, "{%s}", strings.Repeat(" ", api.MaxBody-1)).refused(api.CodeTooLarge, fmt.Sprint(api.MaxBody))
	chunked := io.MultiReader(strings.NewReader(strings.Repeat(" ", api.MaxBody+1)))
	a.read(must(a.client.Post(a.base+leases, "", chunked))).refused(api.CodeTooLarge)
	expectWords(t, a.raw("GET /healthz HTTP/1.1\r\nX: "+strings.Repeat("x", api.MaxHeader+8192)).rest(), "431")

	s := a.session()
	const ping = `{"id":1,"ping":true}`
	s.send("%s%s", ping, strings.Repeat(" ", api.MaxMessage-len(ping)))
	s.expect(api.SessionResult, 1)
	s.send("%s%s", ping, strings.Repeat(" ", api.MaxMessage+1-len(ping)))
	s.endsWith(api.CodeTooLarge, websocket.CloseMessageTooBig, fmt.Sprint(api.MaxMessage))
}

type rawConn struct {
	t testing.TB
	net.Conn
}

// raw opens a connection, and sends the start of a request.
func (u user) raw(start string) rawConn {
	u.t.Helper()
	conn := must(net.Dial("tcp", strings.TrimPrefix(u.base, "http://")))
	u.t.Cleanup(func() { conn.Close() })
	check(u.t, conn.SetDeadline(time.Now().Add(patience)))
	_, _ = io.WriteString(conn, start) // the node may have closed it already
	return rawConn{u.t, conn}
}

// rest returns what comes until the node closes the connection.
func (c rawConn) rest() string {
	c.t.Helper()
	text, err := io.ReadAll(c)
	if errors.Is(err, os.ErrDeadlineExceeded) {
		c.t.Fatal("the node left the connection open")
	}
	return string(text)
}

var slowStarts = []string{
	"", "POST /v1/locks/acquire HTTP/1.1\r\nHo",
	"POST /v1/locks/acquire HTTP/1.1\r\nHost: localhost\r\nContent-Length: 100\r\n\r\n{",
}

func TestSlowRequestsTimeOut(t *testing.T) {
	u := limited(t, httpapi.Limits{Header: 2 * time.Second, Request: 3 * time.Second})
	idle, header, body := u.raw(slowStarts[0]), u.raw(slowStarts[1]), u.raw(slowStarts[2])
	idle.rest()
	header.rest()
	expectWords(t, body.rest(), "400", "did not arrive")
}

// fewFiles leaves a node 75 connections, 61 of them for watches.
const fewFiles, fewConnections, fewWatches = 100, 75, 61

func TestSlowAndIdleConnectionsCannotStarveRenewals(t *testing.T) {
	u := limited(t, httpapi.Limits{Files: fewFiles, Header: 3 * patience, Request: 3 * patience})
	holder, s := u.hold("x"), u.session()
	u = u.with("Connection", "close") // each renewal has to get in anew
	oldest := u.raw("")
	for i := range 3 * fewConnections {
		if u.raw(slowStarts[i%len(slowStarts)]); i%15 == 0 {
			u.client.CloseIdleConnections()
			u.on(renew, holder).ok()
			s.call(`"renew_lease":{"lease":%q}`, holder.Lease)
		}
	}
	oldest.rest()
	if idle := u.metric(`rubicon_client_connections{use="idle"}`); idle > fewConnections {
		t.Errorf("%v connections are open", idle)
	}
	if shed := u.metric("rubicon_client_connections_shed_total"); shed < 2*fewConnections {
		t.Errorf("only %v connections were shed", shed)
	}
}

// Retells consul 7527.
func TestFullNodeRefusesWatchesAndStillRenews(t *testing.T) {
	u := limited(t, httpapi.Limits{Files: fewFiles, Silence: 3 * patience})
	holder := u.hold("x")
	var last *watch
	for range fewWatches {
		last = u.watchSocket("name=other")
	}
	refusal := u.get("/v1/watch")
	refusal.refused(api.CodeTooMany, "61 watches")
	equal(t, "Retry-After", refusal.Header.Get("Retry-After"), "1")
	u.noSocket("/v1/watch").refused(api.CodeTooMany, "61 watches")

	for range fewConnections*92/100 - fewWatches {
		u.awaitConnections("call", 0)
		u.session()
	}
	u.noSocket("/v1/session").refused(api.CodeTooMany, "75 connections")
	u.post(acquire, `{"name":"x","wait":1}`).refused(api.CodeTooMany, "75 connections")
	for range 2 * fewConnections {
		u.raw("")
	}
	u.client.CloseIdleConnections()
	u.on(renew, holder).ok()
	u.post(leases+"/"+holder.Lease+"/renew", "").ok()
	u.on(release, holder).ok()
	u.get("/readyz").ok()

	check(t, last.Close())
	u.awaitConnections("watch", fewWatches-1)
	u.session().call(`"ping":true`)
}

func TestFullSessionStillRenews(t *testing.T) {
	const calls = 8
	u := limited(t, httpapi.Limits{Calls: calls})
	holder, s := u.hold("x"), u.session()
	for id := range uint64(calls) {
		s.send(`{"id":%d,"acquire":{"name":"x","wait":"forever","ttl":600}}`, id+1)
		s.expect(api.SessionQueued, id+1)
	}
	s.refuses(`"show":{"name":"x"}`, api.CodeTooMany, "8 unanswered")
	s.call(`"renew":{"name":"x","token":%d}`, holder.Token)
	s.send(`{"id":1,"cancel":true}`)
	s.expect(api.SessionError, 1)
	s.call(`"show":{"name":"x"}`)
}

func TestFullLeaseStillRenews(t *testing.T) {
	u := flooded(t, httpapi.Limits{})
	lease := as[api.Lease](u.post(leases, `{"ttl":600}`)).Lease
	for i := range api.MaxLocksPerLease / api.MaxNamesPerRequest {
		names, _ := bulkyNames(fmt.Sprint(i, "/"))
		u.post(acquire, `{%s,"lease":%q}`, names, lease).ok()
	}
	names, _ := bulkyNames("last/")
	u.post(acquire, `{%s,"lease":%q}`, names, lease).refused(api.CodeTooMany, fmt.Sprint(api.MaxLocksPerLease))
	u.do(http.MethodPost, leases+"/"+lease+"/renew", "").ok()
}

func TestFullQueueStillRenews(t *testing.T) {
	u := flooded(t, httpapi.Limits{})
	holder, s := u.hold("x"), session{t, u.socket("/v1/session?lines=true")}
	const batch = 100
	for first := 1; first <= api.MaxWaitersPerLock; first += batch {
		var calls []byte
		for id := first; id < first+batch; id++ {
			calls = fmt.Appendf(calls, `{"id":%d,"acquire":{"name":"x","wait":"forever","ttl":3600,"request":"%016[1]d"}}`+"\n", id)
		}
		s.send("%s", calls)
		equal(t, "queued", bytes.Count(bytes.Join(s.gather(batch), nil), []byte(`"type":"queued"`)), batch)
	}
	u.post(acquire, `{"name":"x","wait":1}`).refused(api.CodeTooMany, fmt.Sprint(api.MaxWaitersPerLock))
	u.on(renew, holder).ok()
}

func TestFullNodeEndsIdleSessions(t *testing.T) {
	const files, sessions = 16, 12 * 92 / 100
	u := limited(t, httpapi.Limits{Files: files, Silence: 3 * time.Second, Ping: 100 * time.Millisecond})
	ended := make(chan []byte, sessions)
	for range sessions {
		go func(s session) {
			text, _ := receive(s.Conn)
			ended <- text
		}(u.session())
	}
	expectWords(t, string(<-ended), "too_many", "idle")
}

func TestStalledBackupsAreBounded(t *testing.T) {
	u := flooded(t, httpapi.Limits{Write: 3 * patience})
	for i := range 48 { // more than a socket holds
		names, value := bulkyNames(fmt.Sprint(i, "/"))
		u.post(acquire, `{%s,%s,"ttl":600}`, names, value).ok()
	}
	for range api.MaxBackups {
		defer must(u.open(http.MethodGet, "/v1/snapshot", "")).Body.Close()
	}
	u.get("/v1/snapshot").refused(api.CodeTooMany, "backups")
	u.on(renew, u.hold("x")).ok()
}
