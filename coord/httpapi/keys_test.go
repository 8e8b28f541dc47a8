package httpapi_test

import (
	"bufio"
	"fmt"
	"io"
	"net/http"
	"net/url"
	"strings"
	"testing"

	"github.com/gorilla/websocket"

	"rubicon/coord"
	"rubicon/coord/api"
)

const (
	putKey     = "/v1/keys/put"
	deleteKeys = "/v1/keys/delete"
	addKey     = "/v1/keys/add"
	txn        = "/v1/keys/txn"
)

func (u user) put(key, value string) int64 {
	u.t.Helper()
	return as[api.KeyPut](u.post(putKey, `{"key":%q,"value":%q}`, key, value)).Revision
}

func (u user) entry(key string) api.KeyEntry {
	u.t.Helper()
	return as[api.KeyEntry](u.get("/v1/keys?key=" + url.QueryEscape(key)))
}

// watchKeys returns a function that reads the next message but progress, and expects its type.
func (u user) watchKeys(overSocket bool, query string) func(api.WatchType) api.KeyWatchMessage {
	u.t.Helper()
	var read func() ([]byte, error)
	if overSocket {
		ws := u.socket("/v1/keys/watch?" + query)
		read = func() ([]byte, error) { return receive(ws) }
	} else {
		response := must(u.open(http.MethodGet, "/v1/keys/watch?"+query, ""))
		u.t.Cleanup(func() { response.Body.Close() })
		equal(u.t, "status", response.StatusCode, http.StatusOK)
		lines := bufio.NewReader(response.Body)
		read = func() ([]byte, error) { return lines.ReadBytes('\n') }
	}
	return func(want api.WatchType) api.KeyWatchMessage {
		u.t.Helper()
		for {
			text, err := read()
			check(u.t, err)
			if m := decodeAs[api.KeyWatchMessage](u.t, "KeyWatchMessage", text); m.Type != api.WatchProgress {
				equal(u.t, "type", m.Type, want)
				return m
			}
		}
	}
}

func TestKeysAreWrittenOnOneNodeAndReadOnAnother(t *testing.T) {
	a, b, c, name := shared(t)
	first := a.put(name+"/a", "one")
	b.put(name+"/a", "two")
	equal(t, "value", c.entry(name+"/a").Value, "two")
	equal(t, "earlier value", as[api.KeyEntry](c.get(fmt.Sprintf("/v1/keys?key=%s/a&revision=%d", name, first))).Value, "one")
	c.get("/v1/keys?space=other&key="+name+"/a").refused(api.CodeNotFound, `"other"`)

	once := fmt.Sprintf(`{"key":"%s/n","by":"-3","request":%q}`, name, name)
	equal(t, "sum", as[api.KeyEntry](a.post(addKey, "%s", once)).Value, "-3")
	equal(t, "repeated sum", as[api.KeyEntry](b.post(addKey, "%s", once)).Value, "-3")
	a.post(addKey, `{"key":"%s/a"}`, name).refused(api.CodeInvalid)

	page := as[api.KeyPage](b.get("/v1/keys?limit=1&prefix=" + name))
	equal(t, "deleted", as[api.KeysDeleted](a.post(deleteKeys, `{"prefix":%q}`, name)).Deleted, 2)
	rest := as[api.KeyPage](c.get(fmt.Sprintf("/v1/keys?prefix=%s&after=%s&revision=%d", name, page.Next, page.Revision)))
	equal(t, "pages", fmt.Sprint(page.Keys[0].Value, len(rest.Keys), rest.Keys[0].Value, rest.Next), "two1-3")

	a.post(putKey, `{"space":"bytes","key_base64":"/wA=","value_base64":"/g=="}`).ok()
	expectWords(t, string(b.get("/v1/keys?space=bytes&prefix_base64=_w").ok().body), `"key_base64":"/wA=","value_base64":"/g=="`)
}

