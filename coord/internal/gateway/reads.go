package gateway

import (
	"time"

	"rubicon/coord/api"
)

const (
	// smallRead is the size up to which a read costs the loop no more than any other call, and so never waits.
	smallRead = 8
	// leastRest is the shortest pause between two turns.
	leastRest = time.Millisecond
)

// largeReads keeps reads with long answers, which are built on the loop, from crowding out renewals. It starts a
// few of them at a time, one from each client in turn, and then leaves the loop alone for as long as that took.
// Only the loop uses it.
type largeReads struct {
	// later runs a function on the loop after a pause.
	later func(time.Duration, func())

	spent    int // the sizes of the reads that are under way, or have ended since the last turn
	ended    int // the part of spent that the next turn frees
	turnDue  bool
	rotation []*Client // those with reads that wait, the next first
}

// pageSize is the size of a listing whatever its limit: one lock may be crowded, and other tenants' leases are passed over.
func pageSize(c *Call) int { return api.MaxPageSize * max(len(c.prefixes), 1) }

// ErrUnread refuses a large answer to a client that is behind with reading.
var ErrUnread = api.Errorf(api.CodeTooMany, "too many large answers wait to be sent on this session: read them, then ask again")

// add starts a read now, or in its turn.
func (r *largeReads) add(c *Call) {
	if len(r.rotation) == 0 && r.spent < api.MaxEntriesUnderWay {
		r.start(c)
		return
	}
	c.client.reads = append(c.client.reads, c)
	if len(c.client.reads) == 1 {
		r.rotation = append(r.rotation, c.client)
	}
}

func (r *largeReads) start(c *Call) {
	refusal := c.refusalToRead()
	c.share = smallRead
	if refusal == nil {
		c.share = max(c.Kind.size(c), smallRead)
	}
	r.spent += c.share
	if refusal != nil {
		c.finish(refusal)
	} else {
		c.work(c)
	}
}

// refusalToRead says why an answer is not worth building.
func (c *Call) refusalToRead() *api.Error {
	if time.Since(c.received) > api.ReadTurnTimeout {
		return api.Errorf(api.CodeTooMany, "this read waited %s behind other large reads: send fewer at a time, "+
			"or use another node", api.ReadTurnTimeout)
	}
	if c.isAbandoned() || c.client.session != nil && c.client.session.to.IsBehind() {
		return ErrUnread
	}
	return nil
}

// end notes that a read has its answer.
func (r *largeReads) end(c *Call) {
	r.ended += c.share
	if !r.turnDue {
		r.turnDue = true
		r.later(leastRest, r.turn)
	}
}

func (r *largeReads) turn() {
	began := time.Now()
	r.spent, r.ended = r.spent-r.ended, 0
	for len(r.rotation) > 0 && r.spent < api.MaxEntriesUnderWay {
		next := shift(&r.rotation)
		c := shift(&next.reads)
		if len(next.reads) > 0 {
			r.rotation = append(r.rotation, next)
		}
		r.start(c)
	}
	r.turnDue = r.ended > 0
	if r.turnDue {
		r.later(max(time.Since(began), leastRest), r.turn)
	}
}

// shift takes the head off a queue, which then keeps nothing of it alive.
func shift[T any](queue *[]*T) *T {
	head := (*queue)[0]
	(*queue)[0], *queue = nil, (*queue)[1:]
	return head
}
