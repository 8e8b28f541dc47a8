package replica

import (
	"slices"
	"time"
)

// lane is the contended operations on one key.
type lane struct {
	key     string
	waiting []queuedOp
	own     bool
	flights int
	room    int  // for so many flights
	urgent  bool // one of the waiting operations is not lingering, or no longer
	ready   bool
}

// lingerer says when an operation, if it still waits, makes its lane urgent.
type lingerer struct {
	lane   *lane
	ticket Ticket
	until  time.Duration
}

// putOwnLanesLast lets the other lanes share one command, and get their ids first.
func (q *queue) putOwnLanesLast() {
	if !q.ready[0].own && slices.ContainsFunc(q.ready, func(l *lane) bool { return l.own }) {
		own := slices.DeleteFunc(slices.Clone(q.ready), func(l *lane) bool { return !l.own })
		q.ready = append(slices.DeleteFunc(q.ready, func(l *lane) bool { return l.own }), own...)
	}
}

// launchLanes proposes one command for the first of the ready lanes, up to the given number.
func (r *Replica) launchLanes(most int) {
	q := &r.queue
	var ops []queuedOp
	var lanes []*lane
	for size := 0; most > 0 && size < commandBudget; most-- {
		l := q.ready[0]
		if l.own && len(ops) > 0 {
			break
		} else if l.own {
			most = 1
		}
		q.ready, l.ready = q.ready[1:], false
		if len(l.waiting) > 0 {
			l.flights++
			lanes = append(lanes, l)
		}
		for ; len(l.waiting) > 0 && size < commandBudget; l.waiting = l.waiting[1:] {
			ops, size = append(ops, l.waiting[0]), size+l.waiting[0].size()
		}
		q.review(l)
	}
	if len(ops) > 0 {
		r.launch(ops, lanes)
	}
}

func (r *Replica) sortIntoLanes() {
	q := &r.queue
	uncontended := q.fresh[:q.sorted]
	for _, op := range q.fresh[q.sorted:] {
		key := op.Footprint[0].Key
		l := q.lanes[key]
		if l == nil && !op.Linger && !op.OwnLane && !r.node.Contended(op.Footprint) {
			uncontended = append(uncontended, op)
			continue
		}
		collides := r.collides(&op)
		if collides && r.forward(op) {
			continue
		}
		if l == nil {
			l = &lane{key: key, own: op.OwnLane}
			q.lanes[key] = l
		}
		l.room = r.roomFor(l, collides)
		l.waiting = append(l.waiting, op)
		if op.Linger {
			q.lingering = append(q.lingering, lingerer{l, op.ticket, r.now + linger + r.view.RoundTrip})
		} else {
			l.urgent = true
		}
		q.review(l)
	}
	clear(q.fresh[len(uncontended):])
	q.fresh, q.sorted = uncontended, len(uncontended)
}

func (r *Replica) roomFor(l *lane, collides bool) int {
	switch {
	case r.farApart() && (!collides || r.bestPlaced() == nil):
		return maxFlightsFarApart
	case l.own:
		return 1
	default:
		return maxFlightsPerLane
	}
}

// endLingering hurries the lanes in which an operation has waited long enough.
func (q *queue) endLingering(now time.Duration) {
	for ; len(q.lingering) > 0; q.lingering = q.lingering[1:] {
		p := q.lingering[0]
		if waiting := p.lane.waiting; len(waiting) == 0 || waiting[0].ticket > p.ticket {
			continue // it has flown
		}
		if p.until > now {
			return
		}
		p.lane.urgent = true
		q.review(p.lane)
	}
}

// review queues a lane that can fly, and drops one that is idle.
func (q *queue) review(l *lane) {
	l.urgent = l.urgent && len(l.waiting) > 0
	switch {
	case l.ready:
	case l.urgent && l.flights < l.room:
		l.ready, q.ready = true, append(q.ready, l)
	case len(l.waiting) == 0 && l.flights == 0:
		delete(q.lanes, l.key)
	}
}
