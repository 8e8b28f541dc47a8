package replica

import (
	"cmp"
	"maps"
	"math"
	"slices"
	"time"

	"rubicon/caesar"
	"rubicon/caesar/wire"
)

const (
	// maxFlightsPerLane keeps a hot name from costing many conflicts: later operations ride in the next command.
	maxFlightsPerLane = 2
	// commandBudget is the size past which a command takes no more operations.
	commandBudget = 128 << 10
	maxOpSize     = 1 << 20
	// opTimeout bounds the wait for an operation at a node that still believes in its majority.
	opTimeout = 5 * time.Second
	// patience is how long a patient operation waits for company, beyond a round trip.
	patience = 8 * time.Millisecond
	// A command with a crowd of operations shows that the node is busy. The next one then gathers company until that
	// has landed, or there is a full house, since every command costs each node a sync. Distant nodes do not wait.
	crowd, fullHouse = 4, 64
	// manyFlights is the number of commands under way past which lanes share one. Hundreds of small ones would use up
	// the window of ids, and cost every peer more than the conflicts that they avoid.
	manyFlights = 16
	// eagerRenewals is how many commands of renewals may fly before the next waits for the disk's present write.
	eagerRenewals = 4
)

// queue holds this node's operations from Propose to Apply.
type queue struct {
	lastTicket Ticket
	count      int
	// fresh operations have not been sorted into lanes yet. Those that conflict with nothing recent never are:
	// they share one command.
	fresh    []queuedOp
	renewals renewals
	sorted   int // how many of fresh are known to be uncontended
	lanes    map[string]*lane
	ready    []*lane // urgent lanes with room for a flight
	patient  []patientOp
	flights  map[caesar.ID]*flight
	sweptAt  time.Duration

	crowded     caesar.ID     // the last command with a crowd
	gatherUntil time.Duration // its landing or the end of patience, so that a stuck command holds up no others
}

type queuedOp struct {
	Op
	ticket   Ticket // zero once it is abandoned
	deadline time.Duration
}

// lane is the contended operations on one key.
type lane struct {
	key     string
	waiting []queuedOp
	flights int
	urgent  bool // one of the waiting operations is not patient, or no longer
	ready   bool
}

// patientOp says when an operation, if it still waits, makes its lane urgent.
type patientOp struct {
	lane   *lane
	ticket Ticket
	until  time.Duration
}

// flight is a proposed command.
type flight struct {
	ops   []queuedOp
	lanes []*lane
}

func newQueue() queue {
	return queue{lanes: map[string]*lane{}, flights: map[caesar.ID]*flight{}, renewals: renewals{byLease: map[string]*renewing{}}}
}

func (op *Op) size() int {
	size := len(op.Payload)
	for _, touch := range op.Footprint {
		size += len(touch.Key)
	}
	return size
}

// Delay is what disks and links add to a decision that meets no conflict.
func (r *Replica) Delay() time.Duration {
	return max(r.paced.ownSync, r.paced.majoritySync) + r.view.RoundTrip
}

// Propose implements Host.
func (r *Replica) Propose(op Op) (Ticket, error) {
	q := &r.queue
	limit := r.config.MaxOps
	if op.Vital {
		limit *= 2
	}
	switch {
	case !r.view.Serving:
		return 0, ErrUnavailable
	case q.count >= limit || op.size() > maxOpSize:
		return 0, ErrOverloaded
	}
	q.lastTicket++
	r.enqueue(queuedOp{Op: op, ticket: q.lastTicket, deadline: r.now + opTimeout})
	return q.lastTicket, nil
}

func (r *Replica) enqueue(op queuedOp) {
	q := &r.queue
	q.count++
	if op.isRenewal() {
		q.renewals.add(op)
	} else if !q.renewals.holdBack(op) {
		q.fresh = append(q.fresh, op)
	}
}

func (r *Replica) proposeQueued() {
	q := &r.queue
	q.endPatience(r.now)
	// What is kept back from a lost majority can still be reported as not having happened.
	if !r.hasMajority() || len(q.fresh) == 0 && len(q.ready) == 0 && len(q.renewals.waiting) == 0 {
		return
	}
	r.proposeRenewals()
	r.sortIntoLanes()
	// The node's own vote could not reach the disk before the present write ends, so waiting for that costs little
	// and fills the batch.
	for len(q.fresh) > 0 && !r.disk.writing && !q.isGathering(r.now) && r.node.CanPropose() {
		id, rest := r.launch(q.fresh, nil)
		if len(q.fresh)-len(rest) >= crowd && r.view.RoundTrip < patience {
			q.crowded, q.gatherUntil = id, r.now+patience
		}
		q.fresh, q.sorted = rest, len(rest)
	}
	for len(q.ready) > 0 && r.node.CanPropose() {
		switch {
		case len(q.flights)+len(q.ready) <= manyFlights:
			r.launchLanes(1)
		case r.disk.writing:
			return
		default:
			r.launchLanes(len(q.ready))
		}
	}
}

