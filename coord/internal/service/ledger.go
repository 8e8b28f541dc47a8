package service

import (
	"slices"
	"sync"
	"time"

	"rubicon/coord/internal/machine"
	"rubicon/leases"
	"rubicon/locks"
	"rubicon/membership"
)

// ledger is what a node works out for itself from the replicated state: which claims each lease has, and when
// leases, waits and litter are due. No operation's effect depends on it.
type ledger struct {
	mu       sync.RWMutex // lets watchers read accounts; the loop takes it only to write
	accounts map[leases.ID]*account
	requests map[locks.ClaimID]*request

	deadlines leases.Timers[*account]
	timeouts  leases.Timers[*request]
	litter    litterQueue
}

// account is a lease, until it has ended and has no claims left.
type account struct {
	id     leases.ID
	clock  leases.Countdown
	timer  leases.Timer[*account]
	server membership.NodeID // who acted on it last, and goes first when it is due

	requests *request
	claims   int
	incoming int // names that this node's acquires are about to add

	ended   locks.Reason  // zero while it lasts
	endedAt time.Duration // or when claims were last evicted
	busy    bool          // an expiry or eviction is under way from here
	awaited bool          // a goodbye waits for it
}

// request is the claims that one acquire has left.
type request struct {
	id      locks.ClaimID
	waiting int32
	digest  uint64
	account *account
	names   []string
	first   [1]string // backs names while there is only one

	prev, next *request // in the account
	namesake   *request // another with this id, from a client that used one request id for two calls
	wait       *wait
	followers  *follower
}

// wait belongs to a request that is not yet granted in full, or whose callers are not yet answered.
type wait struct {
	timer    leases.Timer[*request]
	deadline time.Duration
	server   membership.NodeID
	reach    machine.Reach
	callers  []*Acquisition
}

func newLedger() *ledger {
	return &ledger{accounts: make(map[leases.ID]*account), requests: make(map[locks.ClaimID]*request)}
}

func (l *ledger) open(lease leases.Lease, now time.Duration) *account {
	a := &account{id: lease.ID}
	a.timer.Owner = a
	a.clock.Start(lease, now)
	l.mu.Lock()
	l.accounts[a.id] = a
	l.mu.Unlock()
	return a
}

func (l *ledger) close(a *account) {
	l.deadlines.Stop(&a.timer)
	l.mu.Lock()
	delete(l.accounts, a.id)
	l.mu.Unlock()
}

// timeLeft may be called from any goroutine.
func (l *ledger) timeLeft(id leases.ID, now time.Duration) time.Duration {
	l.mu.RLock()
	defer l.mu.RUnlock()
	if a := l.accounts[id]; a != nil {
		return a.clock.Left(now)
	}
	return 0
}

// due is when the lease should expire or, if it has ended, have more claims evicted.
func (a *account) due() time.Duration {
	if a.ended != 0 {
		return a.endedAt
	}
	return a.clock.Deadline()
}

// arm makes sure that an account is looked at when it is due. A renewal thus need not move the timer.
func (l *ledger) arm(a *account) {
	if !a.busy {
		l.deadlines.Hasten(&a.timer, a.due())
	}
}

func (l *ledger) renewed(lease leases.Lease, server membership.NodeID, now time.Duration) {
	a := l.accounts[lease.ID]
	if a == nil {
		a = l.open(lease, now)
	}
	a.clock.Restart(lease.Renewals, now)
	a.server = server
	l.arm(a)
}

// find returns the request that a claim is part of, or nil.
func (l *ledger) find(c *locks.Claim) *request {
	r := l.requests[c.ID]
	for r != nil && (r.digest != c.Digest || r.account.id != leases.ID(c.Lease)) {
		r = r.namesake
	}
	return r
}

// add enters a new claim under its request, which is nil if it is the first.
func (l *ledger) add(r *request, name string, c *locks.Claim) *request {
	if r == nil {
		a := l.accounts[leases.ID(c.Lease)]
		r = &request{id: c.ID, digest: c.Digest, account: a, next: a.requests, namesake: l.requests[c.ID]}
		r.names = r.first[:0]
		if r.next != nil {
			r.next.prev = r
		}
		a.requests, l.requests[c.ID] = r, r
	}
	r.names = append(r.names, name)
	r.account.claims++
	if !c.Held() {
		r.waiting++
	}
	return r
}

// remove strikes a name from a request, and the request once it has none.
func (l *ledger) remove(r *request, name string) {
	i := slices.Index(r.names, name)
	r.names = slices.Delete(r.names, i, i+1)
	r.account.claims--
	if len(r.names) > 0 {
		return
	}
	if r.prev != nil {
		r.prev.next = r.next
	} else {
		r.account.requests = r.next
	}
	if r.next != nil {
		r.next.prev = r.prev
	}
	r.prev, r.next = nil, nil
	l.unlist(r)
}

func (l *ledger) unlist(r *request) {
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
		r.wait = &wait{deadline: leases.Never, reach: machine.Reach{}.Widen(c)}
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
func after(now, wait time.Duration) time.Duration { return now + min(wait, leases.Never-max(now, 0)) }

// estate lists as many of a lease's claims as one operation should carry.
func (l *ledger) estate(id leases.ID) machine.Estate {
	const maxClaims, maxBytes = 1024, 64 << 10
	e := machine.Estate{Lease: id}
	a := l.accounts[id]
	if a == nil {
		return e
	}
	size := 0
	for r := a.requests; r != nil && len(e.Claims) < maxClaims && size < maxBytes; r = r.next {
		for _, name := range r.names {
			e.Claims = append(e.Claims, machine.ClaimRef{Name: name, ID: r.id})
			size += len(name)
		}
	}
	return e
}
