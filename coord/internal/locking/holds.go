package locking

import (
	"cmp"
	"strconv"

	"rubicon/coord/api"
	"rubicon/coord/internal/leasing/leaseops"
	"rubicon/coord/internal/locking/lockops"
	"rubicon/coord/internal/machine"
	"rubicon/coord/internal/proposer"
	"rubicon/leases"
	"rubicon/locks"
)

// holds answers the calls on a lock that is held.
type holds struct{ *base }

// Release ends a hold by its token, undoes an acquire by its request id, or removes holders by force.
// The answer is true if a hold ended, and so false for a wait that was cancelled.
func (s holds) Release(c proposer.Caller, req api.ReleaseRequest, done func(api.Released, *api.Error)) {
	switch {
	case req.Force:
		op := &lockops.Force{Name: req.Name, Tokens: req.Tokens}
		if len(req.Tokens) == 0 && req.Request != "" {
			op.Once = forForce.Hash(c.Tenant, req.Request).ID
		}
		for _, victim := range op.Victims(s.state.Lock(req.Name)) {
			op.Writes = op.Writes.Widen(victim)
		}
		s.release(nil, op, done, func() bool { // the holders have changed, and may well do so again
			op.Writes = lockops.WriteSet{All: true}
			return true
		})
	case req.Token != 0:
		op := &lockops.Release{Hold: lockops.Hold{Name: req.Name, Token: req.Token, Tenant: c.Tenant}, SentOnce: req.Settled}
		aim := func() bool { // again if this node had not yet seen the grant
			op.Writes = lockops.WriteSet{}.Widen(s.state.Lock(op.Name).Holder(op.Token))
			return true
		}
		aim()
		s.release(c.Session, op, done, aim)
	default:
		id := forAcquire.Hash(c.Tenant, req.Request)
		op := &lockops.Cancel{Names: req.Names, ID: id.ID, Reason: locks.ByRelease, Forestall: true, SentOnce: req.Settled}
		if len(op.Names) == 0 {
			op.Names = []string{req.Name}
		}
		if claim, _ := s.state.Lock(op.Names[0]).Find(id.ID); claim == nil || claim.OwnLease {
			op.Writes.Lease = id.Key
		}
		s.release(c.Session, op, done, func() bool { // the request id has been used anew meanwhile
			wider := op.Writes.Lease != id.Key
			op.Writes.Lease = id.Key
			return wider
		})
	}
}

// release proposes op, and again for as long as its write set proves too narrow and widen can mend that.
func (s holds) release(session *proposer.Session, op machine.Op, done func(api.Released, *api.Error), widen func() bool) {
	s.node.Propose(op, proposer.Proposal{Priority: true, Session: session, Then: func(outcome machine.Outcome, err *api.Error) {
		switch {
		case outcome == machine.Again && widen():
			s.release(session, op, done, widen)
		case err == nil && outcome != machine.Done && outcome != machine.NoTarget:
			done(api.Released{}, s.refusal(lockops.Result{Outcome: outcome}))
		case err != nil:
			done(api.Released{}, err)
		default:
			// A lease that ended with its hold may have keys. The hold has ended even if the wait for them fails.
			s.leases.OnceEndedEmpty(func(*api.Error) { done(api.Released{Released: outcome == machine.Done}, nil) })
		}
	}})
}

// Check answers with a hold, whichever tenant's it is.
func (s holds) Check(c proposer.Caller, req api.HoldRequest, done func(api.Hold, *api.Error)) {
	proposer.Read(s.node, lockops.Read(req.Name, false), false, done, func() {
		done(s.hold(c.Session, req.Name, req.Token, machine.Done, nil))
	})
}

// Renew renews the lease of a hold.
func (s holds) Renew(c proposer.Caller, req api.HoldRequest, done func(api.Hold, *api.Error)) {
	op := &lockops.RenewHold{Hold: lockops.Hold{Name: req.Name, Token: req.Token, Tenant: c.Tenant}}
	if claim := s.state.Lock(req.Name).Holder(req.Token); claim != nil {
		op.Lease = leases.ID(claim.Lease).Key()
	}
	s.node.Propose(op, proposer.Proposal{Priority: true, Then: func(outcome machine.Outcome, err *api.Error) {
		switch outcome {
		case machine.Again: // this node had not yet seen the grant
			s.Renew(c, req, done)
		case leaseops.Gone:
			lease := leases.ID(s.state.Lock(req.Name).Holder(req.Token).Lease)
			s.leases.OnceEmpty(lease, func(err *api.Error) { done(api.Hold{}, cmp.Or(err, errNotHeld(req.Name, req.Token))) })
		default:
			done(s.hold(c.Session, req.Name, req.Token, outcome, err))
		}
	}})
}

// Update changes the value of a hold. A repeat changes nothing, and answers with the hold as it is.
func (s holds) Update(c proposer.Caller, req api.UpdateRequest, done func(api.Hold, *api.Error)) {
	op := &lockops.Update{Hold: lockops.Hold{Name: req.Name, Token: req.Token, Tenant: c.Tenant}, Value: req.Value}
	if req.Request != "" {
		op.Once = forUpdate.Hash(c.Tenant, req.Request, strconv.FormatUint(req.Token, 10), req.Value).ID
	}
	s.node.Propose(op, proposer.Proposal{Then: func(outcome machine.Outcome, err *api.Error) {
		done(s.hold(nil, req.Name, req.Token, outcome, err))
	}})
}

// hold answers an operation on a hold, and has a session, if there is one, follow it.
func (s holds) hold(session *proposer.Session, name string, token uint64, outcome machine.Outcome, err *api.Error) (api.Hold, *api.Error) {
	lock := s.state.Lock(name)
	c := lock.Holder(token)
	switch {
	case err != nil:
		return api.Hold{}, err
	case c == nil:
		return api.Hold{}, errNotHeld(name, token)
	case outcome != machine.Done:
		return api.Hold{}, s.refusal(lockops.Result{Outcome: outcome})
	}
	s.ledger.follow(session, lock.Name, c)
	return api.Hold{Name: name, Claim: s.moment().claim(c)}, nil
}
