package service

import (
	"iter"
	"time"

	"rubicon/coord/api"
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

// moment presents the state to clients as of one reading of the clocks. But for lease, its methods work off the loop.
type moment struct {
	ledger *ledger
	now    time.Duration
	wall   int64
}

func (s *Service) moment() moment { return moment{s.ledger, s.host.Now(), s.host.Wall().UnixNano()} }

func (at moment) age(c *locks.Claim) time.Duration { return time.Duration(max(at.wall-c.Since, 0)) }

func (at moment) claim(c *locks.Claim) api.Claim {
	return presentClaim(c, at.age(c), at.ledger.timeLeft(leases.ID(c.Lease), at.now))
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

// lease presents a lease that has not ended.
func (at moment) lease(id leases.ID) api.Lease {
	clock := &at.ledger.accounts[id].clock
	return api.Lease{Lease: id.String(), TTL: api.Duration(clock.TTL()), ExpiresIn: api.Duration(clock.Left(at.now))}
}

func (s *Service) firstHolders(name string) []api.Claim {
	const few = 5
	holders := s.machine.Lock(name).Holders()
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
