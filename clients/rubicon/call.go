package rubicon

import (
	"container/list"
	"context"
	"crypto/rand"
	"time"

	"rubicon/coord/api"
)

// longestCall bounds a call without a deadline that gets no answer from a node that is alive.
const longestCall = 30 * time.Second

// call is one request, which is sent to one node after another until one of them answers it. Its fields are guarded
// by the client's mutex until it is finished.
type call struct {
	request api.SessionRequest
	retry   *api.Retry // within request; nil for a read
	began   instant    // no copy was sent before this

	ctx      context.Context // its caller's, if it ends with that
	deadline time.Time       // of ctx

	// Its owner either waits for signals, or has then called with the mutex held.
	signals chan signal
	then    func(*call)

	local     bool      // it is about the present session, and is not sent to another
	cleanup   bool      // it undoes something for a caller who has left, so it outlasts outages and delays Close
	unlock    bool      // if it fails, a cleanup takes over
	waitUntil time.Time // the end of an acquire's wait, if that is bounded and not zero
	// ttl is that of a lease which runs down while the call is with a silent node, or zero.
	ttl time.Duration

	lane    lane
	place   *list.Element // among those that are kept back
	ahead   int           // how many of its lane were in flight when it was sent
	shed    *Error        // the answer to its last attempt, if the node had no room
	scouted bool

	sent      time.Time // when it went to the present session; zero if it has not
	urgent    bool      // that session owes a prompt answer
	era       uint64    // of the hold table, when it was last sent
	queued    *Queued   // the first notice that it waits
	uncertain bool      // a copy that was never answered may take effect
	finished  bool

	answer api.SessionMessage
	err    error
	undo   *call // the cleanup that its failure started
}

type signal uint8

const (
	signalQueued signal = iota
	signalFinished
)

func newRetry() api.Retry { return api.Retry{Request: rand.Text()} }

// do is run for a user's own request: if that is interrupted and may have taken effect, the error says both.
func (c *Client) do(ctx context.Context, call *call) error {
	err := c.run(ctx, call)
	if err != nil && call.uncertain && codeOf(err) == "" {
		return inDoubt(err)
	}
	return err
}

// run starts a call and waits for its end.
func (c *Client) run(ctx context.Context, call *call) error {
	if err := c.begin(ctx, call); err != nil {
		return err
	}
	c.await(ctx, call)
	return call.err
}

// begin starts a call for a caller who will wait for its signals.
func (c *Client) begin(ctx context.Context, call *call) error {
	if err := ctx.Err(); err != nil {
		return err
	}
	call.ctx, call.signals = ctx, make(chan signal, 2)
	call.deadline, _ = ctx.Deadline()
	c.mu.Lock()
	defer c.mu.Unlock()
	c.start(call)
	return nil
}

// await waits for the next signal of a call, and abandons the call if ctx ends first.
func (c *Client) await(ctx context.Context, call *call) signal {
	select {
	case s := <-call.signals:
		return s
	case <-ctx.Done():
		c.mu.Lock()
		defer c.mu.Unlock()
		if call.queued != nil && !call.finished && isPast(call.deadline) && c.session != nil && c.session.waiting > lightWindow {
			c.flow.cut(call.sent, time.Now(), leastWindow) // a crowd joins queues faster than they move
		}
		c.abandon(call, ctx.Err())
		return signalFinished
	}
}

func isPast(deadline time.Time) bool { return !deadline.IsZero() && !time.Now().Before(deadline) }

// start sends a call, or keeps it until there is a session with room. From here on, the methods in this file need the mutex.
func (c *Client) start(call *call) {
	call.began = c.now()
	if call.cleanup {
		c.cleanups++
	}
	if c.stopped || c.open.Err() != nil && !call.cleanup {
		c.finish(call, ErrClosed)
		return
	}
	c.lastID++
	call.request.ID = c.lastID
	c.calls[c.lastID] = call
	if c.session == nil {
		c.seek()
		return
	}
	c.dispatch(call, call.began.steady)
}