func TestConditionsGuardWritesOfKeys(t *testing.T) {
	a, b, _, name := shared(t)
	grant := a.hold(name)
	guard := fmt.Sprintf(`"if":[{"lock":%q,"token":%d}]`, name, grant.Token)
	b.post(putKey, `{"key":%q,"value":"held",%s}`, name, guard).ok()
	b.post(putKey, `{"key":%q,"value":"x","if":[{"key":%[1]q,"exists":false}]}`, name).refused(api.CodeConditionFailed, "exists")
	a.on(release, grant).ok()
	b.post(deleteKeys, `{"key":%q,%s}`, name, guard).refused(api.CodeNotHeld)
	result := as[api.Txn](b.post(txn, `{%s,"then":[{"delete":{"key":%q}}],"else":[{"add":{"key":"%[2]s/n"}},{"get":{"prefix":%[2]q}}]}`, guard, name))
	equal(t, "else", fmt.Sprint(result.Succeeded, " ", result.Results[0].Entry.Value, " ", result.Results[1].Keys[0].Value), "false 1 held")
}

func TestASessionCarriesKeysOfAnySize(t *testing.T) {
	a, _, _, name := shared(t)
	s, large := a.session(), strings.Repeat("v", api.MaxKeyCall-len(name))
	put := s.call(`"put_key":{"key":%q,"value":%q}`, name, large).Put
	equal(t, "revision", s.call(`"get_keys":{"key":%q}`, name).Entry.ModRevision, put.Revision)
	equal(t, "whole", s.call(`"get_keys":{"prefix":%q}`, name).Keys.Keys[0].Value == large, true)
	equal(t, "sum", s.call(`"add_key":{"key":"%s/n"}`, name).Entry.Value, "1")
	equal(t, "results", len(s.call(`"txn":{"then":[{"get":{"key":%q}},{"get":{"prefix":%[1]q}}]}`, name).Txn.Results), 2)
	equal(t, "deleted", s.call(`"delete_keys":{"prefix":%q}`, name).Deleted.Deleted, 2)
	s.refuses(fmt.Sprintf(`"put_key":{"key":%q,"value":"%sv"}`, name, large), api.CodeTooLarge)
	s.refuses(`"get_keys":{"key":""}`, api.CodeInvalid, `"key"`)
	s.send(`{"id":1,"put_key":{"value":"%s"}}`, strings.Repeat("v", api.MaxKeyBody))
	s.endsWith(api.CodeTooLarge, websocket.CloseMessageTooBig, fmt.Sprint(api.MaxKeyBody))

	a.put(name, large)
	equal(t, "whole over HTTP", a.entry(name).Value == large, true)
	chunked := io.MultiReader(strings.NewReader(strings.Repeat(" ", api.MaxKeyBody+1)))
	a.read(must(a.client.Post(a.base+putKey, "", chunked))).refused(api.CodeTooLarge, fmt.Sprint(api.MaxKeyBody))
}

func TestAWatchOnKeysResumesOnAnotherNode(t *testing.T) {
	a, b, c, name := shared(t)
	for _, overSocket := range []bool{false, true} {
		prefix := fmt.Sprint(name, overSocket)
		a.put(prefix+"a", strings.Repeat("v", 100_000))
		next := b.watchKeys(overSocket, "previous&prefix="+prefix)
		state := next(api.WatchState)
		equal(t, "state", len(state.Keys[0].Value), 100_000)
		a.post(txn, `{"then":[{"delete":{"key":"%sa"}},{"put":{"key":"%[1]sb","value":""}}]}`, prefix).ok()
		events := next(api.WatchEvents).Events
		equal(t, "events", fmt.Sprintln(events[0].Kind, len(events[0].Previous.Value), events[1].Kind), "deleted 100000 put\n")
		again := c.watchKeys(overSocket, fmt.Sprintf("key=%sb&after=%d", prefix, state.Revision))(api.WatchEvents).Events
		equal(t, "resumed", fmt.Sprint(again), fmt.Sprint(events[1:]))
	}
}

