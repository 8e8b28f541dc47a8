package rubicon

import (
	"cmp"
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
	calmInterval  = quietWhileNeeded
	alertInterval = 100 * time.Millisecond

	// shortStay is how long a session has to last for the next search to begin without a pause.
	shortStay = time.Second
)

// failover is what a client needs to find a node, and to know when to leave it. All in this file but inspect and
// runSearch needs the client's mutex.
type failover struct {
	pace         pace // of pings, which tell whether a node is there
	work         pace // of calls, which also wait for disks and peers
	lastHeard    time.Time
	scouting     bool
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
	found, err := race(ctx, c.endpoints.ranked(), c.openSession, (*session).hangUp)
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

// adopt moves all calls to a new session, lane by lane in the order in which they were made.
func (c *Client) adopt(s *session) {
	if c.session != nil {
		c.failover.pace.strikes++
		c.failover.work.strikes++
		c.evictWatches(nil)
		c.leaveSession()
	} else {
		c.evictWatches(s.endpoint)
	}
	now := time.Now()
	c.session, s.adopted, s.compared, s.quietSince = s, now, now, now
	c.failover.lastHeard = now // it has answered a ping
	c.flow.window = min(c.flow.window, firstWindow)
	c.failover.pace.expect(s.roundTrip)
	c.workers.Go(func() { c.read(s) })
	c.workers.Go(func() { c.write(s) })
	calls := slices.SortedFunc(maps.Values(c.calls), func(a, b *call) int {
		return cmp.Or(cmp.Compare(b.chooseLane(), a.chooseLane()), cmp.Compare(a.request.ID, b.request.ID))
	})
	for _, call := range calls {
		if call.ctx != nil && call.ctx.Err() != nil {
			c.abandon(call, call.ctx.Err())
		} else {
			c.dispatch(call, now)
		}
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
		c.failover.work.observe(now.Sub(call.sent))
		if call.lane == laneOrdinary {
			c.flow.observe(call, now)
		}
	}
	c.session.stalledSince, c.failover.lastProgress = now, now
	c.acquit(c.session)
}

// noteLife records an answer that shows that the node is there, and does not think itself cut off.
func (c *Client) noteLife(call *call, now time.Time) {
	c.session.quietSince, c.failover.lastHeard = now, now
	if call.request.Ping {
		c.failover.pace.observe(now.Sub(call.sent))
		if now.Sub(c.session.stalledSince) < c.failover.work.stall() {
			c.acquit(c.session)
		}
	}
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
	if s := c.session; s != nil && s.moving.Swap(false) {
		s.quietSince, s.stalledSince, f.lastHeard = now.steady, now.steady, now.steady
	}
	patience := c.reviewCalls(now.steady)
	switch {
	case c.session != nil:
		c.sendMore(now.steady)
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

// reviewCalls ends the calls that are out of time, and has an overdue renewal tried elsewhere. It returns how
// long the node may stay silent: however slow it has been, not so long that a lease runs out.
func (c *Client) reviewCalls(now time.Time) (patience time.Duration) {
	patience = c.failover.pace.patience()
	for _, call := range c.calls {
		switch {
		case call.finished:
		case c.outOfTime(call, now):
			c.giveUp(call)
		case call.ttl > 0:
			allowed := max(call.ttl/4, leastPatience)
			patience = min(patience, allowed)
			if call.lane == laneVital && call.urgent && !call.scouted && now.Sub(call.sent) > allowed {
				c.scout(c.session, call)
			}
		}
	}
	return patience
}

// examine tests a quiet session, and gives up on one that is silent or gets nothing done. It returns when to look again.
func (c *Client) examine(s *session, now time.Time, patience time.Duration) time.Duration {
	f := &c.failover
	if s.ping == nil || s.ping.finished {
		if left := c.quietAllowed(s) - now.Sub(s.quietSince); left <= 0 {
			s.ping, s.quietSince = &call{request: api.SessionRequest{Ping: true}, local: true}, now
			c.start(s.ping)
		} else if s.owed == 0 {
			c.acquit(s)
			return left
		}
	}
	quiet, stalled := now.Sub(s.quietSince), now.Sub(s.stalledSince)
	why, hopeless := errSilent, quiet > f.pace.limit()
	switch pinging := s.ping != nil && !s.ping.finished; {
	case pinging && quiet >= patience:
	case stalled >= f.work.stall():
		why, hopeless = errStalled, stalled > 2*longestCall
	default:
		c.acquit(s)
		switch {
		case c.flow.inFlight[laneVital] > 1, !pinging && c.flow.inFlight[laneVital] > 0: // a renewal may fall overdue
			return alertInterval
		case pinging:
			return patience - quiet
		}
		return c.quietAllowed(s) - quiet
	}
	switch {
	case hopeless:
		c.evictWatches(nil)
		c.dropSession(s, why)
	case f.search == nil:
		// The session stays until there is a better one, and for good if it answers first.
		s.endpoint.failed(why)
		c.seek()
	}
	return alertInterval
}

func (c *Client) quietAllowed(s *session) time.Duration {
	if s.owed+s.waiting+len(c.watches)+len(c.keepers) > 0 {
		return quietWhileNeeded
	}
	return quietWhileIdle
}