// send puts the next attempt of a call on the present session.
func (c *Client) send(call *call, now time.Time) {
	if call.retry != nil {
		call.retry.Attempt++
	}
	if !call.waitUntil.IsZero() {
		// Never zero, which would turn a place in the queue into a mere try.
		call.request.Acquire.Wait = api.Wait(max(call.waitUntil.Sub(now), time.Millisecond))
	}
	if err := c.session.enqueue(&call.request); err != nil {
		c.abandon(call, err)
		return
	}
	call.sent, call.urgent, call.era = now, true, c.holds.era
	call.ahead, call.shed = c.flow.inFlight[call.lane], nil
	c.flow.inFlight[call.lane]++
	if c.session.owed == 0 {
		c.session.quietSince, c.session.stalledSince = now, now
	}
	c.session.owed++
}

// abandon ends a call that has no answer. If the session owes one, the call stays on the books: callers with short
// deadlines must not hide that a node has gone silent.
func (c *Client) abandon(call *call, err error) {
	if call.finished {
		return
	}
	if !call.sent.IsZero() && call.retry != nil {
		call.uncertain = true
	}
	if !call.urgent {
		c.forget(call)
	}
	c.finish(call, err)
}

// forget takes a call off the books, after which answers to it are ignored.
func (c *Client) forget(call *call) {
	delete(c.calls, call.request.ID)
	c.recall(call)
}

// recall notes that the present session no longer has the call.
func (c *Client) recall(call *call) {
	c.flow.remove(call)
	switch {
	case call.urgent:
		c.session.owed--
		c.flow.inFlight[call.lane]--
	case !call.sent.IsZero():
		c.session.waiting--
	}
	call.sent, call.urgent = time.Time{}, false
}

func (c *Client) finish(call *call, err error) {
	call.finished, call.err = true, err
	if err != nil {
		call.undo = c.cleanUpAfter(call)
	}
	if call.cleanup {
		if c.cleanups--; c.cleanups == 0 && c.tidy != nil {
			close(c.tidy)
			c.tidy = nil
		}
	}
	if call.then != nil {
		call.then(call)
	}
	if call.signals != nil {
		call.signals <- signalFinished
	}
}

// cleanUpAfter makes sure that a failed call leaves no lock behind. Even a plain "busy" needs this if an earlier copy
// is unaccounted for, since a paused node may yet wake up and propose it.
func (c *Client) cleanUpAfter(failed *call) *call {
	switch {
	case failed.request.Acquire != nil && failed.uncertain:
		return c.cleanUp(withdrawal(failed.request.Acquire))
	case failed.unlock && !isRefusal(failed.err):
		return c.cleanUp(*failed.request.Release)
	}
	return nil
}

// withdrawal is the release that undoes an acquire, whether that waits, holds or has yet to arrive.
func withdrawal(acquire *api.AcquireRequest) api.ReleaseRequest {
	return api.ReleaseRequest{Name: acquire.Name, Names: acquire.Names, Retry: api.Retry{Request: acquire.Request}}
}

// cleanUp sends a release that nobody has to wait for.
func (c *Client) cleanUp(release api.ReleaseRequest) *call {
	call := releaseCall(&release)
	call.cleanup, call.signals = true, make(chan signal, 1)
	c.start(call)
	return call
}

func releaseCall(release *api.ReleaseRequest) *call {
	return &call{request: api.SessionRequest{Release: release}, retry: &release.Retry}
}

// outOfTime reports whether to stop trying to get a call answered.
func (c *Client) outOfTime(call *call, now time.Time) bool {
	from := call.began.steady
	if call.queued != nil {
		if call.waitUntil.IsZero() {
			return false
		}
		from = call.waitUntil
	}
	age, limit := now.Sub(from), c.failover.pace.limit()
	switch {
	case call.cleanup: // its lock may be on a lease that this client goes on renewing
		return age > api.MaxTTL
	case age <= limit:
		return false
	case now.Sub(c.failover.lastHeard) > limit:
		return true
	case !call.deadline.IsZero(): // a node is alive, and the caller has said how long to wait
		return false
	default: // a call that is kept back has time while the line moves
		return age > longestCall && (call.place == nil || now.Sub(c.failover.lastProgress) > longestCall)
	}
}

// giveUp ends a call that is out of time.
func (c *Client) giveUp(call *call) {
	if call.shed != nil && !call.uncertain {
		c.abandon(call, call.shed)
		return
	}
	c.abandon(call, c.endpoints.outage(call.uncertain || call.retry != nil && !call.sent.IsZero()))
}
