package locking

import (
	"iter"
	"time"

	"rubicon/coord/api"
	"rubicon/coord/internal/leasing"
	"rubicon/coord/internal/locking/lockops"
	"rubicon/coord/internal/proposer"
	"rubicon/leases"
	"rubicon/locks"
)

var kinds = [...]api.EventKind{
	locks.Queued:    api.EventQueued,
	locks.Acquired:  api.EventAcquired,
	locks.Updated:   api.EventUpdated,
	locks.Released:  api.EventReleased,
	locks.Cancelled: api.EventCancelled,
}

var reasons = [...]api.Reason{
	locks.ByRelease:    api.ReasonReleased,
	locks.ByExpiry:     api.ReasonExpired,
	locks.ByRevocation: api.ReasonRevoked,
	locks.ByForce:      api.ReasonForced,
	locks.ByTimeout:    api.ReasonTimeout,
}

// moment presents the state to clients as of one reading of the clocks. Its methods work off the loop.
type moment struct {
	leases *leasing.Ledger
	now    time.Duration
	wall   int64
}

func (s *base) moment() moment {
	return moment{s.ledger.leases, s.node.Now(), s.node.Wall().UnixNano()}
}

func (at moment) age(c *locks.Claim) time.Duration { return time.Duration(max(at.wall-c.Since, 0)) }

func (at moment) claim(c *locks.Claim) api.Claim {
	return presentClaim(c, at.age(c), at.leases.TimeLeft(leases.ID(c.Lease), at.now))
}

func (at moment) claims(claims []*locks.Claim) []api.Claim {
	list := make([]api.Claim, len(claims))
	for i, c := range claims {
		list[i] = at.claim(c)
	}
	return list
}

func (at moment) lock(l locks.Lock) api.Lock {
	return api.Lock{Name: l.Name, Holders: at.claims(l.Holders()), Waiters: at.claims(l.Waiters())}
}

// page takes whole locks until it has limit of them, or about maxBytes.
func (at moment) page(from iter.Seq[locks.Lock], limit, maxBytes int) api.LockPage {
	const claimBytes = 200
	page, size := api.LockPage{Locks: []api.Lock{}}, 0
	for l := range from {
		if n := len(page.Locks); n > 0 && (n >= limit || size >= maxBytes) {
			page.Next = page.Locks[n-1].Name
			break
		}
		page.Locks = append(page.Locks, at.lock(l))
		size += len(l.Name)
		for _, c := range l.Claims() {
			size += claimBytes + len(c.Owner) + len(c.Value)
		}
	}
	return page
}

func (s *base) firstHolders(name string) []api.Claim {
	const few = 5
	holders := s.state.Lock(name).Holders()
	return s.moment().claims(holders[:min(len(holders), few)])
}

func presentClaim(c *locks.Claim, age, expiresIn time.Duration) api.Claim {
	mode := api.Exclusive
	if c.Shared {
		mode = api.Shared
	}
	return api.Claim{
		ID: c.ID.String(), Token: c.Token, Lease: leases.ID(c.Lease).String(), Mode: mode, Limit: int(c.Limit),
		Owner: c.Owner, Value: c.Value, Age: api.Duration(age), ExpiresIn: api.Duration(expiresIn), Tenant: c.Tenant,
	}
}

func presentEvents(events []locks.Event) []api.Event {
	list := make([]api.Event, len(events))
	for i, e := range events {
		list[i] = api.Event{Name: e.Name, Kind: kinds[e.Kind], Reason: reasons[e.Reason], Claim: presentClaim(e.Claim, e.Age, e.ExpiresIn)}
	}
	return list
}

// listing answers the calls that show locks.
type listing struct{ *base }

// Show answers with the holders and waiters of a name.
func (s listing) Show(_ proposer.Caller, req api.ShowRequest, done func(api.Lock, *api.Error)) {
	proposer.Read(s.node, lockops.Read(req.Name, false), req.Stale, done, func() { done(s.moment().lock(s.state.Lock(req.Name)), nil) })
}

// LockSize is how many claims a Show of the name would list now. It is cheap, unlike the answer.
func (s listing) LockSize(name string) int { return len(s.state.Lock(name).Claims()) }

// List answers with a page of the locks that have claims. A page of crowded locks may be shorter than the limit.
func (s listing) List(_ proposer.Caller, req api.ListRequest, done func(api.LockPage, *api.Error)) {
	const maxPageBytes = 4 << 20
	proposer.Read(s.node, lockops.Read(req.Prefix, true), req.Stale, done, func() {
		done(s.moment().page(s.state.View().Locks(req.Prefix, req.After), req.Limit, maxPageBytes), nil)
	})
}
