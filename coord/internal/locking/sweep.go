package locking

import (
	"time"

	"rubicon/coord/api"
	"rubicon/coord/internal/locking/lockops"
	"rubicon/coord/internal/proposer"
)

const (
	// sweepSlack lets garbage gather, so that one sweep takes much of it.
	sweepSlack = time.Second
	sweepTurns = 40 // sweeps are not urgent, so turns are this much longer than for other background tasks
	maxSweep   = 128
	// SweepWait is how long a node that cannot sweep leaves the others for it.
	SweepWait = 30 * time.Second
)

// garbageQueue lists tombstones and token floors, oldest first.
type garbageQueue struct {
	items       []datedGarbage
	tokenFloors map[string]struct{} // those in items: a busy name may fall free very often
	again       []lockops.Garbage   // from sweeps that failed
}

type datedGarbage struct {
	lockops.Garbage
	due time.Duration
}

func (q *garbageQueue) add(g lockops.Garbage, now time.Duration) {
	if g.IsTokenFloor() {
		if _, listed := q.tokenFloors[g.Name]; listed {
			return
		}
		if q.tokenFloors == nil {
			q.tokenFloors = make(map[string]struct{})
		}
		q.tokenFloors[g.Name] = struct{}{}
	}
	q.items = append(q.items, datedGarbage{g, now + api.RequestMemory})
}

// pop takes the first piece that is due by now.
func (q *garbageQueue) pop(now time.Duration) (g lockops.Garbage, ok bool) {
	if n := len(q.again); n > 0 {
		g, q.again = q.again[n-1], q.again[:n-1]
		return g, true
	}
	if len(q.items) == 0 || q.items[0].due > now {
		return g, false
	}
	g = q.items[0].Garbage
	q.items[0], q.items = datedGarbage{}, q.items[1:]
	if g.IsTokenFloor() {
		delete(q.tokenFloors, g.Name)
	}
	if len(q.items) == 0 {
		q.items, q.tokenFloors = nil, nil
	}
	return g, true
}

// next returns when the next sweep should start, on a node that lets others go first for lag.
func (q *garbageQueue) next(lag time.Duration) time.Duration {
	switch {
	case len(q.again) > 0:
		return 0
	case len(q.items) > 0:
		return q.items[0].due + sweepSlack + lag
	}
	return proposer.Never
}

// sweeper is the background task that removes garbage.
type sweeper struct {
	*base
	task proposer.Task
}

func (s *sweeper) sweep(now time.Duration) time.Duration {
	q := &s.ledger.garbage
	if soonest := q.next(0); soonest > now {
		return soonest
	}
	if !s.task.Ready(now) {
		return proposer.Never
	}
	lag := sweepTurns * s.node.Delay("", 0)
	if next := q.next(lag); next > now {
		return next
	}
	op := new(lockops.Sweep)
	for steps := 0; steps < proposer.MaxStepsPerTick && len(op.Garbage) < maxSweep; steps++ {
		g, ok := q.pop(now - lag)
		if !ok {
			break
		}
		if s.state.Keeps(g) {
			op.Garbage = append(op.Garbage, g)
		}
	}
	if len(op.Garbage) > 0 {
		s.task.Propose(op, len(op.Garbage), func(applied bool) {
			if !applied {
				q.again = append(q.again, op.Garbage...)
			}
		})
	}
	return max(q.next(lag), now)
}

// forgetSwept keeps the list from growing on a node that applies but does not serve, as one without a vote does.
// What is still there goes to the back, so that it holds up nothing.
func (s *sweeper) forgetSwept(now time.Duration) time.Duration {
	q := &s.ledger.garbage
	for range proposer.MaxStepsPerTick {
		g, ok := q.pop(now - SweepWait)
		if !ok {
			return proposer.Never
		}
		if s.state.Keeps(g) {
			q.add(g, now)
		}
	}
	return now
}