func TestBadCallsOnKeysNameTheCauseAndChangeNothing(t *testing.T) {
	t.Parallel()
	u := userOf(t, alone(t, coord.Config{}).Node)
	revision := u.put("k", "1")
	for _, bad := range [][3]string{
		{putKey, `{"key":"k"}`, "value is missing"},
		{putKey, `{"key":"k","value":5}`, `"value" must be text`},
		{putKey, `{"key":"k","value_base64":"!"}`, "not base64"},
		{putKey, `{"key":"k","value":"","space":""}`, `"space" is empty`},
		{putKey, `{"key":"k","value":"","space":"Prod"}`, `"Prod"`},
		{putKey, `{"key":"k","value":"","lease":""}`, `"lease" is empty`},
		{putKey, `{"key":"k","value":"","if":[ ]}`, `"if" is empty`},
		{putKey, `{"key":"k","value":"","if":{"key":"k","exists":true}}`, "must be a list"},
		{putKey, `{"key":"k","value":"","if":[{"lock":"a","token":""}]}`, "if.0.token"},
		{deleteKeys, `{"prefix":""}`, `"all"`},
		{deleteKeys, `{"key":"","prefix":"k"}`, `"key" is empty`},
		{addKey, `{"key":"k","by":1.5}`, "not a whole number"},
		{addKey, `{"key":"k","by":""}`, `"by"`},
		{addKey, `{"key":"k","by":null}`, `"by" is null`},
		{txn, `{"then":[{"add":{"key":"k","by": null}}]}`, `"by" is null`},
		{addKey, `{"key":"k","request":""}`, `"request" is empty`},
		{txn, `{"then":[{"put":{"key":"k","value":"","lease":""}}]}`, `"lease" is empty`},
		{txn, `{"then":[{"add":{"key":"k"}}],"else":[{"set":{}}]}`, `unknown field "set"`},
		{txn, `{"then":[{"add":{"key":"k"}},null]}`, "then[1]"},
	} {
		u.post(bad[0], "%s", bad[1]).refused(api.CodeInvalid, bad[2])
	}
	for query, cause := range map[string]string{
		"?key=": `"key"`, "?space=": `"space"`, "?key=k&prefix=k": "not both", "?key_base64=a+b": "%2B", "?revision=x": `"revision"`,
		"/watch?after=": `"after"`, "/watch?after=-1": "after", "/watch?key=": `"key"`,
	} {
		u.get("/v1/keys"+query).refused(api.CodeInvalid, cause)
	}
	equal(t, "revision", u.entry("k").Revision, revision)
	equal(t, "keys and spaces", u.metric("rubicon_keys")+u.metric("rubicon_spaces"), 2)
	equal(t, "quota", u.metric("rubicon_key_quota_bytes"), api.DefaultKeyQuota)
}

const keyTenants = tenants + `
all   SECRET-locks write:*
carol SECRET-carol keys-write:default:c/ keys-read:default:both/ keys-read:*:pub/ read:c/
carol SECRET-blind write:c/
dave  SECRET-dave  keys-write:default
`

func guardKeys(t *testing.T) guarded {
	g := guard(t)
	g.writeTokens(t, keyTenants)
	g.log.await(t, "loaded the tokens file again", 1)
	return g
}

