package httpapi_test

import (
	"bytes"
	"crypto/rand"
	"fmt"
	"net/http"
	"strings"
	"testing"
	"time"

	"github.com/gorilla/websocket"

	"rubicon/coord/api"
	"rubicon/coord/httpapi"
)

func TestSessionCarriesEveryCall(t *testing.T) {
	a, _, _, name := shared(t)
	s := a.session()
	s.call(`"ping":true`)
	lease := s.call(`"grant_lease":{"ttl":600}`).Lease.Lease
	token := s.call(`"acquire":{"name":%q,"lease":%q}`, name, lease).Grant.Token
	hold := fmt.Sprintf(`"name":%q,"token":%d`, name, token)
	equal(t, "update", s.call(`"update":{%s,"value":"v"}`, hold).Hold.Value, "v")
	equal(t, "check", s.call(`"check":{%s}`, hold).Hold.Value, "v")
	equal(t, "renew", s.call(`"renew":{%s}`, hold).Hold.Lease, lease)
	equal(t, "show", s.call(`"show":{"name":%q}`, name).Lock.Holders[0].Token, token)
	equal(t, "list", s.call(`"list":{"prefix":%q}`, name).Locks.Locks[0].Name, name)
	equal(t, "renew_lease", s.call(`"renew_lease":{"lease":%q}`, lease).Lease.Lease, lease)
	equal(t, "show_lease", s.call(`"show_lease":{"lease":%q}`, lease).Lease.Locks[0], name)
	equal(t, "list_leases", len(s.call(`"list_leases":{"limit":1}`).Leases.Leases), 1)
	equal(t, "release", *s.call(`"release":{%s}`, hold).Released, true)
	equal(t, "second release", *s.call(`"release":{%s}`, hold).Released, false)
	s.call(`"revoke_lease":{"lease":%q}`, lease)
	s.refuses(`"show_lease":{"lease":"`+lease+`"}`, api.CodeLeaseGone)
}

func TestSessionQueuesAndCancels(t *testing.T) {
	a, b, _, name := shared(t)
	holder := a.hold(name)
	s := b.session()
	for id := range uint64(2) {
		s.send(`{"id":%d,"acquire":{"name":%q,"wait":"forever","ttl":600}}`, id+1, name)
		queued := s.expect(api.SessionQueued, id+1).Queued
		equal(t, "position", queued.Position, int(id+1))
		equal(t, "holder", queued.Holders[0].Token, holder.Token)
	}
	s.send(`{"id":1,"ping":true}`)
	expectError(t, s.expect(api.SessionError, 1).Error, api.CodeInvalid, "still waiting")
	s.send(`{"id":1,"cancel":true}`)
	expectError(t, s.expect(api.SessionError, 1).Error, api.CodeCancelled)
	a.on(release, holder).ok()
	grant := s.expect(api.SessionResult, 2).Grant
	s.send(`{"id":2,"cancel":true}`) // too late, and so without effect or answer
	s.call(`"check":{"name":%q,"token":%d}`, name, grant.Token)
}

func TestCancelThatRacesAGrantTellsTheTruth(t *testing.T) {
	a, b, _, name := shared(t)
	holder, waiter := a.session(), b.session()
	for round := range 20 {
		token := holder.call(`"acquire":{"name":%q,"ttl":600}`, name).Grant.Token
		waiter.send(`{"id":1,"acquire":{"name":%q,"wait":"forever","ttl":600}}`, name)
		waiter.expect(api.SessionQueued, 1)
		holder.send(`{"id":1,"release":{"name":%q,"token":%d}}`, name, token)
		time.Sleep(time.Duration(round) * 100 * time.Microsecond)
		waiter.send(`{"id":1,"cancel":true}`)
		holder.expect(api.SessionResult, 1)
		if outcome := waiter.next(); outcome.Grant != nil {
			equal(t, "was held", *waiter.call(`"release":{"name":%q,"token":%d}`, name, outcome.Grant.Token).Released, true)
		} else {
			expectError(t, outcome.Error, api.CodeCancelled)
		}
	}
	equal(t, "holders", len(a.show(name).Holders), 0)
}

func TestSessionHearsOfLostHolds(t *testing.T) {
	a, b, _, name := shared(t)
	s := a.session()
	for reason, end := range map[api.Reason]func(api.Grant){
		api.ReasonForced:   func(api.Grant) { b.post(release, `{"name":%q,"force":true}`, name).ok() },
		api.ReasonRevoked:  func(g api.Grant) { b.do(http.MethodDelete, leases+"/"+g.Lease, "").ok() },
		api.ReasonReleased: func(g api.Grant) { b.on(release, g).ok() },
	} {
		grant := s.call(`"acquire":{"name":%q,"ttl":600}`, name).Grant
		end(*grant)
		equal(t, "loss", *s.expect(api.SessionLost, 0).Lost, api.Lost{Name: name, Token: grant.Token, Reason: reason})
	}
	s.call(`"acquire":{"name":%q,"ttl":"500ms"}`, name)
	equal(t, "reason", s.expect(api.SessionLost, 0).Lost.Reason, api.ReasonExpired)

	elsewhere := b.hold(name)
	s.call(`"check":{"name":%q,"token":%d}`, name, elsewhere.Token)
	b.on(release, elsewhere).ok()
	equal(t, "token of a checked hold", s.expect(api.SessionLost, 0).Lost.Token, elsewhere.Token)
}

