package replica

import (
	"slices"
	"time"

	"rubicon/caesar"
)

func (r *Replica) abandonOverdue() {
	if r.now-r.queue.sweptAt >= idleTick {
		r.queue.sweptAt = r.now
		r.abandonDue(r.now - r.opSlack())
	}
}

func (r *Replica) abandonAll() { r.abandonDue(r.now + opTimeout) }

// abandonDue gives up on the operations whose deadline is not after the given time.
func (r *Replica) abandonDue(by time.Duration) {
	q := &r.queue
	var unproposed, proposed []Ticket
	due := func(op queuedOp) bool {
		if op.deadline > by {
			return false
		}
		q.count--
		unproposed = append(unproposed, op.ticket)
		return true
	}
	q.early = slices.DeleteFunc(q.early, due)
	r.reads.drop(due)
	q.fresh = append(q.fresh, q.renewals.drop(due)...)
	q.fresh, q.sorted = slices.DeleteFunc(q.fresh, due), 0
	for _, l := range q.lanes {
		l.waiting = slices.DeleteFunc(l.waiting, due)
		q.review(l) // losing operations makes no lane ready, so the map's order has no effect
	}
	for _, f := range q.flights {
		for i := range f.ops {
			if op := &f.ops[i]; op.ticket != 0 && op.deadline <= by {
				proposed, op.ticket = append(proposed, op.ticket), 0
			}
		}
	}
	r.abandon(unproposed, ErrUnavailable)
	r.abandon(proposed, ErrUnknown)
	r.abandonForwarded(func(f *forwarded) bool { return f.deadline <= by })
}

func (r *Replica) abandon(tickets []Ticket, cause error) {
	slices.Sort(tickets)
	for _, ticket := range tickets {
		if !r.dismissGuest(ticket, cause) {
			r.app.Abandon(ticket, cause)
		}
	}
}

// landInSnapshot ends the flights whose outcome a snapshot hides, and returns their tickets.
func (q *queue) landInSnapshot(hidden func(caesar.ID) bool) (tickets []Ticket) {
	for _, id := range q.flightIDs() {
		if !hidden(id) {
			continue
		}
		for _, op := range q.land(id) {
			if op.ticket != 0 {
				tickets = append(tickets, op.ticket)
			}
		}
	}
	return tickets
}
