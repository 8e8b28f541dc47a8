package locks

import (
	"cmp"
	"slices"
)

// shortQueue is the length up to which a scan finds a claim faster than an index would.
const shortQueue = 8

// queue is the claims on one name, in order of arrival. Nobody is passed, so the holders come first, and their
// tokens rise.
type queue struct {
	generation uint64 // of the table when this copy was made; older copies belong to frozen views
	lastToken  uint64
	claims     []*Claim
	holders    int32
	shared     int32  // how many claims are shared
	limit      uint32 // the limit that all shared claims have

	// arrivals indexes a long queue. Frozen views never read it, so a copy takes it over.
	arrivals map[ClaimID]uint64
	first    [1]*Claim // backs claims while there is only one
}

func newQueue(generation, lastToken uint64) *queue {
	q := &queue{generation: generation, lastToken: lastToken}
	q.claims = q.first[:0]
	return q
}

func (q *queue) copyFor(generation uint64) *queue {
	next := *q
	next.generation, next.first = generation, [1]*Claim{}
	next.claims = append(next.first[:0], q.claims...)
	return &next
}

// position returns where a claim stands, or -1.
func (q *queue) position(id ClaimID) int {
	if q.arrivals == nil {
		return slices.IndexFunc(q.claims, func(c *Claim) bool { return c.ID == id })
	}
	arrival, ok := q.arrivals[id]
	if !ok {
		return -1
	}
	i, _ := slices.BinarySearchFunc(q.claims, arrival, func(c *Claim, a uint64) int { return cmp.Compare(c.arrival, a) })
	return i
}

func (q *queue) push(c *Claim) {
	c.arrival = 0
	if n := len(q.claims); n > 0 {
		c.arrival = q.claims[n-1].arrival + 1
	}
	if q.claims = append(q.claims, c); len(q.claims) > 1 {
		q.first[0] = nil
	}
	if c.Shared {
		q.shared++
		q.limit = c.Limit
	}
	switch {
	case q.arrivals != nil:
		q.arrivals[c.ID] = c.arrival
	case len(q.claims) > shortQueue:
		q.arrivals = make(map[ClaimID]uint64, 2*shortQueue)
		for _, c := range q.claims {
			q.arrivals[c.ID] = c.arrival
		}
	}
}

// remove closes the gap from the nearer end, so that taking the first claim moves nothing.
func (q *queue) remove(i int) *Claim {
	c := q.claims[i]
	if i < len(q.claims)/2 {
		copy(q.claims[1:], q.claims[:i])
		q.claims[0] = nil
		q.claims = q.claims[1:]
	} else {
		q.claims = slices.Delete(q.claims, i, i+1)
	}
	delete(q.arrivals, c.ID)
	if c.Held() {
		q.holders--
	}
	if c.Shared {
		q.shared--
	}
	return c
}

// replace puts a copy in the place of claim i, and returns it for the caller to change.
func (q *queue) replace(i int) *Claim {
	c := *q.claims[i]
	q.claims[i] = &c
	return &c
}

// admits reports whether the present holders leave room for c.
func (q *queue) admits(c *Claim, maxHolders int) bool {
	if q.holders == 0 {
		return true
	}
	room := int(q.holders) < maxHolders && (c.Limit == 0 || uint32(q.holders) < c.Limit)
	return room && c.Shared && q.claims[0].Shared
}

// Lock is one name's claims. Unless it comes from a View, it is valid only until its table changes.
type Lock struct {
	Name  string
	queue *queue // nil if the name is free
}

// Claims lists the holders and then the waiters, in order of arrival. The caller does not change the slice.
func (l Lock) Claims() []*Claim {
	if l.queue == nil {
		return nil
	}
	return l.queue.claims
}

// Holders lists the granted claims, by rising token.
func (l Lock) Holders() []*Claim {
	if l.queue == nil {
		return nil
	}
	return l.queue.claims[:l.queue.holders]
}

// Waiters lists the other claims, the next one first.
func (l Lock) Waiters() []*Claim { return l.Claims()[len(l.Holders()):] }

// LastToken is the highest token granted on a name that has claims.
func (l Lock) LastToken() uint64 { return l.queue.lastToken }

// Limit returns the limit that all shared claims have, if there are any.
func (l Lock) Limit() (limit uint32, shared bool) {
	if l.queue == nil || l.queue.shared == 0 {
		return 0, false
	}
	return l.queue.limit, true
}

// Holder returns the hold with that token, or nil.
func (l Lock) Holder(token uint64) *Claim {
	holders := l.Holders()
	i, found := slices.BinarySearchFunc(holders, token, func(c *Claim, t uint64) int { return cmp.Compare(c.Token, t) })
	if !found {
		return nil
	}
	return holders[i]
}

// Find returns a claim, or nil, and its place among the waiters: 1 is next, and 0 a holder.
// It is not for a Lock that comes from a View.
func (l Lock) Find(id ClaimID) (claim *Claim, place int) {
	if l.queue == nil {
		return nil, 0
	}
	i := l.queue.position(id)
	if i < 0 {
		return nil, 0
	}
	return l.queue.claims[i], max(0, i+1-int(l.queue.holders))
}
