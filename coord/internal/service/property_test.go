package service

import (
	"bytes"
	"fmt"
	"slices"
	"testing"
	"time"

	"pgregory.net/rapid"

	"rubicon/caesar/wire"
	"rubicon/coord/api"
	"rubicon/coord/internal/proposer"
	"rubicon/coord/internal/replica"
	"rubicon/leases"
)

// storm makes calls at random, also such as misuse request ids, while nodes fail.
type storm struct {
	*cluster
	t        *rapid.T
	leases   []string
	acquires []stormCall
	answered []*bool
}

type stormCall struct {
	*acquiring
	server  *Service
	names   string
	options []option
}

func choose[T any](s *storm, from ...T) T {
	return from[rapid.IntRange(0, 1<<16).Draw(s.t, "choice")%len(from)]
}

func (s *storm) names() string { return choose(s, "x", "y", "z", "x y", "y x", "z x y") }
func (s *storm) id() string    { return choose(s, "1", "2", "3", "4", "5", "6", "7", "8", "9") }

func (s *storm) acquire(n *node) {
	next := stormCall{names: s.names(), options: []option{
		waitFor(choose(s, 0, time.Second, 20*time.Second)), choose(s, ownedBy("me"), ownedBy("me"), shared(2)),
		choose(s, lasting(time.Second), lasting(ttl)),
	}}
	switch id := attempt(s.id(), choose(s, 1, 2)); choose(s, "plain", "named", "on a lease", "repeat") {
	case "named":
		next.options = append(next.options, id)
	case "on a lease":
		next.options = append(next.options[:2], id, onLease(choose(s, s.leases...)))
	case "repeat":
		next = choose(s, append(s.acquires, next)...)
	}
	next.acquiring, next.server = n.acquireAs(Caller{Session: n.OpenSession(func(api.Lost) {})}, next.names, next.options...), n.Service
	s.acquires = append(s.acquires, next)
}

func (s *storm) followUp(n *node) {
	if len(s.acquires) == 0 {
		return
	}
	switch a := choose(s, s.acquires...); {
	case a.done && a.err == nil && a.value.Token != 0 && choose(s, true, true, false):
		s.answered = append(s.answered, choose(s,
			func() *bool { return &n.release(a.value).done },
			func() *bool { return &n.renew(a.value).done },
			func() *bool { return &n.revoke(a.value.Lease).done })())
	case choose(s, true, false):
		a.server.Withdraw(a.handle)
	default:
		a.server.HangUp(a.handle)
		a.done = true
	}
}

func (s *storm) other(n *node) {
	s.answered = append(s.answered, choose(s,
		func() *bool { return &n.cancel(s.names(), s.id()).done },
		func() *bool { return &n.force(choose(s, "x", "y"), retry(s.id(), 1)).done },
		func() *bool { return &n.renewLease(choose(s, s.leases...)).done },
		func() *bool { return &n.revoke(choose(s, s.leases...)).done })())
}

func (s *storm) fault(n *node) {
	peer := choose(s, s.nodes...)
	choose(s, n.cut, n.heal, n.heal, n.heal, func() { n.behind = true }, func() { n.slow = true }, func() {
		if peer.position >= n.position {
			n.installFrom(peer)
		}
	})()
}

// checkLedger compares what a node has worked out step by step with what it would from a snapshot.
func (s *storm) checkLedger(n *node) {
	fresh := New(n, Config{})
	install, err := fresh.Load(bytes.NewReader(snapshotOf(n.Service)))
	want(s, "the error", err, nil)
	install(replica.Progress{})
	if got, want := describeLedgers(n.Service), describeLedgers(fresh); !slices.Equal(got, want) {
		s.Fatalf("the ledgers of %s have %q, want %q", n.view.Self, got, want)
	}
}

func describeLedgers(s *Service) (lines []string) {
	for id, a := range peek(s, "leases.Ledger.accounts").Seq2() {
		lines = append(lines, fmt.Sprint(id, peek(a, "Ended").IsZero()))
	}
	for a, list := range peek(s, "locks.ledger.onLease").Seq2() {
		lines = append(lines, fmt.Sprint(peek(a, "ID"), peek(list, "claims")))
		for r := peek(list, "first"); !r.IsNil(); r = peek(r, "next") {
			for _, name := range peek(r, "names").Seq2() {
				lines = append(lines, fmt.Sprint(peek(a, "ID"), peek(r, "id"), peek(r, "waiting"), name))
			}
		}
	}
	slices.Sort(lines)
	return lines
}

func TestEveryCallIsAnsweredAndNothingIsLeftAfterAStorm(t *testing.T) {
	rapid.Check(t, func(t *rapid.T) {
		c, a, b, d := newCluster(t)
		s := &storm{cluster: c, t: t, leases: []string{a.grantLease(nobody, 2*time.Second), a.grantLease(nobody, time.Minute)}}
		for range 60 {
			n := choose(s, a, b, d)
			choose(s, s.acquire, s.acquire, s.acquire, s.followUp, s.followUp, s.other, s.fault)(n)
			c.run(choose(s, 0, 0, roundTrip, roundTrip, 5*roundTrip, 400*time.Millisecond))
			s.checkLedger(n)
		}
		for _, n := range c.nodes {
			n.heal()
		}
		c.run(30 * time.Second)
		for _, call := range s.acquires {
			want(t, "an acquire is answered", call.done, true)
			if call.err != nil && call.err.Code == api.CodeInternal {
				t.Fatal(call.err)
			}
		}
		want(t, "a call is not answered", slices.ContainsFunc(s.answered, func(done *bool) bool { return !*done }), false)
		want(t, "the states are equal", bytes.Equal(snapshotOf(a.Service), snapshotOf(b.Service)), true)
		c.run(api.RequestMemory + 2*time.Minute)
		c.wantNothingLeft()
	})
}

func FuzzHear(f *testing.F) {
	c, a, b, _ := newCluster(f)
	a.acquire("x").ok()
	question := wire.AppendBytes([]byte{1}, make([]byte, len(leases.Key{})))
	f.Add(question)
	a.Hear("b", question)
	want(f, "answers", len(c.notes), 1)
	for _, note := range proposer.Take(&c.notes) {
		f.Add(note.body)
	}
	f.Fuzz(func(t *testing.T, note []byte) {
		b.Hear("a", note)
		if answers := proposer.Take(&c.notes); len(answers) > 1 {
			t.Errorf("one note caused %d", len(answers))
		}
	})
}