func TestClosedSessionKeepsHoldsAndRepeatableWaits(t *testing.T) {
	a, b, _, name := shared(t)
	s := a.session()
	s.call(`"acquire":{"name":%q,"ttl":600}`, name)
	s.send(`{"id":1,"acquire":{"name":%q,"wait":"forever","ttl":600}}`, name)
	s.expect(api.SessionQueued, 1)
	s.send(`{"id":2,"acquire":{"name":%q,"wait":"forever","ttl":600,"owner":"stays","request":%q}}`, name, rand.Text())
	s.expect(api.SessionQueued, 2)
	check(t, s.Close())
	b.awaitClaims(name, 1, 1)
	equal(t, "waiter", b.show(name).Waiters[0].Owner, "stays")
}

func TestSessionSurvivesBadRequests(t *testing.T) {
	a, _, _, _ := shared(t)
	s := a.session()
	s.refuses(`"acquire":{"name":"x","colour":1}`, api.CodeInvalid, `"colour"`)
	s.refuses(`"acquire":{"name":"x","name":"y"}`, api.CodeInvalid, `"name" is repeated`)
	s.refuses(`"lock":{}`, api.CodeInvalid, `"lock"`, "acquire")
	s.refuses(`"ping":true,"list":{}`, api.CodeInvalid, "two calls")
	s.refuses(`"ping":false`, api.CodeInvalid, "no call")
	s.refuses(`"renew_lease":{"lease":"x","stale":true}`, api.CodeInvalid, "stale")
	s.refuses("\"show\":{\"name\":\"caf\xe9\"}", api.CodeInvalid, "UTF-8")
	for _, text := range []string{`{"ping":true}`, `hello`, `[1]`} {
		s.send("%s", text)
		expectError(t, s.expect(api.SessionError, 0).Error, api.CodeInvalid)
	}
	for _, text := range []string{"\uFEFF" + `{"id":"7","ping":"true"}` + "\r\n", "{\r\n  \"id\": 7,\r\n  \"ping\": true\r\n}"} {
		s.send("%s", text)
		s.expect(api.SessionResult, 7)
	}
}

// gather reads a session that was opened with lines=true until it has this many messages.
func (s session) gather(count int) (lines [][]byte) {
	s.t.Helper()
	for len(lines) < count {
		text, err := receive(s.Conn)
		check(s.t, err)
		lines = append(lines, bytes.Split(text, []byte("\n"))...)
	}
	return lines
}

func TestSessionTakesManyCallsInOneMessage(t *testing.T) {
	a, _, _, name := shared(t)
	const count = 300
	var calls strings.Builder
	for i := range count {
		fmt.Fprintf(&calls, `{"id":%d,"acquire":{"name":"%s/%[1]d"}}`+"\n", i+1, name)
	}
	s := session{t, a.socket("/v1/session?lines=true")}
	s.send("%s", &calls)
	answered := map[uint64]bool{}
	for _, line := range s.gather(count) {
		m := decodeAs[api.SessionMessage](t, "SessionMessage", line)
		equal(t, "name", m.Grant.Name, fmt.Sprint(name, "/", m.ID))
		answered[m.ID] = true
	}
	equal(t, "answers", len(answered), count)
}

func TestWaitsOutliveTheTimeoutsWhileSilentSessionsDoNot(t *testing.T) {
	const timeout = 3 * time.Second
	u := limited(t, httpapi.Limits{Request: timeout, Write: timeout, Silence: timeout, Ping: 100 * time.Millisecond})
	holder := u.hold("x")
	overHTTP := u.begin(`{"name":"x","mode":"shared","wait":"forever","ttl":600}`)
	silent, attentive := u.session(), u.session()
	for _, s := range []session{silent, attentive} {
		s.send(`{"id":1,"acquire":{"name":"x","mode":"shared","wait":"forever","ttl":600}}`)
		s.expect(api.SessionQueued, 1)
	}
	granted := make(chan []byte, 1)
	go func() {
		text, _ := receive(attentive.Conn) // reading answers the pings
		granted <- text
	}()
	time.Sleep(2*timeout + timeout/4)
	u.awaitClaims("x", 1, 2)
	u.on(release, holder).ok()
	overHTTP().ok()
	expectWords(t, string(<-granted), `"grant"`)
}

func TestSessionThatDoesNotReadIsDropped(t *testing.T) {
	u := flooded(t, httpapi.Limits{Calls: 16, Write: 2 * time.Second})
	holder := as[api.Grant](u.post(acquire, `{"name":"x","ttl":600,"value":%q}`, strings.Repeat("v", api.MaxValue)))
	s := u.session()
	check(t, s.SetWriteDeadline(time.Now().Add(patience)))
	shows := bytes.Repeat([]byte(`{"id":1,"show":{"name":"x","stale":true}}`+"\n"), 8)
	for s.WriteMessage(websocket.TextMessage, shows) == nil {
	}
	u.awaitConnections("session", 0)
	u.on(renew, holder).ok()
}

func TestGrantsThatNobodyReadsHoldUpNoOneAndAreNotLost(t *testing.T) {
	const batches, perBatch = 300, 40 // few enough for the loop to send them itself, and in all more than a socket holds
	u := flooded(t, httpapi.Limits{Calls: batches * perBatch, Write: time.Hour})
	s := session{t, u.socket("/v1/session?lines=true")}
	other, long := u.hold("other"), strings.Repeat("n", api.MaxName-8)
	for batch := range batches {
		var calls strings.Builder
		for i := range perBatch {
			fmt.Fprintf(&calls, `{"id":%d,"acquire":{"name":"%s%[1]d","ttl":600}}`+"\n", 1+batch*perBatch+i, long)
		}
		s.send("%s", &calls)
		u.on(renew, other).ok()
	}
	for _, line := range s.gather(batches * perBatch) {
		expectWords(t, string(line), `"grant"`)
	}
}
