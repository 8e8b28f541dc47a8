package rubicon

import (
	"context"
	"slices"
	"time"
)

const (
	// farAway is the round trip from which another node may be worth a move.
	farAway = 10 * time.Millisecond
	// nearerInterval is how often a client on a far node tries the endpoints that it was told to prefer.
	nearerInterval = 5 * time.Second
)

// lookNearer brings a client back from another site once the node at its own serves again. It needs the mutex.
func (c *Client) lookNearer(far *session, now time.Time) {
	preferred := c.endpoints[:slices.Index(c.endpoints, far.endpoint)]
	if len(preferred) == 0 || far.roundTrip < farAway || now.Sub(far.compared) < nearerInterval {
		return
	}
	far.compared = now
	c.workers.Go(func() {
		ctx, cancel := context.WithTimeout(c.open, tryTimeout)
		defer cancel()
		found, err := race(ctx, preferred, c.openSession, (*session).hangUp)
		if err != nil {
			return
		}
		c.mu.Lock()
		defer c.mu.Unlock()
		if c.session != far || found.roundTrip > far.roundTrip/2 {
			found.hangUp()
			return
		}
		c.failover.endSearch()
		c.leaveSession()
		c.adopt(found)
	})
}