func TestRightsOnKeys(t *testing.T) {
	g := guardKeys(t)
	carol := g.as("carol")
	g.as("ops").put("both/x", "1")
	for _, who := range []string{"locks", "warden", "reader"} {
		g.as(who).get("/v1/keys?key=a/x").refused(api.CodeForbidden, "keys-read")
		g.as(who).post(putKey, `{"key":"a/x","value":""}`).refused(api.CodeForbidden, "keys-write")
	}
	for _, who := range []string{"locks", "blind"} {
		g.as(who).post(txn, `{"if":[{"lock":"c/l","token":1}]}`).refused(api.CodeForbidden, "any key")
	}
	carol.post(txn, `{"if":[{"key":"both/x","exists":true},{"lock":"c/l","token":1}],"else":[{"add":{"key":"c/n"}},{"get":{"prefix":"both/"}}]}`).ok()
	carol.get("/v1/keys?space=other&prefix=pub/").ok()
	s := carol.session()
	for _, call := range [][3]string{
		{putKey, "put_key", `{"key":"both/x","value":""}`},
		{putKey, "put_key", `{"space":"other","key":"c/x","value":""}`},
		{putKey, "put_key", `{"key_base64":"ZC94","value":""}`},
		{putKey, "put_key", `{"key":"c/x","value":"","if":[{"key":"d/x","exists":false}]}`},
		{addKey, "add_key", `{"key":"c/x","if":[{"lock":"d/l","token":1}]}`},
		{addKey, "add_key", `{"key":"both/x"}`},
		{deleteKeys, "delete_keys", `{"prefix":"c"}`},
		{deleteKeys, "delete_keys", `{"all":true}`},
		{deleteKeys, "delete_keys", `{"key":"c/x","if":[{"key":"d/x","value":"guess"}]}`},
		{txn, "txn", `{"then":[{"add":{"key":"c/n"}}],"else":[{"get":{"key":"d/x"}}]}`},
		{txn, "txn", `{"then":[{"add":{"key":"c/n"}},{"delete":{"prefix":"both/"}}]}`},
	} {
		carol.post(call[0], "%s", call[2]).refused(api.CodeForbidden, "carol")
		s.refuses(fmt.Sprintf("%q:%s", call[1], call[2]), api.CodeForbidden)
	}
	for _, query := range []string{"", "?prefix=c", "?key=d/x", "?space=other&prefix=c/"} {
		carol.get("/v1/keys" + query).refused(api.CodeForbidden)
		carol.noSocket("/v1/keys/watch" + query).refused(api.CodeForbidden)
	}
	equal(t, "counter", carol.entry("c/n").Value, "1")
}

func TestKeysOnLeasesKeepToTheirTenants(t *testing.T) {
	g := guardKeys(t)
	carol, dave := g.as("carol"), g.as("dave")
	lease := as[api.Lease](carol.post(leases, `{"ttl":600}`)).Lease
	next := dave.watchKeys(true, "previous&prefix=c/")
	next(api.WatchState)
	carol.post(putKey, `{"key":"c/x","value":"","lease":%q}`, lease).ok()
	equal(t, "lease in an event", next(api.WatchEvents).Events[0].Lease, "")
	dave.post(putKey, `{"key":"c/y","value":"","lease":%q}`, lease).refused(api.CodeLeaseGone)

	equal(t, "own lease", carol.entry("c/x").Lease, lease)
	for _, r := range []reply{
		dave.get("/v1/keys?key=c/x"), dave.get("/v1/keys"), dave.post(txn, `{"then":[{"get":{"key":"c/x"}},{"get":{"prefix":"c"}}]}`),
	} {
		equal(t, "another tenant's lease is shown", strings.Contains(string(r.ok().body), lease), false)
	}
	equal(t, "lease in a state", dave.watchKeys(false, "")(api.WatchState).Keys[0].Lease, "")
	equal(t, "keys of the lease", fmt.Sprint(as[api.Lease](carol.get(leases+"/"+lease)).Keys), "[{default c/x}]")
	equal(t, "keys that may not be read", len(as[api.Lease](g.as("blind").get(leases+"/"+lease)).Keys), 0)

	dave.put("c/x", "mine")
	last := next(api.WatchEvents)
	equal(t, "lease in a previous entry", last.Events[0].Previous.Lease, "")
	g.writeTokens(t, strings.Replace(keyTenants, "keys-write:default\n", "keys-write:default:d/\n", 1))
	end := next(api.WatchError)
	equal(t, "end", fmt.Sprint(end.Code, " ", end.Revision), fmt.Sprint(api.CodeUnauthenticated, " ", last.Revision))
}
