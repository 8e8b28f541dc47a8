package service

import (
	"fmt"
	"strings"
	"time"

	"rubicon/coord/api"
)

const ttl = 10 * time.Second

var nobody Caller

// answer is a call and, once it has come, its answer.
type answer[T any] struct {
	cluster *cluster
	done    bool
	at      time.Duration
	value   T
	err     *api.Error
}

func (a *answer[T]) take(value T, err *api.Error) {
	if a.done {
		a.cluster.Fatalf("a call was answered twice")
	}
	a.done, a.at, a.value, a.err = true, a.cluster.now, value, err
}

func (a *answer[T]) wait() {
	a.cluster.Helper()
	if !a.cluster.runUntil(time.Minute, func() bool { return a.done }) {
		a.cluster.Fatalf("no answer within a minute")
	}
}

// ok waits for a success.
func (a *answer[T]) ok() T {
	a.cluster.Helper()
	if a.wait(); a.err != nil {
		a.cluster.Fatalf("the call failed with %s: %s", a.err.Code, a.err.Message)
	}
	return a.value
}

// fails waits for an error.
func (a *answer[T]) fails(code api.Code) api.Error {
	a.cluster.Helper()
	if a.wait(); a.err == nil || a.err.Code != code {
		a.cluster.Fatalf("got %+v and the error %v, want %s", a.value, a.err, code)
	}
	return *a.err
}

// open checks that no answer comes in a few round trips.
func (a *answer[T]) open() {
	a.cluster.Helper()
	if a.cluster.run(5 * roundTrip); a.done {
		a.cluster.Fatalf("the call should wait, but got %+v and the error %v", a.value, a.err)
	}
}

// call normalises a request, as the HTTP layer would, and starts it.
func call[R, T any](n *node, method func(Caller, R, func(T, *api.Error)), caller Caller, req R) *answer[T] {
	if err := any(&req).(interface{ Normalize() error }).Normalize(); err != nil {
		n.cluster.Fatalf("%+v: %v", req, err)
	}
	a := &answer[T]{cluster: n.cluster}
	method(caller, req, a.take)
	return a
}

// acquiring is an acquire under way.
type acquiring struct {
	*answer[api.Grant]
	handle *Acquisition
	place  api.Queued
}

func (n *node) acquireAs(caller Caller, names string, options ...option) *acquiring {
	req := api.AcquireRequest{Name: names}
	if list := strings.Fields(names); len(list) > 1 {
		req = api.AcquireRequest{Names: list}
	}
	for _, set := range options {
		set(&req)
	}
	a := new(acquiring)
	a.answer = call(n, func(c Caller, req api.AcquireRequest, done func(api.Grant, *api.Error)) {
		a.handle = n.Acquire(c, req, func(place api.Queued) { a.place = place }, done)
	}, caller, req)
	return a
}

// acquire takes names that are separated by spaces.
func (n *node) acquire(names string, options ...option) *acquiring {
	return n.acquireAs(nobody, names, options...)
}

// queue is acquire for a request that must wait.
func (n *node) queue(names string, options ...option) *acquiring {
	n.cluster.Helper()
	a := n.acquire(names, append([]option{waitFor(time.Duration(api.Forever))}, options...)...)
	a.open()
	return a
}

type option func(*api.AcquireRequest)

func waitFor(d time.Duration) option { return func(r *api.AcquireRequest) { r.Wait = api.Wait(d) } }
func lasting(d time.Duration) option {
	return func(r *api.AcquireRequest) { r.TTL = new(api.Duration(d)) }
}
func onLease(id string) option   { return func(r *api.AcquireRequest) { r.Lease = id } }
func ownedBy(name string) option { return func(r *api.AcquireRequest) { r.Owner = name } }
func shared(limit int) option {
	return func(r *api.AcquireRequest) { r.Mode, r.Limit = api.Shared, limit }
}
func attempt(id string, n int) option { return func(r *api.AcquireRequest) { r.Retry = retry(id, n) } }

func retry(id string, attempt int) api.Retry {
	return api.Retry{Request: fmt.Sprintf("request-%08s", id), Attempt: attempt}
}

func (n *node) release(g api.Grant) *answer[api.Released] {
	return call(n, n.Release, nobody, api.ReleaseRequest{Name: g.Name, Token: g.Token})
}

func (n *node) cancel(names, id string) *answer[api.Released] {
	return call(n, n.Release, nobody, api.ReleaseRequest{Names: strings.Fields(names), Retry: retry(id, 1)})
}

func (n *node) force(name string, retry api.Retry, tokens ...uint64) *answer[api.Released] {
	return call(n, n.Release, nobody, api.ReleaseRequest{Name: name, Force: true, Tokens: tokens, Retry: retry})
}

func holdOf(g api.Grant) api.HoldRequest { return api.HoldRequest{Name: g.Name, Token: g.Token} }

func (n *node) check(g api.Grant) *answer[api.Hold] { return call(n, n.Check, nobody, holdOf(g)) }
func (n *node) renew(g api.Grant) *answer[api.Hold] { return call(n, n.Renew, nobody, holdOf(g)) }

func (n *node) update(g api.Grant, value string, retry api.Retry) *answer[api.Hold] {
	return call(n, n.Update, nobody, api.UpdateRequest{Name: g.Name, Token: g.Token, Value: value, Retry: retry})
}

func (n *node) show(name string) api.Lock {
	n.cluster.Helper()
	return call(n, n.Show, nobody, api.ShowRequest{Name: name}).ok()
}

func (n *node) grantLease(caller Caller, d time.Duration) string {
	n.cluster.Helper()
	return call(n, n.GrantLease, caller, api.GrantLeaseRequest{TTL: new(api.Duration(d))}).ok().Lease
}

func (n *node) renewLease(id string) *answer[api.Lease] {
	return call(n, n.RenewLease, nobody, api.LeaseRequest{Lease: id})
}

func (n *node) revoke(id string) *answer[api.Lease] {
	return call(n, n.RevokeLease, nobody, api.LeaseRequest{Lease: id})
}

// wantClaims checks how many hold a name and how many wait for it, once what is under way has been decided.
func (n *node) wantClaims(name string, holders, waiters int) {
	n.cluster.Helper()
	n.cluster.run(5 * roundTrip)
	if l := n.show(name); len(l.Holders) != holders || len(l.Waiters) != waiters {
		n.cluster.Fatalf("%q has %d holders and %d waiters, want %d and %d", name, len(l.Holders), len(l.Waiters), holders, waiters)
	}
}

func want[T comparable](t tester, what string, got, want T) {
	t.Helper()
	if got != want {
		t.Fatalf("%s: got %+v, want %+v", what, got, want)
	}
}

func wantBetween(t tester, what string, got, least, most time.Duration) {
	t.Helper()
	if got < least || got > most {
		t.Fatalf("%s: got %v, want %v to %v", what, got, least, most)
	}
}

func wantLater(t tester, later, earlier api.Grant) {
	t.Helper()
	if later.Token <= earlier.Token {
		t.Fatalf("token %d follows %d", later.Token, earlier.Token)
	}
}
