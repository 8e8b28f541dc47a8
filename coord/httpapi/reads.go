package httpapi

import (
	"time"

	"rubicon/coord/api"
	"rubicon/coord/internal/service"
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
	later func(time.Duration, func(*service.Service))

	spent    int // the sizes of the reads that are under way, or have ended since the last turn
	ended    int // the part of spent that the next turn frees
	turnDue  bool
	rotation []*client // those with reads that wait, the next first
}

// size estimates the entries in the answer to a read, and is 0 for other calls.
func (c *call) size(svc *service.Service) int {
	switch c.kind {
	case kindShow:
		return svc.LockSize(c.Show.Name)
	case kindShowLease:
		return svc.LeaseSize(c.ShowLease.Lease)
	case kindList: // whatever its limit: a single lock may be crowded
		return api.MaxPageSize * max(len(c.prefixes), 1)
	case kindListLeases: // it may pass over many leases of other tenants
		return api.MaxPageSize
	}
	return 0
}

// add starts a read now, or in its turn.
func (r *largeReads) add(svc *service.Service, c *call) {
	if len(r.rotation) == 0 && r.spent < api.MaxEntriesUnderWay {
		r.start(svc, c)
		return
	}
	if c.client.reads = append(c.client.reads, c); len(c.client.reads) == 1 {
		r.rotation = append(r.rotation, c.client)
	}
}

func (r *largeReads) start(svc *service.Service, c *call) {
	refusal := c.refusalToRead()
	if c.share = smallRead; refusal == nil {
		c.share = max(c.size(svc), smallRead)
	}
	r.spent += c.share
	if refusal != nil {
		c.finish(api.SessionMessage{}, refusal)
	} else {
		c.run(svc)
	}
}

// refusalToRead says why an answer is not worth building.
func (c *call) refusalToRead() *api.Error {
	if time.Since(c.received) > api.ReadTurnTimeout {
		return api.Errorf(api.CodeTooMany, "this read waited %s behind other large reads: send fewer at a time, "+
			"or use another node", api.ReadTurnTimeout)
	}
	if c.client.gone || c.client.isBehind != nil && c.client.isBehind() {
		return errUnread()
	}
	return nil
}

// end notes that a read has its answer.
func (r *largeReads) end(c *call) {
	if r.ended += c.share; !r.turnDue {
		r.turnDue = true
		r.later(leastRest, r.turn)
	}
}

func (r *largeReads) turn(svc *service.Service) {
	began := time.Now()
	r.spent, r.ended = r.spent-r.ended, 0
	for len(r.rotation) > 0 && r.spent < api.MaxEntriesUnderWay {
		next := shift(&r.rotation)
		c := shift(&next.reads)
		if len(next.reads) > 0 {
			r.rotation = append(r.rotation, next)
		}
		r.start(svc, c)
	}
	if r.turnDue = r.ended > 0; r.turnDue {
		r.later(max(time.Since(began), leastRest), r.turn)
	}
}

// shift takes the head off a queue, which then keeps nothing of it alive.
func shift[T any](queue *[]*T) *T {
	head := (*queue)[0]
	(*queue)[0], *queue = nil, (*queue)[1:]
	return head
}
