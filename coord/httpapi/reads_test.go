package httpapi_test

import (
	"bytes"
	"fmt"
	"slices"
	"sync"
	"testing"

	"rubicon/coord/api"
	"rubicon/coord/httpapi"
)

// The calls of one message reach the loop together, so the order of the answers does not depend on the machine's speed.
func TestOtherCallsOvertakeLargeReadsWhichAllGetTheirTurn(t *testing.T) {
	u := flooded(t, httpapi.Limits{})
	lease := as[api.Lease](u.post(leases, `{"ttl":600}`)).Lease
	names, _ := bulkyNames("n/")
	u.post(acquire, `{%s,"lease":%q}`, names, lease).ok()
	for range api.MaxNamesPerRequest {
		u.post(acquire, `{"name":"crowded","mode":"shared","ttl":600}`).ok()
	}
	const reads = 200
	for _, read := range []string{
		`"list":{"stale":true}`, `"list_leases":{}`, `"show":{"name":"crowded","stale":true}`,
		fmt.Sprintf(`"show_lease":{"lease":%q,"stale":true}`, lease),
	} {
		var calls []byte
		for id := range reads {
			calls = fmt.Appendf(calls, `{"id":%d,%s}`+"\n", id+1, read)
		}
		s := session{t, u.socket("/v1/session?lines=true")}
		s.send(`%s{"id":%d,"show":{"name":"n/0","stale":true}}`, calls, callID)
		answers := s.gather(reads + 1)
		equal(t, read+": results", bytes.Count(bytes.Join(answers, nil), []byte(`"type":"result"`)), reads+1)
		ahead := slices.IndexFunc(answers, func(line []byte) bool { return bytes.Contains(line, fmt.Appendf(nil, `"id":%d,`, callID)) })
		if ahead < 0 || ahead == reads {
			t.Errorf("%s: %d of %d reads were answered before a small one", read, ahead, reads)
		}
	}
}

func TestManyListingsAtOnceOverHTTPAreAllServed(t *testing.T) {
	u := flooded(t, httpapi.Limits{})
	u.hold("x")
	var callers sync.WaitGroup
	for range 5 * api.MaxEntriesUnderWay / api.MaxPageSize {
		callers.Go(func() {
			if r := u.get("/v1/locks"); !bytes.Contains(r.body, []byte(`"name":"x"`)) {
				t.Errorf("got %s", r.body)
			}
		})
	}
	callers.Wait()
}
