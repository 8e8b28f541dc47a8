package leasing

import (
	"time"

	"rubicon/coord/api"
	"rubicon/coord/internal/leasing/leaseops"
	"rubicon/coord/internal/machine"
	"rubicon/coord/internal/proposer"
	"rubicon/leases"
)

const forGrant proposer.Purpose = 2

// Leases answers the calls on leases.
type Leases struct{ keeper *Keeper }

// Calls returns what answers the calls.
func (k *Keeper) Calls() Leases { return Leases{k} }

// ErrGone is for a lease that never existed. For any other, use Keeper.SayGone.
func ErrGone() *api.Error {
	return api.Errorf(api.CodeLeaseGone, "the lease has ended, or never existed, and holds nothing: start again with a new one")
}

// GrantLease makes a lease. A repeat finds and renews it.
func (s Leases) GrantLease(c proposer.Caller, req api.GrantLeaseRequest, done func(api.Lease, *api.Error)) {
	node := s.keeper.node
	op := &leaseops.Grant{Key: node.Identify(forGrant, c.Tenant, req.Request).Key, Tenant: c.Tenant, TTL: time.Duration(*req.TTL)}
	node.Propose(op, proposer.Proposal{Then: s.answer(leases.ID{}, done)})
}

// RenewLease starts a lease's TTL anew.
func (s Leases) RenewLease(c proposer.Caller, req api.LeaseRequest, done func(api.Lease, *api.Error)) {
	if id, valid := parseLease(req, done); valid {
		s.keeper.node.Propose(&leaseops.Renew{Lease: id, Tenant: c.Tenant}, proposer.Proposal{Priority: true, Then: s.answer(id, done)})
	}
}

// parseLease answers the call itself if the request cannot name any lease.
func parseLease(req api.LeaseRequest, done func(api.Lease, *api.Error)) (leases.ID, bool) {
	id, valid := leases.ParseID(req.Lease)
	if !valid {
		done(api.Lease{}, ErrGone())
	}
	return id, valid
}

// answer gives the lease that an operation renewed, or says why it did nothing to the one that the call named.
func (s Leases) answer(named leases.ID, done func(api.Lease, *api.Error)) func(machine.Outcome, *api.Error) {
	return func(outcome machine.Outcome, err *api.Error) {
		switch {
		case err != nil:
			done(api.Lease{}, err)
		case outcome == machine.Done:
			done(s.present(s.keeper.Ledger.State.Renewed[0]), nil)
		case outcome == leaseops.Gone:
			s.keeper.SayGone(named, func(err *api.Error) { done(api.Lease{}, err) })
		default:
			done(api.Lease{}, proposer.Refusal(outcome))
		}
	}
}

func (s Leases) present(l leases.Lease) api.Lease {
	left := s.keeper.Ledger.TimeLeft(l.ID, s.keeper.node.Now())
	return api.Lease{Lease: l.ID.String(), TTL: api.Duration(l.TTL), ExpiresIn: api.Duration(left)}
}

// ShowLease answers with a lease, and what this node knows to hang on it.
func (s Leases) ShowLease(c proposer.Caller, req api.LeaseRequest, done func(api.Lease, *api.Error)) {
	id, valid := parseLease(req, done)
	if !valid {
		return
	}
	k := s.keeper
	proposer.ReadInCommand(k.node, machine.Read(leaseops.Touch(id.Key(), false)), req.Stale, done, func() {
		lease, found := k.Ledger.State.Get(id)
		if !found || !maySee(c, lease) {
			s.answer(id, done)(leaseops.Gone, nil)
			return
		}
		answer := s.present(lease)
		for _, r := range k.Resources {
			r.Describe(k.Ledger.accounts[id], &answer)
		}
		done(answer, nil)
	})
}

// LeaseSize is how many attachments ShowLease would list now. It is cheap, unlike the answer.
func (s Leases) LeaseSize(lease string) int {
	if id, valid := leases.ParseID(lease); valid && s.keeper.Ledger.accounts[id] != nil {
		return s.keeper.left(s.keeper.Ledger.accounts[id])
	}
	return 0
}

func maySee(c proposer.Caller, l leases.Lease) bool { return c.Admin || l.Tenant == c.Tenant }

// RevokeLease ends a lease, and answers once nothing is left on it.
func (s Leases) RevokeLease(c proposer.Caller, req api.LeaseRequest, done func(api.Lease, *api.Error)) {
	id, valid := parseLease(req, done)
	if !valid {
		return
	}
	k, op := s.keeper, &leaseops.Revoke{Attachments: leaseops.Attachments{Lease: id}, Tenant: c.Tenant, Admin: c.Admin}
	if lease, found := k.Ledger.State.Get(id); found && maySee(c, lease) {
		op.Attachments = k.Attachments(k.Ledger.accounts[id])
	}
	k.node.Propose(op, proposer.Proposal{Priority: true, Then: func(outcome machine.Outcome, err *api.Error) {
		switch {
		case outcome == machine.Again:
			s.RevokeLease(c, req, done)
		case err == nil && outcome == machine.Done:
			answer := api.Lease{Lease: req.Lease, TTL: api.Duration(k.Ledger.State.Ended[0].TTL)}
			k.OnceEmpty(id, func(err *api.Error) { done(answer, err) })
		default:
			s.answer(id, done)(outcome, err)
		}
	}})
}

// ListLeases answers with a page of the caller's leases, as this node knows them. Where most leases are other
// tenants', a page may be short, or empty, and yet have a next.
func (s Leases) ListLeases(c proposer.Caller, req api.ListLeasesRequest, done func(api.LeasePage, *api.Error)) {
	const maxScanned = 100_000
	start, valid := leases.ParseID(req.After)
	switch {
	case req.After != "" && !valid:
		done(api.LeasePage{}, api.Errorf(api.CodeInvalid, "after is not a place in the list of leases: give the next of the last page"))
		return
	case !s.keeper.node.View().Serving:
		done(api.LeasePage{}, proposer.NoMajority())
		return
	}
	page, scanned := api.LeasePage{Leases: []api.Lease{}}, 0
	for lease := range s.keeper.Ledger.State.View().After(start.Key()) {
		scanned++
		full := len(page.Leases) == req.Limit
		if full && (maySee(c, lease) || scanned >= maxScanned) {
			page.Next = page.Leases[req.Limit-1].Lease
			break
		}
		if maySee(c, lease) {
			page.Leases = append(page.Leases, s.present(lease))
		} else if scanned >= maxScanned {
			page.Next = leases.NewID(lease.ID.Key(), 0).String() // a place, and the id of no lease
			break
		}
	}
	done(page, nil)
}
