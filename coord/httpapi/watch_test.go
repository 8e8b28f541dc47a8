package httpapi_test

import (
	"bytes"
	"crypto/rand"
	"encoding/json"
	"fmt"
	"net/http"
	"strings"
	"testing"
	"time"

	"rubicon/coord"
	"rubicon/coord/api"
	"rubicon/coord/httpapi"
)

func TestWatchGivesStateThenEveryKindOfEvent(t *testing.T) {
	bothWatches(t, func(t *testing.T, open openWatch) {
		a, b, c, name := shared(t)
		first := a.hold(name)
		w := open(c, "name="+name)
		state := w.expect(api.WatchState)
		equal(t, "holder", state.Locks[0].Holders[0].Token, first.Token)
		equal(t, "reset", state.Reset, false)

		a.hold(name + "/other")
		a.post(update, `{"name":%q,"token":%d,"value":"v"}`, name, first.Token).ok()
		equal(t, "value", w.event(name, "updated").Value, "v")
		b.post(acquire, `{"name":%q,"wait":"50ms"}`, name).refused(api.CodeBusy)
		w.event(name, "queued")
		w.event(name, "cancelled timeout")
		a.on(release, first).ok()
		equal(t, "token", w.event(name, "released released").Token, first.Token)

		b.post(acquire, `{"name":%q,"ttl":"500ms"}`, name).ok()
		w.event(name, "acquired")
		w.event(name, "released expired")
		a.do(http.MethodDelete, leases+"/"+a.hold(name).Lease, "").ok()
		w.event(name, "acquired")
		w.event(name, "released revoked")
		a.hold(name)
		b.post(release, `{"name":%q,"force":true}`, name).ok()
		w.event(name, "acquired")
		w.event(name, "released forced")
	})
}

func TestWatchResumesOnOtherNodes(t *testing.T) {
	bothWatches(t, func(t *testing.T, open openWatch) {
		a, b, c, name := shared(t)
		w := open(a, "prefix="+name)
		equal(t, "locks", len(w.expect(api.WatchState).Locks), 0)
		for _, next := range []user{b, c, a} {
			check(t, w.Close())
			grant := a.hold(name + "/x")
			w = open(next, "prefix="+name+"&cursor="+w.cursor)
			equal(t, "missed while away", w.event(grant.Name, "acquired").Token, grant.Token)
			b.on(release, grant).ok()
			w.event(grant.Name, "released released")
		}
		w.expect(api.WatchProgress)
		w = open(b, "prefix="+name+"&cursor="+w.cursor)
		w.event(c.hold(name+"/last").Name, "acquired")
	})
}

func TestWatchResetsOrRefusesAForeignCursor(t *testing.T) {
	a, _, _, name := shared(t)
	a.hold(name)
	foreign := userOf(t, alone(t, coord.Config{}).Node).watchLines("").expect(api.WatchState).Cursor
	state := a.watchSocket("name=" + name + "&cursor=" + foreign).expect(api.WatchState)
	equal(t, "reset, and locks", fmt.Sprint(state.Reset, len(state.Locks)), "true 1")
	equal(t, "locks without state", len(a.watchSocket("state=false&name="+name).expect(api.WatchState).Locks), 0)

	a.get("/v1/watch?cursor="+foreign[:len(foreign)-3]).refused(api.CodeInvalid, "cursor")
	a.noSocket("/v1/watch?name=a&prefix=b").refused(api.CodeInvalid, "not both")
	a.get("/v1/watch?name=").refused(api.CodeInvalid, "empty")
}

// bulkyNames returns the fields of an acquire that makes as many bytes of events as one can.
func bulkyNames(prefix string) (names, value string) {
	list := make([]string, api.MaxNamesPerRequest)
	for i := range list {
		list[i] = fmt.Sprint(prefix, i)
	}
	return `"names":` + string(must(json.Marshal(list))), `"value":"` + strings.Repeat("v", api.MaxValue) + `"`
}

func TestLargeStateComesInParts(t *testing.T) {
	a, b, _, name := shared(t)
	for i := range 2 {
		names, value := bulkyNames(fmt.Sprint(name, "/", i, "/"))
		a.post(acquire, `{%s,%s,"ttl":600}`, names, value).ok()
	}
	w, parts, seen := b.watchSocket("prefix="+name), 0, map[string]bool{}
	for more := true; more; parts++ {
		m := w.expect(api.WatchState)
		for _, lock := range m.Locks {
			equal(t, "seen before", seen[lock.Name], false)
			seen[lock.Name] = true
		}
		more = m.More
	}
	equal(t, "locks, and several parts", fmt.Sprint(len(seen), parts > 1), fmt.Sprint(2*api.MaxNamesPerRequest, true))
}

// cycleBytes is the least that the events of one round of pour take.
const cycleBytes = 2 * api.MaxNamesPerRequest * api.MaxValue

// pour takes and releases bulky names under bulk/, and calls between after each round.
func (u user) pour(rounds int, between func()) {
	names, value := bulkyNames("bulk/")
	for range rounds {
		id := rand.Text()
		u.post(acquire, `{%s,%s,"ttl":600,"request":%q}`, names, value, id).ok()
		u.post(release, `{%s,"request":%q,"settled":true}`, names, id).ok()
		between()
	}
}

// Retells etcd 17529.
func TestStalledWatcherIsCutOffAndHarmsNobody(t *testing.T) {
	u := flooded(t, httpapi.Limits{Write: 3 * patience, Silence: 3 * patience})
	holder := u.hold("kept")
	stalled := []*watch{u.watchSocket("prefix=bulk/"), u.watchLines("prefix=bulk/")}
	healthy := u.watchSocket("name=bulk/0")
	healthy.expect(api.WatchState)
	const rounds = 140
	u.pour(rounds, func() {
		healthy.event("bulk/0", "acquired")
		healthy.event("bulk/0", "released released")
		u.on(renew, holder).ok()
	})
	for _, w := range stalled {
		var last []byte
		kept := 0
		for ; !bytes.HasPrefix(last, []byte(`{"type":"error"`)); kept += len(last) {
			last = must(w.read())
			if kept > rounds*cycleBytes/3 {
				t.Fatalf("%d bytes were kept for a stalled watcher, which is more than its socket holds", kept)
			}
		}
		end := decodeAs[api.WatchMessage](t, "WatchMessage", last)
		equal(t, "code", end.Code, api.CodeTooMany)
		equal(t, "reset after so long", u.watchSocket("prefix=bulk/&cursor="+end.Cursor).expect(api.WatchState).Reset, true)
	}
}

func TestWatcherThatNeverReadsAgainLosesItsConnection(t *testing.T) {
	u := flooded(t, httpapi.Limits{Write: 2 * time.Second})
	u.watchLines("prefix=bulk/")
	u.watchSocket("prefix=bulk/")
	u.awaitConnections("watch", 2)
	u.pour(30, func() {})
	u.awaitConnections("watch", 0)
	equal(t, "watchers", u.metric("rubicon_watchers"), 0)
}

func TestSilentWatcherIsCutOffWithItsCursor(t *testing.T) {
	u := limited(t, httpapi.Limits{Silence: 2 * time.Second, Ping: patience})
	w := u.watchSocket("name=x")
	w.expect(api.WatchState)
	u.awaitConnections("watch", 0)
	u.hold("x")
	w.endsWith(api.CodeTooMany)
	u.watchLines("name=x&cursor="+w.cursor).event("x", "acquired")
}
