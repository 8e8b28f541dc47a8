package leases

import (
	"sync/atomic"
	"time"
)

// Countdown times one lease on one node's monotonic clock. It starts when the node applies a renewal, which is
// after the client sent it, so it can only run out late. Any goroutine may call Deadline and Left.
type Countdown struct {
	ttl      time.Duration
	renewals uint64
	started  atomic.Int64
}

// Start begins to time a lease that this node has just learned of. It comes before any other goroutine's call.
func (c *Countdown) Start(l Lease, now time.Duration) {
	c.ttl = l.TTL
	c.Restart(l.Renewals, now)
}

// Restart notes that the count of renewals has just risen.
func (c *Countdown) Restart(renewals uint64, now time.Duration) {
	c.renewals = renewals
	c.started.Store(int64(now))
}

// TTL is how long the lease lasts without a renewal.
func (c *Countdown) TTL() time.Duration { return c.ttl }

// Renewals is the count that is being timed.
func (c *Countdown) Renewals() uint64 { return c.renewals }

// Age is for how long the count is known to have stood.
func (c *Countdown) Age(now time.Duration) time.Duration {
	return now - time.Duration(c.started.Load())
}

// Deadline is when the node may ask for the lease to expire.
func (c *Countdown) Deadline() time.Duration { return time.Duration(c.started.Load()) + c.ttl }

// Left is the time until the deadline, between zero and the TTL.
func (c *Countdown) Left(now time.Duration) time.Duration {
	return min(max(c.Deadline()-now, 0), c.ttl)
}

// Adopt takes over another node's Age, if that is of the same count and greater, and reports whether it did.
//
// The report may be arbitrarily late, which only makes the age too small. The other node may even have counted
// other renewals than this one: an expiry is then ordered after those of both, finds a higher count, and does nothing.
func (c *Countdown) Adopt(renewals uint64, age, now time.Duration) bool {
	age = min(age, c.ttl)
	if renewals != c.renewals || age <= c.Age(now) {
		return false
	}
	c.started.Store(int64(now - age))
	return true
}
