package service

import (
	"slices"
	"time"

	"rubicon/coord/api"
	"rubicon/coord/internal/machine"
	"rubicon/leases"
	"rubicon/locks"
)

// A waiting caller's own lease is renewed when these parts of its TTL have passed.
const (
	usedWhileWaiting = 3  // leaves time to find another node, should this one die
	usedAtGrant      = 20 // short waits are answered without another round trip
)

// attach makes a caller hear of what happens to its claims.
func (s *Service) attach(a *Acquisition) {
	a.stage, a.timer.Owner = waiting, a
	s.callers.Set(&a.timer, leases.Never)
	if a.request = s.ledger.find(&a.op.Claim); a.request == nil {
		return
	}
	w := a.request.await(&a.op.Claim)
	w.callers = append(w.callers, a)
	if a.request.waiting > 0 {
		s.ledger.limitWait(a.request, a.deadline, s.host.View().Self)
	}
}

func (s *Service) detach(a *Acquisition) {
	s.callers.Stop(&a.timer)
	if r := a.request; r != nil {
		r.wait.callers = slices.DeleteFunc(r.wait.callers, func(other *Acquisition) bool { return other == a })
		s.ledger.tidyWait(r)
		a.request = nil
	}
}

// review answers a waiting caller if its wait is over, and otherwise keeps its own lease alive.
func (s *Service) review(a *Acquisition) {
	if a.stage != waiting {
		return
	}
	r := a.request
	if r == nil || len(r.names) < len(a.op.Names) || r.account.ended != 0 {
		s.endWait(a)
		return
	}
	clock, now := &r.account.clock, s.host.Now()
	allowance := clock.TTL() / usedWhileWaiting
	if r.waiting == 0 {
		allowance = clock.TTL() / usedAtGrant
	}
	renewIn, renewAt := allowance-clock.Age(now), leases.Never
	switch {
	case a.op.Claim.OwnLease && renewIn <= 0:
		s.callers.Set(&a.timer, leases.Never)
		s.renewFor(a)
		return
	case r.waiting == 0:
		s.grant(a)
		return
	case a.op.Claim.OwnLease:
		renewAt = now + renewIn
	}
	s.callers.Set(&a.timer, renewAt)
}

func (s *Service) renewFor(a *Acquisition) {
	if a.renewing {
		return
	}
	a.renewing = true
	renew := &machine.Renew{Lease: a.lease(), Tenant: a.op.Claim.Tenant}
	s.propose(renew, proposal{vital: true, then: func(_ machine.Result, err *api.Error) {
		a.renewing = false
		if err == nil {
			s.review(a)
		} else if a.stage == waiting {
			s.callers.Set(&a.timer, s.host.Now()+retryPause)
		}
	}})
}

func (s *Service) keepCallersAlive(now time.Duration) time.Duration {
	for range maxStepsPerTick {
		if s.callers.Next() > now {
			break
		}
		s.review(s.callers.Pop())
	}
	return s.callers.Next()
}

// endWait answers a caller that has lost a claim, or its lease.
func (s *Service) endWait(a *Acquisition) {
	result := machine.Result{Outcome: machine.OutcomeOf(a.ended), Lease: a.lease(), Name: a.endedOn}
	if a.ended == 0 {
		result.Outcome, result.Name = s.guessEnd(a)
	}
	if r := a.request; r != nil && len(r.names) > 0 && r.account.ended == 0 {
		// Another node may see the names granted before this loss, and tell another copy of the call that it holds.
		if c, _ := s.machine.Lock(r.names[0]).Find(r.id); c.Copies == locks.ManyCopies {
			s.leaveQueue(a)
		} else {
			s.cancels = append(s.cancels, a.cancel())
		}
	}
	s.detach(a)
	s.refuse(a, result)
}

// guessEnd works out from the state why a wait is over, when no event has said so.
func (s *Service) guessEnd(a *Acquisition) (machine.Outcome, string) {
	for _, name := range a.op.Names {
		if outcome, marked := s.machine.Marked(name, a.op.Claim.ID); marked {
			return outcome, name
		}
	}
	_, alive := s.machine.Leases().Get(a.lease())
	switch name := a.op.Names[0]; {
	case a.withdrawn:
		return machine.Cancelled, name
	case s.host.Now() >= a.deadline && (alive || a.op.Claim.OwnLease):
		return machine.Busy, name
	case !alive:
		return machine.LeaseGone, name
	default:
		return machine.Cancelled, name
	}
}
