package rubicon

import (
	"context"
	"maps"
	"slices"
	"time"

	"rubicon/coord/api"
)

const (
	// How long a session may be quiet before it is tested, by what depends on it.
	quietWhileNeeded = 300 * time.Millisecond // for a hold, a wait or a watch
	quietWhileIdle   = 5 * time.Second        // only keeps proxies from closing it

	// The pause between two inspections, when all is well and when it is not.
	calmInterval  = leastPatience
	alertInterval = 100 * time.Millisecond

	// shortStay is how long a session has to last for the next search to begin without a pause.
	shortStay = time.Second
)

// failover is what a client needs to find a node, and to know when to leave it. All in this file but inspect and
// runSearch needs the client's mutex.
type failover struct {
	pace         pace
	lastProgress time.Time
	search       *search // nil unless one is under way
	shortStays   int     // in a row

	timer     *time.Timer // for the next inspection
	due       time.Time   // when that is; zero if there is none
	inspected instant
	excused   bool // the last inspection came late, and judged nobody
}

type search struct{ cancel context.CancelFunc }

func (f *failover) endSearch() {
	if f.search != nil {
		f.search.cancel()
		f.search = nil
	}
}

func (f *failover) stop() {
	f.endSearch()
	if f.timer != nil {
		f.timer.Stop()
	}
	f.due = time.Time{}
}

// seek starts the search for a node, unless one is under way.
func (c *Client) seek() {
	f := &c.failover
	if f.search != nil || c.stopped {
		return
	}
	ctx, cancel := context.WithCancel(context.Background())
	s := &search{cancel: cancel}
	f.search = s
	pause := backoff(f.shortStays - len(c.endpoints)) // each node gets one turn at full speed
	c.workers.Go(func() { c.runSearch(ctx, s, pause) })
	if f.due.IsZero() {
		f.inspected = c.now()
		c.inspectIn(alertInterval)
	}
}

func (c *Client) runSearch(ctx context.Context, s *search, pause time.Duration) {
	if !sleep(ctx, pause) {
		return
	}
	found, err := race(ctx, c.endpoints.ranked(), c.transport.openSession, (*session).hangUp)
	c.mu.Lock()
	defer c.mu.Unlock()
	if c.failover.search != s {
		if err == nil {
			found.hangUp()
		}
		return
	}
	c.failover.endSearch()
	if err == nil {
		c.adopt(found)
		return
	}
	c.failover.shortStays++
	for _, call := range c.calls {
		if call.sent.IsZero() && (isRefusal(err) || call.queued == nil && !call.cleanup) {
			c.abandon(call, err)
		}
	}
}

// adopt moves all calls to a new session, in the order in which they were made.
func (c *Client) adopt(s *session) {
	if c.session != nil {
		c.failover.pace.strikes++
		c.evictWatches(nil)
		c.leaveSession()
	} else {
		c.evictWatches(s.endpoint)
	}
	now := time.Now()
	c.session, s.adopted, s.compared, s.quietSince = s, now, now, now
	c.failover.pace.expect(s.roundTrip)
	c.workers.Go(func() { c.read(s) })
	c.workers.Go(func() { c.write(s) })
	for _, id := range slices.Sorted(maps.Keys(c.calls)) {
		c.send(c.calls[id], now)
	}
	c.recheckAll()
}

// dropSession leaves a session that has failed, if it is still the present one, and looks for another.
func (c *Client) dropSession(s *session, why error) {
	if c.session != s {
		return
	}
	s.endpoint.failed(why)
	if time.Since(s.adopted) < shortStay {
		c.failover.shortStays++
	} else {
		c.failover.shortStays = 0
	}
	c.leaveSession()
	if c.needsSession() {
		c.seek()
	}
}

func (c *Client) leaveSession() {
	s := c.session
	if s == nil {
		return
	}
	var local []*call
	for id, call := range c.calls {
		if !call.finished && !call.sent.IsZero() && call.retry != nil {
			call.uncertain = true
		}
		c.recall(call)
		if call.finished {
			delete(c.calls, id)
		} else if call.local {
			local = append(local, call)
		}
	}
	c.session = nil
	c.holds.era++
	s.hangUp()
	close(s.wake)
	for _, call := range local {
		c.abandon(call, ErrUnavailable)
	}
}

