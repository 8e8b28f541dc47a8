package service

import (
	"slices"
	"time"

	"rubicon/coord/api"
	"rubicon/coord/internal/machine"
	"rubicon/leases"
	"rubicon/locks"
	"rubicon/membership"
)

// Chores are the operations that a node proposes unasked. Every node knows when each is due and would do it, so
// none depends on one node; they take turns only to save work.
const (
	// maxChoreLoad bounds each kind of chore in flight, counted in names and leases touched.
	maxChoreLoad = 4096
	// maxStepsPerTick keeps a crowd of deadlines from holding up the loop.
	maxStepsPerTick = 1024
	turnLength      = 50 * time.Millisecond
	retryPause      = 20 * time.Millisecond
)

func (s *Service) doChores(now time.Duration) time.Duration {
	next := leases.Never
	if now >= s.holdOff {
		s.sendCancels(now)
		next = min(s.keepGrace(now), s.expireLeases(now), s.timeOutWaits(now), s.sweep(now))
	}
	if now < s.holdOff {
		return s.holdOff
	}
	return next
}

// chore proposes op, and counts its weight against load until then is called.
func (s *Service) chore(op machine.Op, load *int, weight int, then func(applied bool)) {
	*load += weight
	s.propose(op, proposal{vital: true, then: func(_ machine.Result, err *api.Error) {
		*load -= weight
		if err != nil {
			s.holdOff = s.host.Now() + retryPause
		}
		then(err == nil)
	}})
}

// mayPropose reports whether there is room for another chore. If not, the end of one brings the next Tick.
func (s *Service) mayPropose(load int, now time.Duration) bool {
	return load < maxChoreLoad && now >= s.holdOff
}

// delay is how long this node lets others go first. The server starts or, if it is not live, one picked by lot.
func (s *Service) delay(server membership.NodeID, lot byte) time.Duration {
	view := s.host.View()
	turn := len(view.Live)
	if self := slices.Index(view.Live, view.Self); self >= 0 {
		first := slices.Index(view.Live, server)
		if first < 0 {
			first = int(lot) % len(view.Live)
		}
		turn = (self - first + len(view.Live)) % len(view.Live)
	}
	return time.Duration(turn) * (turnLength + 2*view.RoundTrip)
}

func (s *Service) expireLeases(now time.Duration) time.Duration {
	l := s.ledger
	for range maxStepsPerTick {
		if !s.mayPropose(s.inFlight.expiries, now) {
			return leases.Never
		}
		if l.deadlines.Next() > now {
			break
		}
		a := l.deadlines.Pop()
		if due := a.due(); due > now {
			l.deadlines.Set(&a.timer, due)
		} else if turn := due + s.delay(a.server, a.id[0]); turn > now {
			l.deadlines.Set(&a.timer, turn)
		} else {
			s.expire(l, a)
		}
	}
	return l.deadlines.Next()
}

// expire ends a lease or, if it has ended, evicts some of its claims.
func (s *Service) expire(l *ledger, a *account) {
	estate := l.estate(a.id)
	var op machine.Op = &machine.Expire{Estate: estate, Renewals: a.clock.Renewals()}
	if a.ended != 0 {
		op = &machine.Evict{Estate: estate, Reason: a.ended}
	}
	a.busy = true
	s.chore(op, &s.inFlight.expiries, 1+len(estate.Claims), func(bool) {
		if a.busy = false; l.accounts[a.id] == a {
			l.arm(a)
		}
	})
}

func (s *Service) sendCancels(now time.Duration) {
	for len(s.cancels) > 0 && s.mayPropose(s.inFlight.cancels, now) {
		op := s.cancels[0]
		s.cancels[0], s.cancels = nil, s.cancels[1:]
		s.chore(op, &s.inFlight.cancels, len(op.Names), func(applied bool) {
			if !applied {
				s.cancels = append(s.cancels, op)
			}
		})
	}
}

func (s *Service) timeOutWaits(now time.Duration) time.Duration {
	l := s.ledger
	for range maxStepsPerTick {
		if !s.mayPropose(s.inFlight.cancels, now) {
			return leases.Never
		}
		if l.timeouts.Next() > now {
			break
		}
		r := l.timeouts.Pop()
		if turn := r.wait.deadline + s.delay(r.wait.server, r.id[0]); turn > now {
			l.timeouts.Set(&r.wait.timer, turn)
			continue
		}
		op := &machine.Cancel{Names: slices.Clone(r.names), ID: r.id, Reason: locks.ByTimeout, IfWaiting: true, Reach: r.wait.reach}
		s.chore(op, &s.inFlight.cancels, len(op.Names), func(bool) {
			if r.waiting > 0 {
				l.timeouts.Set(&r.wait.timer, r.wait.deadline)
			}
		})
	}
	return l.timeouts.Next()
}
