package httpapi_test

import (
	"crypto/rand"
	"fmt"
	"net/http"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"testing"

	"github.com/gorilla/websocket"

	"rubicon/coord"
	"rubicon/coord/api"
)

// secretMark is in every secret of these tests, so that one can be spotted anywhere.
const secretMark = "s3cr3t-0123456789-"

// guarded is a node with a tokens file.
type guarded struct {
	node
	stranger user
	file     string
}

const tenants = `
ops    SECRET-ops    admin
ann    SECRET-ann    write:a/ write:both/ read:c/
ann    SECRET-narrow read:a/1
bob    SECRET-bob    write:b/ write:both/
warden SECRET-warden admin:a/
reader SECRET-reader read
`

func guard(t *testing.T) guarded {
	t.Parallel()
	g := guarded{file: filepath.Join(t.TempDir(), "tokens")}
	g.writeTokens(t, tenants)
	g.node = alone(t, coord.Config{AuthFile: g.file})
	g.stranger = userOf(t, g.Node)
	t.Cleanup(func() { equal(t, "secrets in the log", fmt.Sprint(g.log.lines(secretMark)), "[]") })
	return g
}

func (g guarded) writeTokens(t *testing.T, text string) {
	check(t, os.Rename(write(t, g.file+".new", strings.ReplaceAll(text, "SECRET-", secretMark)), g.file))
}

func (g guarded) as(who string) user {
	return g.stranger.with("Authorization", "Bearer "+secretMark+who)
}

func TestEveryRouteNeedsASecret(t *testing.T) {
	g := guard(t)
	for _, u := range []user{g.stranger, g.as("nobody"), g.as("ops2"), g.stranger.with("Authorization", secretMark+"ops")} {
		u.everyRoute(func(path string, r reply) {
			if slices.Contains([]string{"/healthz", "/readyz", "/openapi.yaml"}, path) {
				r.ok()
				return
			}
			equal(t, "the secret is shown", strings.Contains(r.refused(api.CodeUnauthenticated).Message, secretMark), false)
			expectWords(t, r.Header.Get("WWW-Authenticate"), "Bearer")
		})
	}
	misplaced := "/v1/locks?access_token=" + secretMark + "ops"
	g.stranger.get(misplaced).refused(api.CodeUnauthenticated)
	equal(t, "the secret is shown", strings.Contains(g.as("ops").get(misplaced).refused(api.CodeInvalid).Message, secretMark), false)
	g.stranger.with("Authorization", "bearer  "+secretMark+"reader").get("/metrics").ok()
}

func TestRightsOnRoutesAndInSessions(t *testing.T) {
	g := guard(t)
	const writers, readers = "ops ann warden", "ops ann warden reader"
	calls := []struct{ call, fields, route, allowed string }{
		{"acquire", `"name":"a/x"`, "POST " + acquire, writers},
		{"acquire", `"names":["a/y","b/y"]`, "POST " + acquire, "ops"},
		{"acquire", `"name":"a"`, "POST " + acquire, "ops"},
		{"acquire", `"name":"c/x"`, "POST " + acquire, "ops"},
		{"release", `"name":"a/x","token":1`, "POST " + release, writers},
		{"release", `"names":["a/y","b/y"],"request":"0123456789abcdef"`, "POST " + release, "ops"},
		{"release", `"name":"a/x","force":true`, "POST " + release, "ops warden"},
		{"release", `"name":"b/x","force":true`, "POST " + release, "ops"},
		{"renew", `"name":"a/x","token":1`, "POST " + renew, writers},
		{"update", `"name":"a/x","token":1`, "POST " + update, writers},
		{"check", `"name":"a/x","token":1`, "POST " + checkIt, readers},
		{"show", `"name":"a/x"`, "GET /v1/locks?name=a/x", readers},
		{"list", `"prefix":"a/x"`, "GET /v1/locks?prefix=a/x", readers},
		{"grant_lease", ``, "POST " + leases, writers + " bob"},
		{"renew_lease", `"lease":"x"`, "POST " + leases + "/x/renew", writers + " bob"},
		{"revoke_lease", `"lease":"x"`, "DELETE " + leases + "/x", writers + " bob"},
		{"", `"add":""`, "POST " + members, "ops"},
		{"", ``, "GET /v1/snapshot", "ops"},
		{"", ``, "GET /v1/watch?cursor=x&name=a/x", readers},
		{"", ``, "GET /v1/watch?cursor=x&prefix=a/x", readers},
	}
	for _, who := range strings.Fields("ops ann narrow bob warden reader") {
		u := g.as(who)
		for _, c := range calls {
			forbidden, body := !slices.Contains(strings.Fields(c.allowed), who), "{"+c.fields+"}"
			method, path, _ := strings.Cut(c.route, " ")
			if method != http.MethodPost || strings.HasPrefix(path, leases) {
				body = ""
			}
			equal(t, who+" is refused "+c.route+body, u.do(method, path, body).StatusCode == http.StatusForbidden, forbidden)
			if c.call != "" {
				s := u.session()
				s.send(`{"id":1,%q:{%s}}`, c.call, c.fields)
				failure := s.next().Error
				equal(t, who+" is refused "+c.call+c.fields, failure != nil && failure.Code == api.CodeForbidden, forbidden)
				check(t, s.Close())
			}
		}
	}
}

