package service

import (
	"cmp"
	"slices"

	"rubicon/coord/api"
	"rubicon/coord/internal/machine"
	"rubicon/leases"
	"rubicon/locks"
	"rubicon/membership"
)

// news is who must hear of an operation. They are told once the ledger is up to date, so that callbacks may call
// the service again.
type news struct {
	callers []*Acquisition
	losses  []loss
	emptied bool // a lease that a goodbye waits for has no claims left
}

// absorb brings the ledger up to date with an operation that leader proposed.
func (s *Service) absorb(effects *machine.Effects, leader membership.NodeID, releaser *Session, at moment) {
	for _, lease := range effects.Renewed {
		s.ledger.renewed(lease, leader, at.now)
	}
	for _, e := range effects.Events {
		r := s.ledger.find(e.Claim)
		e.Age = at.age(e.Claim)
		switch e.Kind {
		case locks.Queued, locks.Acquired:
			r = s.absorbArrival(r, e, leader, at)
			fallthrough
		case locks.Updated:
			e.ExpiresIn = r.account.clock.Left(at.now)
		case locks.Released, locks.Cancelled:
			s.absorbEnd(r, e, releaser)
			if r.account.ended != 0 {
				s.windUp(r.account, leader, at)
			}
		}
		s.watches.events = append(s.watches.events, e)
	}
	for _, end := range effects.Ended {
		a := s.ledger.accounts[end.Lease]
		a.ended = end.Reason
		s.windUp(a, leader, at)
		if end.Reason == locks.ByExpiry && s.running {
			s.expiries++
		}
	}
	for _, litter := range effects.Litter {
		s.ledger.litter.add(litter, at.now)
	}
	s.notePause(at.now)
}

// absorbArrival takes in a claim that is new, or has just been handed its lock.
func (s *Service) absorbArrival(r *request, e locks.Event, leader membership.NodeID, at moment) *request {
	if r != nil && slices.Contains(r.names, e.Name) {
		if r.waiting--; r.waiting == 0 {
			s.news.callers = append(s.news.callers, r.wait.callers...)
			s.ledger.tidyWait(r)
		}
		return r
	}
	r = s.ledger.add(r, e.Name, e.Claim)
	if e.Kind == locks.Queued {
		r.await(e.Claim)
		s.ledger.limitWait(r, after(at.now, e.Claim.Wait), leader)
	}
	return r
}

func (s *Service) absorbEnd(r *request, e locks.Event, releaser *Session) {
	if e.Kind == locks.Cancelled {
		r.waiting--
	}
	if r.wait != nil {
		for _, a := range r.wait.callers {
			a.ended, a.endedOn = cmp.Or(a.ended, e.Reason), cmp.Or(a.endedOn, e.Name)
		}
		s.news.callers = append(s.news.callers, r.wait.callers...)
		s.ledger.tidyWait(r)
	}
	s.dropFollowers(r, e, releaser)
	s.ledger.remove(r, e.Name)
}

// windUp closes the account of a lease that has ended or, if claims are left, sees to their eviction.
func (s *Service) windUp(a *account, leader membership.NodeID, at moment) {
	if a.claims > 0 {
		a.server, a.endedAt = leader, at.now
		s.ledger.arm(a)
		return
	}
	s.ledger.close(a)
	s.news.emptied = s.news.emptied || a.awaited
}

func (s *Service) spreadNews() {
	for _, l := range take(&s.news.losses) {
		l.push()
	}
	for i, a := range s.news.callers {
		s.news.callers[i] = nil
		s.review(a)
	}
	s.news.callers = s.news.callers[:0]
	if s.news.emptied {
		s.news.emptied = false
		for _, g := range take(&s.goodbyes) {
			s.onceEmpty(g.lease, g.then)
		}
	}
}

// goodbye is an answer that says a lease is gone, and so must wait until the lease holds nothing.
type goodbye struct {
	lease leases.ID
	then  func(*api.Error)
}

// onceEmpty calls then when an ended lease has no claims left, or with the reason why that cannot be known.
// The ledger lists them all, since every acquire on a lease is ordered before its end.
func (s *Service) onceEmpty(id leases.ID, then func(*api.Error)) {
	a := s.ledger.accounts[id]
	if a == nil || a.ended == 0 {
		then(nil)
		return
	}
	a.awaited = true
	s.goodbyes = append(s.goodbyes, goodbye{id, then})
}

// sayGone fails a call with lease_gone.
func (s *Service) sayGone(id leases.ID, fail func(*api.Error)) {
	s.onceEmpty(id, func(err *api.Error) { fail(cmp.Or(err, errLeaseGone())) })
}
