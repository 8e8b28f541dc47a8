package locking

import (
	"slices"
	"time"

	"rubicon/coord/api"
	"rubicon/coord/internal/leasing"
	"rubicon/coord/internal/locking/lockops"
	"rubicon/coord/internal/proposer"
	"rubicon/leases"
	"rubicon/locks"
	"rubicon/membership"
)

// ledger is what a node works out for itself from the locks: which claims each lease has, and when waits and
// garbage are due. No operation's effect depends on it.
type ledger struct {
	leases   *leasing.Ledger
	requests map[locks.ClaimID]*request
	onLease  map[*leasing.Account]requestList
	timeouts leases.Timers[*request]
	garbage  garbageQueue
}

// requestList is the requests on one lease.
type requestList struct {
	first  *request
	claims int
}

// request is the claims that one acquire has left.
type request struct {
	id      locks.ClaimID
	waiting int32
	digest  uint64
	account *leasing.Account
	names   []string
	first   [1]string // backs names while there is only one

	prev, next *request // on the lease
	namesake   *request // another with this id, from a client that used one request id for two calls
	wait       *wait
	followers  []follower
}

// wait belongs to a request that is not yet granted in full, or whose callers are not yet answered.
type wait struct {
	timer    leases.Timer[*request]
	deadline time.Duration
	server   membership.NodeID
	writes   lockops.WriteSet
	callers  []*Acquisition
}

func newLedger(state *lockops.State, leases *leasing.Ledger) *ledger {
	return &ledger{leases: leases, requests: make(map[locks.ClaimID]*request, state.View().Len()), onLease: make(map[*leasing.Account]requestList)}
}

// index fills a new ledger, without setting a timer, and returns the claims that wait.
func (l *ledger) index(state *lockops.State) (waits []*locks.Claim) {
	for lock := range state.View().Locks("", "") {
		for _, c := range lock.Claims() {
			l.leases.Attached(leases.ID(c.Lease))
			if r := l.add(l.find(c), lock.Name, c); !c.Held() {
				r.await(c)
				waits = append(waits, c)
			}
		}
	}
	for garbage := range state.AllGarbage {
		l.garbage.add(garbage, 0)
	}
	return waits
}

// startClocks times everything from now, but for what the old ledger knows to be older.
func (l *ledger) startClocks(waits []*locks.Claim, old *ledger, now time.Duration) {
	for _, c := range waits {
		deadline := after(now, c.Wait)
		if known := old.find(c); known != nil && known.wait != nil {
			deadline = min(deadline, known.wait.deadline)
		}
		l.limitWait(l.find(c), deadline, "")
	}
	for i := range l.garbage.items {
		l.garbage.items[i].due = now + api.RequestMemory
	}
}

// find returns the request that a claim is part of, or nil.
func (l *ledger) find(c *locks.Claim) *request {
	r := l.requests[c.ID]
	for r != nil && (r.digest != c.Digest || r.account.ID != leases.ID(c.Lease)) {
		r = r.namesake
	}
	return r
}

// add enters a new claim under its request, which is nil if it is the first.
func (l *ledger) add(r *request, name string, c *locks.Claim) *request {
	a := l.leases.Account(leases.ID(c.Lease))
	list := l.onLease[a]
	if r == nil {
		r = &request{id: c.ID, digest: c.Digest, account: a, next: list.first, namesake: l.requests[c.ID]}
		r.names = r.first[:0]
		if r.next != nil {
			r.next.prev = r
		}
		list.first, l.requests[c.ID] = r, r
	}
	r.names = append(r.names, name)
	l.onLease[a] = requestList{list.first, list.claims + 1}
	if !c.Held() {
		r.waiting++
	}
	return r
}

// remove strikes a name from a request, and the request once it has none.
func (l *ledger) remove(r *request, name string) {
	i := slices.Index(r.names, name)
	r.names = slices.Delete(r.names, i, i+1)
	list := l.onLease[r.account]
	if len(r.names) == 0 {
		l.unlist(r, &list)
	}
	if list.first == nil {
		delete(l.onLease, r.account)
	} else {
		l.onLease[r.account] = requestList{list.first, list.claims - 1}
	}
}

func (l *ledger) unlist(r *request, list *requestList) {
	if r.prev != nil {
		r.prev.next = r.next
	} else {
		list.first = r.next
	}
	if r.next != nil {
		r.next.prev = r.prev
	}
	r.prev, r.next = nil, nil
	switch before := l.requests[r.id]; {
	case before != r:
		for before.namesake != r {
			before = before.namesake
		}
		before.namesake = r.namesake
	case r.namesake != nil:
		l.requests[r.id] = r.namesake
	default:
		delete(l.requests, r.id)
	}
}

// await returns a request's wait, making it if need be. c is one of the request's claims.
func (r *request) await(c *locks.Claim) *wait {
	if r.wait == nil {
		r.wait = &wait{deadline: proposer.Never, writes: lockops.WriteSet{}.Widen(c)}
		r.wait.timer.Owner = r
	}
	return r.wait
}

// limitWait makes a request's wait end no later than deadline, at the hands of server first.
func (l *ledger) limitWait(r *request, deadline time.Duration, server membership.NodeID) {
	if deadline < r.wait.deadline {
		r.wait.deadline, r.wait.server = deadline, server
		l.timeouts.Hasten(&r.wait.timer, deadline)
	}
}

// tidyWait stops what a request no longer needs.
func (l *ledger) tidyWait(r *request) {
	if r.wait == nil || r.waiting > 0 {
		return
	}
	l.timeouts.Stop(&r.wait.timer)
	if len(r.wait.callers) == 0 {
		r.wait = nil
	}
}

// after returns when a wait that starts now is over.
func after(now, wait time.Duration) time.Duration { return now + min(wait, proposer.Never-max(now, 0)) }