// launchLanes proposes one command for the first of the ready lanes, up to the given number.
func (r *Replica) launchLanes(most int) {
	q := &r.queue
	var ops []queuedOp
	var lanes []*lane
	for size := 0; most > 0 && size < commandBudget; most-- {
		l := q.ready[0]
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
		if l == nil && !op.Patient && !r.node.Contended(op.Footprint) {
			uncontended = append(uncontended, op)
			continue
		}
		if l == nil {
			l = &lane{key: key}
			q.lanes[key] = l
		}
		l.waiting = append(l.waiting, op)
		if op.Patient {
			q.patient = append(q.patient, patientOp{l, op.ticket, r.now + patience + r.view.RoundTrip})
		} else {
			l.urgent = true
		}
		q.review(l)
	}
	clear(q.fresh[len(uncontended):])
	q.fresh, q.sorted = uncontended, len(uncontended)
}

// endPatience hurries the lanes in which an operation has waited long enough.
func (q *queue) endPatience(now time.Duration) {
	for ; len(q.patient) > 0; q.patient = q.patient[1:] {
		p := q.patient[0]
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

func (q *queue) isGathering(now time.Duration) bool {
	return now < q.gatherUntil && len(q.fresh) < fullHouse
}

// nextImpatience is when an operation will have waited long enough for company.
func (q *queue) nextImpatience(now time.Duration) time.Duration {
	next := time.Duration(math.MaxInt64)
	if len(q.fresh) > 0 && q.isGathering(now) {
		next = q.gatherUntil
	}
	if len(q.patient) > 0 {
		next = min(next, q.patient[0].until)
	}
	return next
}

// review queues a lane that can fly, and drops one that is idle.
func (q *queue) review(l *lane) {
	l.urgent = l.urgent && len(l.waiting) > 0
	switch {
	case l.ready:
	case l.urgent && l.flights < maxFlightsPerLane:
		l.ready, q.ready = true, append(q.ready, l)
	case len(l.waiting) == 0 && l.flights == 0:
		delete(q.lanes, l.key)
	}
}

// launch proposes the first operations as one command, and returns the rest.
func (r *Replica) launch(ops []queuedOp, lanes []*lane) (id caesar.ID, rest []queuedOp) {
	count, size, payloadSize, touches := 0, 0, 0, 0
	for ; count < len(ops) && size < commandBudget; count++ {
		size += ops[count].size()
		payloadSize += len(ops[count].Payload) + 2
		touches += len(ops[count].Footprint)
	}
	payload := r.appendWall(make([]byte, 0, payloadSize+8))
	footprint := make(caesar.Footprint, 0, touches)
	for i := range ops[:count] {
		payload = wire.AppendBytes(payload, ops[i].Payload)
		footprint = append(footprint, ops[i].Footprint...)
	}
	id, _ = r.node.Propose(&caesar.Command{Rules: r.rules, Footprint: distinct(footprint), Payload: payload})
	r.queue.flights[id] = &flight{ops: ops[:count:count], lanes: lanes}
	if count == len(ops) {
		return id, nil
	}
	return id, ops[count:]
}

// distinct leaves one touch per resource, exclusive if any was.
func distinct(f caesar.Footprint) caesar.Footprint {
	rank := func(t caesar.Touch) (rank int) {
		if t.Prefix {
			rank = 2
		}
		if !t.Exclusive {
			rank++
		}
		return rank
	}
	slices.SortFunc(f, func(a, b caesar.Touch) int {
		if order := cmp.Compare(a.Key, b.Key); order != 0 {
			return order
		}
		return rank(a) - rank(b)
	})
	return slices.CompactFunc(f, func(a, b caesar.Touch) bool { return a.Key == b.Key && a.Prefix == b.Prefix })
}

// land ends the flight of one of this node's commands, and returns its operations.
func (q *queue) land(id caesar.ID) []queuedOp {
	f := q.flights[id]
	if f == nil {
		return nil
	}
	delete(q.flights, id)
	if id == q.crowded {
		q.gatherUntil = 0
	}
	q.count -= len(f.ops)
	for _, l := range f.lanes {
		l.flights--
		q.review(l)
	}
	if f.ops[0].isRenewal() {
		q.renewals.flights--
		for _, op := range f.ops {
			q.fresh = append(q.fresh, q.renewals.end(op)...)
		}
	}
	return f.ops
}

func (q *queue) flightIDs() []caesar.ID { return slices.Sorted(maps.Keys(q.flights)) }

// requeue takes back operations that will never be applied under the id that they had.
func (r *Replica) requeue(ops []queuedOp) {
	for _, op := range ops {
		if op.ticket != 0 {
			op.Patient = false
			r.enqueue(op)
		}
	}
}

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
}

func (r *Replica) abandon(tickets []Ticket, cause error) {
	slices.Sort(tickets)
	for _, ticket := range tickets {
		r.app.Abandon(ticket, cause)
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
