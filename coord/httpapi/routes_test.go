package httpapi_test

import (
	"bytes"
	"crypto/rand"
	"fmt"
	"net"
	"net/http"
	"net/url"
	"strings"
	"testing"
	"time"

	"github.com/gorilla/websocket"

	spec "rubicon/clients/http"
	"rubicon/coord"
	"rubicon/coord/api"
	"rubicon/coord/sim/netfault"
)

func TestLockRoutes(t *testing.T) {
	a, b, c, name := shared(t)
	grant := as[api.Grant](a.post(acquire, `{"name":%q,"ttl":600,"owner":"ann","value":"v1"}`, name))
	equal(t, "name", grant.Name, name)
	busy := b.post(acquire, `{"name":%q}`, name).refused(api.CodeBusy, "ann")
	equal(t, "holder", busy.Holders[0].Token, grant.Token)

	equal(t, "checked owner", as[api.Hold](b.on(checkIt, grant)).Owner, "ann")
	equal(t, "renewed lease", as[api.Hold](c.on(renew, grant)).Lease, grant.Lease)
	equal(t, "new value", as[api.Hold](c.post(update, `{"name":%q,"token":%d,"value":"v2"}`, name, grant.Token)).Value, "v2")
	equal(t, "shown value", a.show(name).Holders[0].Value, "v2")
	equal(t, "stale value", as[api.Lock](c.get("/v1/locks?stale&name=" + name)).Holders[0].Value, "v2")

	waiting := b.begin(`{"name":%q,"wait":"forever","ttl":600}`, name)
	c.awaitClaims(name, 1, 1)
	equal(t, "released", as[api.Released](c.on(release, grant)).Released, true)
	if next := as[api.Grant](waiting()); next.Token <= grant.Token || !next.Waited {
		t.Fatalf("after %+v came %+v", grant, next)
	}
	equal(t, "released again", as[api.Released](a.on(release, grant)).Released, false)
	equal(t, "forced", as[api.Released](a.post(release, `{"name":%q,"force":true}`, name)).Released, true)
	equal(t, "holders", len(b.show(name).Holders), 0)
}

func TestSemaphoreAndSeveralNames(t *testing.T) {
	a, b, c, name := shared(t)
	a.post(acquire, `{"name":%q,"limit":2,"ttl":600}`, name).ok()
	b.post(acquire, `{"name":%q,"limit":3}`, name).refused(api.CodeLimitMismatch, "2")
	b.post(acquire, `{"name":%q,"limit":2,"ttl":600}`, name).ok()
	c.post(acquire, `{"name":%q,"limit":2}`, name).refused(api.CodeBusy)

	c.post(acquire, `{"names":["%s/x",%[1]q]}`, name).refused(api.CodeBusy)
	request := fmt.Sprintf(`"names":["%s/x","%[1]s/y"],"request":%q`, name, rand.Text())
	grant := as[api.Grant](c.post(acquire, `{%s,"ttl":600}`, request))
	equal(t, "second token", grant.Tokens[name+"/y"], a.show(name + "/y").Holders[0].Token)
	equal(t, "released", as[api.Released](a.post(release, `{%s}`, request)).Released, true)
	b.post(acquire, `{%s,"ttl":600}`, request).refused(api.CodeCancelled)
}

// listAll follows the pages of a listing.
func (u user) listAll(prefix string, limit int) string {
	u.t.Helper()
	var names []string
	for after := ""; ; {
		page := as[api.LockPage](u.get(fmt.Sprintf("/v1/locks?prefix=%s&limit=%d&after=%s", prefix, limit, url.QueryEscape(after))))
		if len(page.Locks) > limit || page.Next != "" && page.Next != page.Locks[len(page.Locks)-1].Name {
			u.t.Fatalf("with a limit of %d came %+v", limit, page)
		}
		for _, lock := range page.Locks {
			names = append(names, strings.TrimPrefix(lock.Name, prefix))
		}
		if after = page.Next; after == "" {
			return strings.Join(names, "|")
		}
	}
}

func TestNamesAreOpaqueAndListedInPages(t *testing.T) {
	a, b, _, name := shared(t)
	const ends = "#x|%2F|&a=b|+ b|/|/../b|//b|<b>|é"
	for end := range strings.SplitSeq(ends, "|") {
		grant := a.hold(name + end)
		equal(t, end, b.show(name + end).Holders[0].Token, grant.Token)
	}
	equal(t, "holders of the decomposed name", len(b.show(name+"e\u0301").Holders), 1)
	equal(t, "listing", b.listAll(name, 2), ends)
}

