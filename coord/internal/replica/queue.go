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
	// An own lane has one. Far from its peers, a node that has a lane to itself must not wait a round trip for room.
	maxFlightsPerLane, maxFlightsFarApart = 2, 32
	// commandBudget is the size past which a command takes no more operations.
	commandBudget = 128 << 10
	maxOpSize     = 2 << 20
	// opTimeout bounds the wait for an operation at a node that still believes in its majority.
	opTimeout = 5 * time.Second
	// linger is how long a lingering operation waits for company, beyond a round trip.
	linger = 8 * time.Millisecond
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
	fresh     []queuedOp
	early     []queuedOp // they wait for the rules to rise
	renewals  renewals
	sorted    int // how many of fresh are known to be uncontended
	lanes     map[string]*lane
	ready     []*lane // urgent lanes with room for a flight
	lingering []lingerer
	flights   map[caesar.ID]*flight
	sweptAt   time.Duration

	crowded     caesar.ID     // the last command with a crowd
	gatherUntil time.Duration // its landing or the end of linger, so that a stuck command holds up no others
}

type queuedOp struct {
	Op
	ticket   Ticket // zero once it is abandoned
	deadline time.Duration
	stays    bool // it is not to be forwarded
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
func (r *Replica) Propose(op Op) (Ticket, error) { return r.admit(op, false) }

func (r *Replica) admit(op Op, stays bool) (Ticket, error) {
	q := &r.queue
	limit := r.config.MaxOps
	if op.Priority {
		limit *= 2
	}
	switch {
	case !r.view.Serving:
		return 0, ErrUnavailable
	case q.count >= limit || op.size() > maxOpSize:
		return 0, ErrOverloaded
	}
	if err := r.Supports(op.Rules); err != nil {
		return 0, err
	}
	q.lastTicket++
	r.enqueue(queuedOp{Op: op, ticket: q.lastTicket, deadline: r.now + opTimeout, stays: stays})
	return q.lastTicket, nil
}

func (r *Replica) enqueue(op queuedOp) {
	q := &r.queue
	q.count++
	switch {
	case op.Rules > r.rules:
		q.early = append(q.early, op)
		r.tickSoon()
	case op.ReadOnly && r.canRead():
		r.reads.waiting = append(r.reads.waiting, op)
	case r.paced.tooLate && r.view.RoundTrip > lateLink && r.forward(op):
	case op.isRenewal():
		q.renewals.add(op)
	case !q.renewals.holdBack(op):
		q.fresh = append(q.fresh, op)
	}
}

func (r *Replica) proposeQueued() {
	q := &r.queue
	q.endLingering(r.now)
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
		if len(q.fresh)-len(rest) >= crowd && r.view.RoundTrip < linger {
			q.crowded, q.gatherUntil = id, r.now+linger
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
			q.putOwnLanesLast()
			r.launchLanes(len(q.ready))
		}
	}
}

func (q *queue) isGathering(now time.Duration) bool {
	return now < q.gatherUntil && len(q.fresh) < fullHouse
}

// nextLingerEnd is when an operation will have waited long enough for company.
func (q *queue) nextLingerEnd(now time.Duration) time.Duration {
	next := time.Duration(math.MaxInt64)
	if len(q.fresh) > 0 && q.isGathering(now) {
		next = q.gatherUntil
	}
	if len(q.lingering) > 0 {
		next = min(next, q.lingering[0].until)
	}
	return next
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
	r.tellPlaces(id, ops[:count])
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
			op.Linger = false
			r.enqueue(op)
		}
	}
}
