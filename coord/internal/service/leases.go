package service

import (
	"slices"
	"time"

	"rubicon/coord/api"
	"rubicon/coord/internal/machine"
	"rubicon/leases"
)

// GrantLease makes a lease. A repeat finds and renews it.
func (s *Service) GrantLease(c Caller, req api.GrantLeaseRequest, done func(api.Lease, *api.Error)) {
	op := &machine.Grant{Key: s.identify(forGrant, c.Tenant, req.Request).lease, Tenant: c.Tenant, TTL: time.Duration(*req.TTL)}
	s.propose(op, proposal{then: s.answerLease(done)})
}

// RenewLease starts a lease's TTL anew.
func (s *Service) RenewLease(c Caller, req api.LeaseRequest, done func(api.Lease, *api.Error)) {
	if id, valid := parseLease(req, done); valid {
		s.propose(&machine.Renew{Lease: id, Tenant: c.Tenant}, proposal{vital: true, then: s.answerLease(done)})
	}
}

// parseLease answers the call itself if the request cannot name any lease.
func parseLease(req api.LeaseRequest, done func(api.Lease, *api.Error)) (leases.ID, bool) {
	id, valid := leases.ParseID(req.Lease)
	if !valid {
		done(api.Lease{}, errLeaseGone())
	}
	return id, valid
}

func (s *Service) answerLease(done func(api.Lease, *api.Error)) func(machine.Result, *api.Error) {
	return func(result machine.Result, err *api.Error) {
		switch {
		case err != nil:
			done(api.Lease{}, err)
		case result.Outcome == machine.Done:
			done(s.moment().lease(result.Lease), nil)
		case result.Outcome == machine.LeaseGone:
			s.sayGone(result.Lease, func(err *api.Error) { done(api.Lease{}, err) })
		default:
			done(api.Lease{}, s.refusal(result))
		}
	}
}

// ShowLease answers with a lease, and the names that this node knows it to hold or wait for.
func (s *Service) ShowLease(c Caller, req api.LeaseRequest, done func(api.Lease, *api.Error)) {
	id, valid := parseLease(req, done)
	if !valid {
		return
	}
	s.read(machine.ReadLease(id), req.Stale, func(err *api.Error) {
		if lease, found := s.machine.Leases().Get(id); err != nil || !found || !c.maySee(lease) {
			s.answerLease(done)(machine.Result{Outcome: machine.LeaseGone, Lease: id}, err)
			return
		}
		answer := s.moment().lease(id)
		answer.Locks = []string{}
		for r := s.ledger.accounts[id].requests; r != nil; r = r.next {
			answer.Locks = append(answer.Locks, r.names...)
		}
		slices.Sort(answer.Locks)
		answer.Locks = slices.Compact(answer.Locks)
		done(answer, nil)
	})
}

func (c Caller) maySee(l leases.Lease) bool { return c.Admin || l.Tenant == c.Tenant }

// RevokeLease ends a lease, and answers once it holds nothing.
func (s *Service) RevokeLease(c Caller, req api.LeaseRequest, done func(api.Lease, *api.Error)) {
	id, valid := parseLease(req, done)
	if !valid {
		return
	}
	op := &machine.Revoke{Estate: machine.Estate{Lease: id}, Tenant: c.Tenant, Admin: c.Admin}
	if lease, found := s.machine.Leases().Get(id); found && c.maySee(lease) {
		op.Estate = s.ledger.estate(id)
	}
	s.propose(op, proposal{vital: true, then: func(result machine.Result, err *api.Error) {
		switch {
		case result.Outcome == machine.Again:
			s.RevokeLease(c, req, done)
		case err == nil && result.Outcome == machine.Done:
			s.onceEmpty(id, func(err *api.Error) { done(api.Lease{Lease: req.Lease, TTL: api.Duration(result.TTL)}, err) })
		default:
			s.answerLease(done)(result, err)
		}
	}})
}

// ListLeases answers with a page of the caller's leases, as this node knows them. Where most leases are other
// tenants', a page may be short, or empty, and yet have a next.
func (s *Service) ListLeases(c Caller, req api.ListLeasesRequest, done func(api.LeasePage, *api.Error)) {
	const maxScanned = 100_000
	start, valid := leases.ParseID(req.After)
	switch {
	case req.After != "" && !valid:
		done(api.LeasePage{}, api.Errorf(api.CodeInvalid, "after is not a place in the list of leases: give the next of the last page"))
		return
	case !s.host.View().Serving:
		done(api.LeasePage{}, errNoMajority())
		return
	}
	page, at := api.LeasePage{Leases: []api.Lease{}}, s.moment()
	scanned := 0
	for lease := range s.machine.Leases().After(start.Key()) {
		scanned++
		full := len(page.Leases) == req.Limit
		if full && (c.maySee(lease) || scanned >= maxScanned) {
			page.Next = page.Leases[req.Limit-1].Lease
			break
		}
		if c.maySee(lease) {
			page.Leases = append(page.Leases, at.lease(lease.ID))
		} else if scanned >= maxScanned {
			page.Next = leases.NewID(lease.ID.Key(), 0).String() // a place, and the id of no lease
			break
		}
	}
	done(page, nil)
}
