package rubicon

import (
	"context"
	"slices"
	"time"

	"rubicon/coord/api"
)

// scout repeats an overdue renewal at another node, and leaves the first copy on its way. A node with a hung disk
// answers pings just as one in a slow cluster does, so only a comparison shows whether a move would help. It needs
// the mutex.
func (c *Client) scout(slow *session, renewal *call) {
	others := slices.DeleteFunc(c.endpoints.ranked(), func(e *endpoint) bool { return e == slow.endpoint })
	if len(others) == 0 || c.failover.scouting {
		return
	}
	c.failover.scouting, renewal.scouted = true, true
	request, firstSent := renewLeaseCall(renewal.request.RenewLease.Lease).request, renewal.sent
	request.RenewLease.Attempt = 1
	limit := min(renewal.ttl/2, longestCall)
	c.workers.Go(func() {
		ctx, cancel := context.WithTimeout(c.open, limit)
		defer cancel()
		var answer api.SessionMessage
		found, err := race(ctx, others, c.openSession, (*session).hangUp)
		began := c.now()
		if err == nil {
			answer, err = found.ask(ctx, request)
		}
		c.mu.Lock()
		defer c.mu.Unlock()
		c.failover.scouting = false
		won := err == nil && answer.Lease != nil && !renewal.finished
		if won {
			renewal.began, renewal.answer = began, answer
			c.abandon(renewal, nil)
		}
		switch {
		case won && c.session == slow && time.Since(began.steady) < time.Since(firstSent)/3:
			slow.endpoint.failed(errStalled)
			c.failover.endSearch()
			c.adopt(found)
		case found != nil:
			if err != nil && c.open.Err() == nil {
				found.endpoint.failed(errStalled) // the next scout tries another
			}
			found.hangUp()
		}
	})
}