func TestListingsAndWatchesShowOnlyWhatMayBeRead(t *testing.T) {
	g := guard(t)
	ops, ann := g.as("ops"), g.as("ann")
	for _, name := range strings.Fields("a a/1 a/2 a/3 b/1 b/2 both/1 c/1 c/2 d") {
		ops.hold(name)
	}
	for limit := 1; limit <= 7; limit++ {
		equal(t, "listing", ann.listAll("", limit), "a/1|a/2|a/3|both/1|c/1|c/2")
	}
	equal(t, "listing under b", ann.listAll("b", 1), "oth/1")

	watches := []*watch{ann.watchSocket(""), ann.watchLines("")}
	ops.hold("b/3")
	ops.hold("c/3")
	for _, w := range watches {
		state := w.expect(api.WatchState)
		equal(t, "locks", len(state.Locks), 6)
		equal(t, "lease in the state", state.Locks[0].Holders[0].Lease, "")
		equal(t, "lease in an event", w.event("c/3", "acquired").Lease, "")
	}
	wider := ops.watchSocket("").expect(api.WatchState).Cursor
	ops.hold("b/4")
	ops.hold("c/4")
	ann.watchSocket("cursor="+wider).event("c/4", "acquired")
}

func TestLeasesArePrivateToTheirTenant(t *testing.T) {
	g := guard(t)
	ann, bob := g.as("ann"), g.as("bob")
	lease := as[api.Lease](ann.post(leases, `{"ttl":600}`)).Lease
	path, id := leases+"/"+lease, rand.Text()
	grant := as[api.Grant](ann.post(acquire, `{"name":"both/x","lease":%q,"request":%q}`, lease, id))
	ann.post(acquire, `{"name":"a/1","lease":%q}`, lease).ok()

	for _, other := range []user{bob, g.as("warden")} {
		other.get(path).refused(api.CodeLeaseGone)
		other.post(path+"/renew", "").refused(api.CodeLeaseGone)
		other.do(http.MethodDelete, path, "").refused(api.CodeLeaseGone)
		equal(t, "listed leases", len(as[api.LeasePage](other.get(leases)).Leases), 0)
	}
	bob.post(acquire, `{"name":"b/x","lease":%q}`, lease).refused(api.CodeLeaseGone)
	for _, route := range []string{renew, update, release} {
		bob.on(route, grant).refused(api.CodeForbidden, "another tenant")
	}
	equal(t, "released by her request id", as[api.Released](bob.post(release, `{"name":"both/x","request":%q}`, id)).Released, false)

	s := bob.session()
	s.send(`{"id":1,"acquire":{"name":"both/x","wait":"forever"}}`)
	for where, claim := range map[string]api.Claim{
		"queued": s.expect(api.SessionQueued, 1).Queued.Holders[0],
		"show":   bob.show("both/x").Holders[0],
		"list":   as[api.LockPage](bob.get("/v1/locks")).Locks[0].Holders[0],
		"check":  as[api.Hold](bob.on(checkIt, grant)).Claim,
		"busy":   bob.post(acquire, `{"name":"both/x"}`).refused(api.CodeBusy).Holders[0],
		"waiter": ann.show("both/x").Waiters[0],
	} {
		equal(t, "lease in "+where, claim.Lease, "")
	}
	equal(t, "her own lease", ann.show("both/x").Holders[0].Lease, lease)
	equal(t, "locks for her narrow secret", fmt.Sprint(as[api.Lease](g.as("narrow").get(path)).Locks), "[a/1]")
	equal(t, "lease for an admin", g.as("ops").show("both/x").Holders[0].Lease, lease)
	g.as("ops").do(http.MethodDelete, path, "").ok()
}

func TestChangedTokensFileTakesEffect(t *testing.T) {
	g := guard(t)
	ann, bob := g.as("ann"), g.as("bob")
	bob.hold("both/x")
	waiting := ann.begin(`{"name":"both/x","wait":"forever","ttl":600}`)
	bob.awaitClaims("both/x", 1, 1)
	annSession, bobSession, w := ann.session(), bob.session(), ann.watchLines("name=a/x")
	w.expect(api.WatchState)

	g.writeTokens(t, tenants+"SECRET-slip eve write\n")
	expectWords(t, g.log.await(t, "keeping the old tokens", 1)[0], "line 8")
	annSession.call(`"ping":true`)

	g.writeTokens(t, strings.Replace(tenants, "SECRET-ann", "SECRET-new", 1))
	waiting().refused(api.CodeUnauthenticated)
	w.endsWith(api.CodeUnauthenticated)
	annSession.endsWith(api.CodeUnauthenticated, websocket.ClosePolicyViolation)
	ann.get("/v1/locks").refused(api.CodeUnauthenticated)
	g.as("new").awaitClaims("both/x", 1, 0)
	bobSession.call(`"ping":true`)
}

func TestForcedReleasesAndRevocationsAreLoggedOnce(t *testing.T) {
	g := guard(t)
	ann, ops := g.as("ann"), g.as("ops")
	const name = "a/\" level=ERROR \u2028\u202e x"
	ann.on(release, ann.hold("a/quiet")).ok()
	ann.hold(name)
	ann.post(release, `{"name":%q,"force":true}`, name).refused(api.CodeForbidden)
	ops.post(release, `{"name":%q,"force":true}`, name).ok()
	lease := ann.hold("a/y").Lease
	ops.session().call(`"revoke_lease":{"lease":%q}`, lease)

	expectWords(t, g.log.await(t, "lease revoked", 1)[0], "lease="+lease, "tenant=ops", "client=127.0.0.1:")
	expectWords(t, g.log.await(t, "forced release", 1)[0], fmt.Sprintf("name=%q", name), "released=true", "tenant=ops")
	equal(t, "lines about clients", len(g.log.lines("tenant=")), 2)
}