func TestLeaseRoutes(t *testing.T) {
	a, b, c, name := shared(t)
	equal(t, "default ttl", as[api.Lease](a.post(leases, "")).TTL, api.Duration(10*time.Second))
	lease := as[api.Lease](a.post(leases, `{"ttl":"10m"}`))
	path := leases + "/" + lease.Lease
	b.post(acquire, `{"name":%q,"lease":%q}`, name, lease.Lease).ok()
	b.post(acquire, `{"name":%q,"lease":%q,"wait":1}`, name, lease.Lease).refused(api.CodeInvalid, "request")
	equal(t, "ttl", as[api.Lease](c.post(path+"/renew", "")).TTL, api.Duration(10*time.Minute))
	equal(t, "locks", fmt.Sprint(as[api.Lease](b.get(path)).Locks), "["+name+"]")

	listed := 0
	for after, more := "", true; more; more = after != "" {
		page := as[api.LeasePage](b.get(leases + "?limit=3&after=" + after))
		listed, after = listed+strings.Count(fmt.Sprint(page.Leases), lease.Lease), page.Next
	}
	equal(t, "times listed", listed, 1)

	c.do(http.MethodDelete, path+"?attempt=1&request="+rand.Text(), "").ok()
	equal(t, "holders", len(a.show(name).Holders), 0)
	a.get(path).refused(api.CodeLeaseGone)
	a.post(path+"/renew", "").refused(api.CodeLeaseGone)
	a.do(http.MethodDelete, path, "").refused(api.CodeLeaseGone)
	a.post(acquire, `{"name":%q,"lease":%q}`, name, lease.Lease).refused(api.CodeLeaseGone)
}

func TestClosedConnectionLeavesTheQueueUnlessItHasARequestID(t *testing.T) {
	a, b, c, name := shared(t)
	first := a.hold(name)
	leaving, hangUp := b.hangingUp()
	repeatable := fmt.Sprintf(`{"name":%q,"wait":"forever","ttl":600,"owner":"stays","request":%q}`, name, rand.Text())
	leaving.begin("%s", repeatable)
	a.awaitClaims(name, 1, 1)
	leaving.begin(`{"name":%q,"wait":"forever","ttl":600}`, name)
	a.awaitClaims(name, 1, 2)
	hangUp()
	a.awaitClaims(name, 1, 1)
	a.on(release, first).ok()
	holder := a.show(name).Holders[0]
	equal(t, "owner", holder.Owner, "stays")
	equal(t, "token of the repeat", as[api.Grant](c.post(acquire, "%s", repeatable)).Token, holder.Token)
}

func TestNodeRoutes(t *testing.T) {
	a, _, _, name := shared(t)
	view := as[api.Cluster](a.get("/v1/cluster"))
	equal(t, "view", fmt.Sprint(view.Node, " ", view.Ready, len(view.Members)), "a true 3")
	a.get("/healthz").ok()
	a.get("/readyz").ok()
	a.do(http.MethodHead, "/healthz", "").ok()
	equal(t, "the OpenAPI file", string(a.get("/openapi.yaml").ok().body), spec.OpenAPI)
	expectWords(t, a.get("/").ok().Header.Get("Content-Type"), "text/html")

	a.hold(name)
	backup := a.get("/v1/snapshot").ok().body
	check(t, coord.VerifyBackup(bytes.NewReader(backup)))
	dir := t.TempDir()
	check(t, coord.Restore(bytes.NewReader(backup), dir, 0))
	restored := must(coord.Start(coord.Config{DataDir: dir, Listen: "127.0.0.1:0"}))
	defer restored.Close()
	check(t, restored.WaitReady(bounded(t)))
	equal(t, "restored holders", len(userOf(t, restored).show(name).Holders), 1)
}

func TestWrongRoutesAreExplained(t *testing.T) {
	a, _, _, _ := shared(t)
	for _, path := range []string{"/v1/locks/nightly", "/v1//locks", "/v1/x/../locks", "/v2/locks"} {
		a.get(path).refused(api.CodeNotFound, path, "/openapi.yaml")
	}
	wrong := a.get(acquire)
	equal(t, "answer", fmt.Sprint(wrong.StatusCode, " ", wrong.Header.Get("Allow")), "405 POST")
	expectWords(t, string(wrong.body), `"invalid"`, "takes POST")
	a.get("/v1/session").refused(api.CodeInvalid, "websocket")
}