func (c *Client) needsSession() bool {
	return len(c.calls)+len(c.keepers)+len(c.watches) > 0
}

// noteProgress records an answer that shows that the node is in touch with a majority.
func (c *Client) noteProgress(call *call, now time.Time) {
	if call.urgent {
		c.failover.pace.observe(now.Sub(call.sent))
	}
	c.session.quietSince, c.failover.lastProgress = now, now
	c.acquit(c.session)
}

// acquit calls off the search for a better node than that of the present session.
func (c *Client) acquit(s *session) {
	if c.failover.search != nil {
		c.failover.endSearch()
		s.endpoint.failure.Store(nil)
	}
}

func (c *Client) inspectIn(pause time.Duration) {
	f := &c.failover
	f.due = time.Now().Add(pause)
	if f.timer == nil {
		f.timer = time.AfterFunc(pause, c.inspect)
	} else {
		f.timer.Reset(pause)
	}
}

// inspect does all that depends on time passing, but for renewals. Its timer never sleeps for longer than a node may
// take over an answer, so a call does not have to set one.
func (c *Client) inspect() {
	c.mu.Lock()
	defer c.mu.Unlock()
	f := &c.failover
	if c.stopped {
		return
	}
	now := c.now()
	if now.since(f.inspected)-now.steady.Sub(f.inspected.steady) > time.Millisecond {
		for k := range c.keepers { // the machine was suspended, and their timers with it
			k.tend()
		}
	}
	f.inspected = now
	// If this process was held up, the answers that it misses may be waiting to be read.
	if f.excused = !f.excused && now.steady.Sub(f.due) > alertInterval; f.excused {
		c.inspectIn(alertInterval)
		return
	}
	patience := c.reviewCalls(now.steady)
	switch {
	case c.session != nil:
		c.recheckSome()
		c.lookNearer(c.session, now.steady)
		c.inspectIn(min(c.examine(c.session, now.steady, patience), calmInterval))
	case c.needsSession():
		c.seek()
		c.inspectIn(alertInterval)
	default:
		f.stop()
	}
}

// reviewCalls ends the calls that are out of time, and sends again those that the node had no room for. It returns how
// long the node may stay silent: however slow it has been, not so long that a lease runs out.
func (c *Client) reviewCalls(now time.Time) (patience time.Duration) {
	patience = c.failover.pace.patience()
	for _, call := range c.calls {
		switch {
		case call.finished:
		case c.outOfTime(call, now):
			c.giveUp(call)
		case call.sent.IsZero() && c.session != nil:
			c.send(call, now)
		case call.ttl > 0:
			patience = min(patience, max(call.ttl/4, leastPatience))
		}
	}
	return patience
}

// examine tests a quiet session and gives up on a silent one. It returns when to look again.
func (c *Client) examine(s *session, now time.Time, patience time.Duration) time.Duration {
	f := &c.failover
	quiet := now.Sub(s.quietSince)
	if s.owed == 0 {
		c.acquit(s)
		f.pace.strikes = 0
		if left := c.quietAllowed(s) - quiet; left > 0 {
			return left
		}
		c.start(&call{request: api.SessionRequest{Ping: true}, local: true})
		return c.quietAllowed(s)
	}
	switch {
	case quiet < patience:
		c.acquit(s)
		return min(patience-quiet, c.quietAllowed(s))
	case quiet > f.pace.limit():
		c.evictWatches(nil)
		c.dropSession(s, errSilent)
	case f.search == nil:
		// The session stays until there is a better one, and for good if it answers first.
		s.endpoint.failed(errSilent)
		c.seek()
	}
	return alertInterval
}

func (c *Client) quietAllowed(s *session) time.Duration {
	if s.waiting+len(c.watches)+len(c.keepers) > 0 {
		return quietWhileNeeded
	}
	return quietWhileIdle
}
