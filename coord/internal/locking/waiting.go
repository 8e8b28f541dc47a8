package locking

import (
	"slices"
	"time"

	"rubicon/coord/api"
	"rubicon/coord/internal/leasing/leaseops"
	"rubicon/coord/internal/locking/lockops"
	"rubicon/coord/internal/machine"
	"rubicon/coord/internal/proposer"
	"rubicon/leases"
	"rubicon/locks"
)

// A waiting caller's own lease is renewed when these parts of its TTL have passed.
const (
	usedWhileWaiting = 3  // leaves time to find another node, should this one die
	usedAtGrant      = 20 // short waits are answered without another round trip
)

// waiters has the callers whose acquires wait on this node.
type waiters struct {
	*base
	callers leases.Timers[*Acquisition] // by when their leases need renewing
	cancels canceller
}

// attach makes a caller hear of what happens to its claims.
func (s *waiters) attach(a *Acquisition) {
	a.stage, a.timer.Owner = waiting, a
	s.callers.Set(&a.timer, proposer.Never)
	a.request = s.ledger.find(&a.op.Claim)
	if a.request == nil {
		return
	}
	w := a.request.await(&a.op.Claim)
	w.callers = append(w.callers, a)
	if a.request.waiting > 0 {
		s.ledger.limitWait(a.request, a.deadline, s.node.View().Self)
	}
}

func (s *waiters) detach(a *Acquisition) {
	s.callers.Stop(&a.timer)
	if r := a.request; r != nil {
		r.wait.callers = slices.DeleteFunc(r.wait.callers, func(other *Acquisition) bool { return other == a })
		s.ledger.tidyWait(r)
		a.request = nil
	}
}

// review answers a waiting caller if its wait is over, and otherwise keeps its own lease alive.
func (s *waiters) review(a *Acquisition) {
	if a.stage != waiting {
		return
	}
	r := a.request
	if r == nil || len(r.names) < len(a.op.Names) || r.account.Ended != 0 {
		s.endWait(a)
		return
	}
	clock, now := &r.account.Clock, s.node.Now()
	allowance := clock.TTL() / usedWhileWaiting
	if r.waiting == 0 {
		allowance = clock.TTL() / usedAtGrant
	}
	switch renewIn := allowance - clock.Age(now); {
	case a.op.Claim.OwnLease && renewIn <= 0:
		s.callers.Set(&a.timer, proposer.Never)
		s.renewFor(a)
	case r.waiting == 0:
		s.grant(a)
	case a.op.Claim.OwnLease:
		s.callers.Set(&a.timer, now+renewIn)
	default:
		s.callers.Set(&a.timer, proposer.Never)
	}
}

func (s *waiters) renewFor(a *Acquisition) {
	if a.renewing {
		return
	}
	a.renewing = true
	renew := &leaseops.Renew{Lease: a.lease(), Tenant: a.op.Claim.Tenant}
	s.node.Propose(renew, proposer.Proposal{Priority: true, Then: func(_ machine.Outcome, err *api.Error) {
		a.renewing = false
		if err == nil {
			s.review(a)
		} else if a.stage == waiting {
			s.callers.Set(&a.timer, s.node.Now()+proposer.RetryPause)
		}
	}})
}

func (s *waiters) keepAlive(now time.Duration) time.Duration {
	for steps := 0; steps < proposer.MaxStepsPerTick && s.callers.Next() <= now; steps++ {
		s.review(s.callers.Pop())
	}
	return s.callers.Next()
}

// endWait answers a caller that has lost a claim, or its lease.
func (s *waiters) endWait(a *Acquisition) {
	result := lockops.Result{Outcome: lockops.OutcomeOf(a.ended), Lease: a.lease(), Name: a.endedOn}
	if a.ended == 0 {
		result.Outcome, result.Name = s.guessEnd(a)
	}
	if r := a.request; r != nil && len(r.names) > 0 && r.account.Ended == 0 {
		// Another node may see the names granted before this loss, and tell another copy of the call that it holds.
		c, _ := s.state.Lock(r.names[0]).Find(r.id)
		s.cancels.undo(a).IfWaiting = c.Copies == locks.ManyCopies
	}
	s.detach(a)
	s.refuse(a, result)
}