func TestMembersChangeWithOneLogLineEach(t *testing.T) {
	t.Parallel()
	ip, release, err := netfault.ReserveIP() // only a node with a fixed peer port takes members
	if err != nil {
		t.Fatal(err)
	}
	t.Cleanup(release)
	first := alone(t, coord.Config{Name: "one", PeerListen: net.JoinHostPort(ip.String(), "17401")})
	u := userOf(t, first.Node)
	u.post(members, `{}`).refused(api.CodeInvalid, "add or remove")
	u.post(members, `{"remove":"nobody"}`).refused(api.CodeNotFound, "nobody")
	launch(t, coord.Config{Name: "two", PeerListen: "127.0.0.1:0", Join: []string{first.PeerAddr()}})
	eventually(t, "two has joined", func() bool { return len(as[api.Cluster](u.get("/v1/cluster")).Members) == 2 })

	added := as[api.Cluster](u.post(members, `{"add":"two"}`))
	equal(t, "two votes", added.Members[1].Voter, true)
	equal(t, "lines", len(first.log.await(t, "voters=one,two", 1)), 1)
	removed := as[api.Cluster](u.post(members, `{"remove":"two"}`))
	equal(t, "lines", len(first.log.await(t, fmt.Sprintf("epoch=%d voters=one ", removed.Epoch), 1)), 1)
}

func TestNodeThatHasNotJoinedSaysSo(t *testing.T) {
	t.Parallel()
	silent := must(net.Listen("tcp", "127.0.0.1:0"))
	defer silent.Close()
	u := userOf(t, launch(t, coord.Config{PeerListen: "127.0.0.1:0", Join: []string{silent.Addr().String()}}).Node)
	eventually(t, "the node tries to join", func() bool { return bytes.Contains(u.get("/readyz").body, []byte("join")) })
	u.get("/healthz").ok()
	for _, r := range []reply{u.get("/readyz"), u.post(acquire, `{"name":"x"}`), u.get("/v1/watch"), u.noSocket("/v1/session")} {
		r.refused(api.CodeUnavailable, "join", "another node")
	}
	equal(t, "ready", as[api.Cluster](u.get("/v1/cluster")).Ready, false)
}

func TestNodeWithoutAMajoritySaysSo(t *testing.T) {
	t.Parallel()
	nodes := must(coord.StartLocal(bounded(t), t.TempDir(), 3, nil))
	for _, n := range nodes {
		defer n.Close()
	}
	u := userOf(t, nodes[0])
	u.hold("x")
	waiting := u.begin(`{"name":"x","wait":"forever","ttl":600}`)
	u.awaitClaims("x", 1, 1)
	w, s := u.watchSocket("name=x"), u.session()
	w.expect(api.WatchState)
	check(t, nodes[1].Close())
	check(t, nodes[2].Close())

	waiting().refused(api.CodeUnknown)
	w.endsWith(api.CodeUnavailable)
	eventually(t, "it is not ready", func() bool { return u.get("/readyz").StatusCode == http.StatusServiceUnavailable })
	u.post(acquire, `{"name":"y"}`).refused(api.CodeUnavailable)
	s.refuses(`"ping":true`, api.CodeUnavailable)
	equal(t, "stale holders", len(as[api.Lock](u.get("/v1/locks?name=x&stale=true")).Holders), 1)
}

func TestShutdownSendsClientsElsewhere(t *testing.T) {
	t.Parallel()
	n := alone(t, coord.Config{})
	u := userOf(t, n.Node)
	u.hold("x")
	waiting := u.begin(`{"name":"x","wait":"forever"}`)
	u.awaitClaims("x", 1, 1)
	w, s := u.watchLines("name=other"), u.session()
	w.expect(api.WatchState)
	s.call(`"ping":true`)
	check(t, n.Close())
	waiting().refused(api.CodeUnknown, "shut down")
	w.endsWith(api.CodeUnavailable)
	s.endsWith(api.CodeUnavailable, websocket.CloseGoingAway)
}

func TestMetricsCountOperationsWithoutNames(t *testing.T) {
	t.Parallel()
	u := userOf(t, alone(t, coord.Config{}).Node)
	const name = "private-name"
	u.hold(name)
	s := u.session()
	s.refuses(`"acquire":{"name":"`+name+`"}`, api.CodeBusy)
	u.post(acquire, `{"name":%q,"wait":"50ms"}`, name).refused(api.CodeBusy)
	u.get("/" + name).refused(api.CodeNotFound)
	for series, want := range map[string]float64{
		`rubicon_operations_total{code="ok",kind="acquire"}`:       1,
		`rubicon_operations_total{code="busy",kind="acquire"}`:     2,
		`rubicon_operation_duration_seconds_count{kind="acquire"}`: 2,
		`rubicon_lock_wait_seconds_count`:                          1,
		`rubicon_client_connections{use="session"}`:                1,
	} {
		equal(t, series, u.metric(series), want)
	}
	equal(t, "a name is in the metrics", bytes.Contains(u.get("/metrics").body, []byte(name)), false)
}
