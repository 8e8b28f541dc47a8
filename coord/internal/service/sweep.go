package service

import (
	"time"

	"rubicon/coord/api"
	"rubicon/coord/internal/machine"
	"rubicon/leases"
)

const (
	// sweepSlack lets litter gather, so that one sweep takes much of it.
	sweepSlack = time.Second
	sweepTurns = 40 // sweeps are not urgent, so turns are this much longer than for other chores
	maxSweep   = 128
	// sweepWait is how long a node that cannot sweep leaves the others for it.
	sweepWait = 30 * time.Second
)

// litterQueue lists marks and floors, oldest first.
type litterQueue struct {
	items  []datedLitter
	floors map[string]struct{} // those in items: a busy name may fall free very often
	again  []machine.Litter    // from sweeps that failed
}

type datedLitter struct {
	machine.Litter
	due time.Duration
}

func (q *litterQueue) add(l machine.Litter, now time.Duration) {
	if l.IsFloor() {
		if _, listed := q.floors[l.Name]; listed {
			return
		}
		if q.floors == nil {
			q.floors = make(map[string]struct{})
		}
		q.floors[l.Name] = struct{}{}
	}
	q.items = append(q.items, datedLitter{l, now + api.RequestMemory})
}

// pop takes the first piece that is due by now.
func (q *litterQueue) pop(now time.Duration) (l machine.Litter, ok bool) {
	if n := len(q.again); n > 0 {
		l, q.again = q.again[n-1], q.again[:n-1]
		return l, true
	}
	if len(q.items) == 0 || q.items[0].due > now {
		return l, false
	}
	l = q.items[0].Litter
	q.items[0], q.items = datedLitter{}, q.items[1:]
	if l.IsFloor() {
		delete(q.floors, l.Name)
	}
	if len(q.items) == 0 {
		q.items, q.floors = nil, nil
	}
	return l, true
}

// next returns when the next sweep should start, on a node that lets others go first for lag.
func (q *litterQueue) next(lag time.Duration) time.Duration {
	switch {
	case len(q.again) > 0:
		return 0
	case len(q.items) > 0:
		return q.items[0].due + sweepSlack + lag
	}
	return leases.Never
}

func (s *Service) sweep(now time.Duration) time.Duration {
	q := &s.ledger.litter
	if soonest := q.next(0); soonest > now {
		return soonest
	}
	if !s.mayPropose(s.inFlight.sweeps, now) {
		return leases.Never
	}
	lag := sweepTurns * s.delay("", 0)
	if next := q.next(lag); next > now {
		return next
	}
	op := new(machine.Sweep)
	for steps := 0; steps < maxStepsPerTick && len(op.Litter) < maxSweep; steps++ {
		l, ok := q.pop(now - lag)
		if !ok {
			break
		}
		if s.machine.Keeps(l) {
			op.Litter = append(op.Litter, l)
		}
	}
	if len(op.Litter) > 0 {
		s.chore(op, &s.inFlight.sweeps, len(op.Litter), func(applied bool) {
			if !applied {
				q.again = append(q.again, op.Litter...)
			}
		})
	}
	return max(q.next(lag), now)
}

// forgetSwept keeps the list from growing on a node that applies but does not serve, as one without a vote does.
// What is still there goes to the back, so that it holds up nothing.
func (s *Service) forgetSwept(now time.Duration) time.Duration {
	q := &s.ledger.litter
	for range maxStepsPerTick {
		l, ok := q.pop(now - sweepWait)
		if !ok {
			return leases.Never
		}
		if s.machine.Keeps(l) {
			q.add(l, now)
		}
	}
	return now
}
