package service

import (
	"cmp"
	"strconv"

	"rubicon/coord/api"
	"rubicon/coord/internal/machine"
	"rubicon/leases"
	"rubicon/locks"
)

// Release ends a hold by its token, undoes an acquire by its request id, or removes holders by force.
// The answer is true if a hold ended, and so false for a wait that was cancelled.
func (s *Service) Release(c Caller, req api.ReleaseRequest, done func(api.Released, *api.Error)) {
	switch {
	case req.Force:
		op := &machine.Force{Name: req.Name, Tokens: req.Tokens}
		if len(req.Tokens) == 0 && req.Request != "" {
			op.Once = hashIdentity(forForce, c.Tenant, req.Request).claim
		}
		for _, victim := range op.Victims(s.machine.Lock(req.Name)) {
			op.Reach = op.Reach.Widen(victim)
		}
		s.force(op, done)
	case req.Token != 0:
		hold := machine.Hold{Name: req.Name, Token: req.Token, Tenant: c.Tenant}
		s.release(c.Session, &machine.Release{Hold: hold, Settled: req.Settled}, done)
	default:
		id := hashIdentity(forAcquire, c.Tenant, req.Request)
		op := &machine.Cancel{Names: req.Names, ID: id.claim, Reason: locks.ByRelease, Forestall: true, Settled: req.Settled}
		if len(op.Names) == 0 {
			op.Names = []string{req.Name}
		}
		if claim, _ := s.machine.Lock(op.Names[0]).Find(id.claim); claim == nil || claim.OwnLease {
			op.Reach.Lease = id.lease
		}
		s.undo(c.Session, op, id.lease, done)
	}
}

// undo cancels an acquire. own is the lease that it has made, if it has made one.
func (s *Service) undo(session *Session, op *machine.Cancel, own leases.Key, done func(api.Released, *api.Error)) {
	s.propose(op, proposal{vital: true, releaser: session, then: func(result machine.Result, err *api.Error) {
		if result.Outcome == machine.Again && op.Reach.Lease != own { // the request id has been used anew meanwhile
			op.Reach.Lease = own
			s.undo(session, op, own, done)
			return
		}
		done(s.released(result, err))
	}})
}

func (s *Service) release(session *Session, op *machine.Release, done func(api.Released, *api.Error)) {
	op.Reach = machine.Reach{}.Widen(s.machine.Lock(op.Name).Holder(op.Token))
	s.propose(op, proposal{vital: true, releaser: session, then: func(result machine.Result, err *api.Error) {
		if result.Outcome == machine.Again { // this node had not yet seen the grant
			s.release(session, op, done)
			return
		}
		done(s.released(result, err))
	}})
}

func (s *Service) force(op *machine.Force, done func(api.Released, *api.Error)) {
	s.propose(op, proposal{vital: true, then: func(result machine.Result, err *api.Error) {
		if result.Outcome == machine.Again { // the holders have changed, and may well do so again
			op.Reach = machine.Reach{All: true}
			s.force(op, done)
			return
		}
		done(s.released(result, err))
	}})
}

func (s *Service) released(result machine.Result, err *api.Error) (api.Released, *api.Error) {
	if err == nil && result.Outcome != machine.Done && result.Outcome != machine.NotHeld {
		err = s.refusal(result)
	}
	return api.Released{Released: err == nil && result.Outcome == machine.Done}, err
}

// Check answers with a hold, whichever tenant's it is.
func (s *Service) Check(c Caller, req api.HoldRequest, done func(api.Hold, *api.Error)) {
	s.read(machine.ReadName(req.Name), false, func(err *api.Error) {
		done(s.hold(c.Session, req.Name, req.Token, machine.Result{}, err))
	})
}

// Renew renews the lease of a hold.
func (s *Service) Renew(c Caller, req api.HoldRequest, done func(api.Hold, *api.Error)) {
	op := &machine.RenewHold{Hold: machine.Hold{Name: req.Name, Token: req.Token, Tenant: c.Tenant}}
	if claim := s.machine.Lock(req.Name).Holder(req.Token); claim != nil {
		op.Lease = leases.ID(claim.Lease).Key()
	}
	s.propose(op, proposal{vital: true, then: func(result machine.Result, err *api.Error) {
		switch result.Outcome {
		case machine.Again: // this node had not yet seen the grant
			s.Renew(c, req, done)
		case machine.LeaseGone:
			s.onceEmpty(result.Lease, func(err *api.Error) { done(api.Hold{}, cmp.Or(err, errNotHeld(req.Name, req.Token))) })
		default:
			done(s.hold(c.Session, req.Name, req.Token, result, err))
		}
	}})
}

// Update changes the value of a hold. A repeat changes nothing, and answers with the hold as it is.
func (s *Service) Update(c Caller, req api.UpdateRequest, done func(api.Hold, *api.Error)) {
	op := &machine.Update{Hold: machine.Hold{Name: req.Name, Token: req.Token, Tenant: c.Tenant}, Value: req.Value}
	if req.Request != "" {
		op.Once = hashIdentity(forUpdate, c.Tenant, req.Request, strconv.FormatUint(req.Token, 10), req.Value).claim
	}
	s.propose(op, proposal{then: func(result machine.Result, err *api.Error) {
		done(s.hold(nil, req.Name, req.Token, result, err))
	}})
}

// hold answers an operation on a hold, and has a session, if there is one, follow it.
func (s *Service) hold(session *Session, name string, token uint64, result machine.Result, err *api.Error) (api.Hold, *api.Error) {
	lock := s.machine.Lock(name)
	c := lock.Holder(token)
	switch {
	case err != nil:
		return api.Hold{}, err
	case c == nil:
		return api.Hold{}, errNotHeld(name, token)
	case result.Outcome != machine.Done:
		return api.Hold{}, s.refusal(result)
	}
	s.follow(session, lock.Name, c)
	return api.Hold{Name: name, Claim: s.moment().claim(c)}, nil
}