// guessEnd works out from the state why a wait is over, when no event has said so.
func (s *waiters) guessEnd(a *Acquisition) (machine.Outcome, string) {
	for _, name := range a.op.Names {
		if outcome, found := s.state.Tombstone(name, a.op.Claim.ID); found {
			return outcome, name
		}
	}
	_, alive := s.ledger.leases.State.Get(a.lease())
	switch {
	case a.withdrawn:
	case s.node.Now() >= a.deadline && (alive || a.op.Claim.OwnLease):
		return lockops.Busy, a.op.Names[0]
	case !alive:
		return leaseops.Gone, a.op.Names[0]
	}
	return lockops.Cancelled, a.op.Names[0]
}

func (s *waiters) refuse(a *Acquisition, result lockops.Result) {
	a.stage = over
	if result.Outcome == leaseops.Gone {
		s.leases.SayGone(result.Lease, a.fail)
	} else {
		a.fail(s.refusal(result))
	}
}

func (s *waiters) grant(a *Acquisition) {
	grant := api.Grant{
		Name:      a.op.Names[0],
		Lease:     a.lease().String(),
		ExpiresIn: api.Duration(s.ledger.leases.TimeLeft(a.lease(), s.node.Now())),
		Waited:    a.stage == waiting,
	}
	if a.byNames {
		grant.Tokens = make(map[string]uint64, len(a.op.Names))
	}
	for _, name := range slices.Backward(a.op.Names) {
		lock := s.state.Lock(name)
		c, _ := lock.Find(a.op.Claim.ID)
		grant.Token = c.Token
		if a.byNames {
			grant.Tokens[name] = c.Token
		}
		s.ledger.follow(a.session, lock.Name, c)
	}
	s.detach(a)
	a.stage = granted
	a.answer(grant, nil)
}

// giveUp stops waiting for a caller, and undoes its acquire if it could never find that again.
func (s *waiters) giveUp(a *Acquisition, err *api.Error) {
	if a.op.Claim.Copies == locks.OnlyCopy {
		s.cancels.undo(a).Forestall = a.stage == proposed && err != nil
	}
	s.detach(a)
	a.fail(err)
}

// canceller is the background task that takes claims out of their queues.
type canceller struct {
	*base
	task proposer.Task
	owed []*lockops.Cancel // on behalf of callers that have left
}

// leaveQueue cancels an acquire unless it has been granted in full, in which case any copy of it may have told
// its caller so.
func (s *canceller) leaveQueue(a *Acquisition) { s.undo(a).IfWaiting = true }

// undo queues the operation that undoes an acquire.
func (s *canceller) undo(a *Acquisition) *lockops.Cancel {
	op := &lockops.Cancel{Names: a.op.Names, ID: a.op.Claim.ID, Reason: locks.ByRelease, Writes: lockops.WriteSet{}.Widen(&a.op.Claim)}
	s.owed = append(s.owed, op)
	return op
}

func (s *canceller) tick(now time.Duration) time.Duration {
	for len(s.owed) > 0 && s.task.Ready(now) {
		op := s.owed[0]
		s.owed[0], s.owed = nil, s.owed[1:]
		s.task.Propose(op, len(op.Names), func(applied bool) {
			if !applied {
				s.owed = append(s.owed, op)
			}
		})
	}
	timeouts := &s.ledger.timeouts
	return s.task.RunDue(now, timeouts.Next, func() {
		r := timeouts.Pop()
		if turn := r.wait.deadline + s.node.Delay(r.wait.server, r.id[0]); turn > now {
			timeouts.Set(&r.wait.timer, turn)
			return
		}
		op := &lockops.Cancel{Names: slices.Clone(r.names), ID: r.id, Reason: locks.ByTimeout, IfWaiting: true, Writes: r.wait.writes}
		s.task.Propose(op, len(op.Names), func(bool) {
			if r.waiting > 0 {
				timeouts.Set(&r.wait.timer, r.wait.deadline)
			}
		})
	})
}
