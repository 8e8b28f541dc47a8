package rubicon

import (
	"net/http"
	"net/url"
	"sync/atomic"
	"time"
)

const FirstWindow, HedgeDelay = firstWindow, hedgeDelay

// Remembered counts the calls, leases, holds and watches that the client keeps track of.
func (c *Client) Remembered() int {
	c.mu.Lock()
	defer c.mu.Unlock()
	return len(c.calls) + len(c.keepers) + len(c.holds.byKey) + len(c.watches)
}

// SkewWallClock returns an offset, in nanoseconds, that is added to the wall clock of a client that is not yet in use.
func (c *Client) SkewWallClock() *atomic.Int64 {
	offset := new(atomic.Int64)
	c.now = func() instant {
		now := systemTime()
		now.wall += offset.Load()
		return now
	}
	return offset
}

// UseProxy stands in for the environment, which is read only once and never applies to loopback.
func (c *Client) UseProxy(proxy *url.URL) { c.transport.proxy = http.ProxyURL(proxy) }

// Recollect makes the client believe that answers take so long.
func (c *Client) Recollect(usual time.Duration) {
	c.mu.Lock()
	defer c.mu.Unlock()
	c.failover.pace.mean = usual
}

// AwaitAllEndpoints has a new client hear every endpoint's cluster, however slow the machine.
func (c *Client) AwaitAllEndpoints() { c.identity.firstSurvey = time.Hour }
