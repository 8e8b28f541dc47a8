package rubicon

import (
	"container/list"
	"strings"
	"time"

	"rubicon/coord/api"
)

const (
	// The window is how many ordinary calls a node may owe one client.
	leastWindow, firstWindow, mostWindow = 4, 128, 4096
	// lightWindow is too few calls to be the cause of slow answers.
	lightWindow = 32
	// promptRoom is the room beyond the window that is kept for the prompt lane.
	promptRoom = 512
	// queueingDelay is how much longer than twice its best a node may take before it counts as crowded.
	queueingDelay = 200 * time.Millisecond
	// restAfterCut is how long the window stays small.
	restAfterCut = 500 * time.Millisecond
)

// lane says how soon a call is sent.
type lane uint8

const (
	laneOrdinary lane = iota // within the window
	lanePrompt               // ahead of those: it frees or keeps something
	laneVital                // at once: pings, and the renewals that the client makes by itself
)

func (call *call) chooseLane() lane {
	switch r := &call.request; {
	case r.Ping, r.RenewLease != nil && call.ttl > 0:
		return laneVital
	case r.Release != nil, r.RevokeLease != nil, r.Renew != nil, r.RenewLease != nil, call.local, call.queued != nil:
		return lanePrompt
	}
	return laneOrdinary
}

// flow keeps calls back while the node has enough to do. One that ends while it is kept back costs the cluster nothing.
// All in this file needs the client's mutex.
type flow struct {
	unsent   [laneVital]list.List // of *call, oldest first
	resume   [laneVital]time.Time // the end of each lane's pause
	inFlight [laneVital + 1]int
	timer    *time.Timer // for the end of a pause

	window   float64
	best     time.Duration // what an answer takes without a crowd
	lastCut  time.Time
	refusals int // rounds in a row
}

// dispatch sends a call, or keeps it back until its turn.
func (c *Client) dispatch(call *call, now time.Time) {
	f := &c.flow
	call.lane = call.chooseLane()
	switch {
	case c.session == nil: // adopt takes it up
	case call.lane == laneVital, f.unsent[call.lane].Len() == 0 && f.hasRoom(call.lane, now):
		c.send(call, now)
	default:
		call.place = f.unsent[call.lane].PushBack(call)
	}
}

func (f *flow) hasRoom(l lane, now time.Time) bool {
	room := int(f.window)
	if l == lanePrompt {
		room += promptRoom
	}
	return f.inFlight[l] < room && !now.Before(f.resume[l])
}

// sendMore sends the calls that there is room for.
func (c *Client) sendMore(now time.Time) {
	f := &c.flow
	for _, l := range [...]lane{lanePrompt, laneOrdinary} {
		for c.session != nil && f.unsent[l].Len() > 0 && f.hasRoom(l, now) {
			next := f.unsent[l].Front().Value.(*call)
			// In a long line, the oldest would each be sent just in time to be withdrawn.
			if l == laneOrdinary && !next.deadline.IsZero() && now.Sub(next.began.steady) > next.deadline.Sub(now) {
				next = f.unsent[l].Back().Value.(*call)
			}
			f.remove(next)
			if next.ctx != nil && next.ctx.Err() != nil {
				c.abandon(next, next.ctx.Err())
			} else {
				c.send(next, now)
			}
		}
	}
}

func (f *flow) remove(call *call) {
	if call.place != nil {
		f.unsent[call.lane].Remove(call.place)
		call.place = nil
	}
}

// observe fits the window to the time that an ordinary call's answer took.
func (f *flow) observe(call *call, now time.Time) {
	took := now.Sub(call.sent)
	f.refusals = 0
	if f.best == 0 || took < f.best || call.ahead < lightWindow {
		f.best = took
	}
	switch {
	case took > 2*f.best+queueingDelay:
		f.cut(call.sent, now, lightWindow)
	case f.unsent[laneOrdinary].Len() == 0, now.Sub(f.lastCut) < restAfterCut:
	case f.lastCut.IsZero():
		f.window = min(f.window+1, mostWindow)
	default:
		f.window = min(f.window+1.0/8, mostWindow)
	}
}

// cut halves the window, once for all the calls that were under way together, and reports whether it did.
func (f *flow) cut(sent, now time.Time, least float64) bool {
	if sent.Before(f.lastCut) {
		return false
	}
	f.window, f.lastCut = max(f.window/2, min(least, f.window)), now
	return true
}

// isShedding tells a node that has too much to do from a limit on a lock or a lease, which has the same code.
func isShedding(err *Error) bool {
	return err.Code == api.CodeTooMany && (strings.Contains(err.Message, "slow down") || strings.Contains(err.Message, "unanswered calls"))
}

// backOff pauses the lane of a call that the node had no room for, and puts the call back in line.
func (c *Client) backOff(call *call, refusal *Error, now time.Time) {
	f := &c.flow
	if f.cut(call.sent, now, leastWindow) {
		f.refusals++
	}
	if !now.Before(f.resume[call.lane]) {
		f.resume[call.lane] = now.Add(backoff(max(f.refusals, 1)))
		c.resumeLater(now)
	}
	if call.finished {
		c.forget(call)
		return
	}
	c.recall(call)
	call.shed = refusal
	c.dispatch(call, now)
}

// resumeLater sets the timer for the first pause to end.
func (c *Client) resumeLater(now time.Time) {
	f := &c.flow
	var first time.Duration
	for _, at := range f.resume {
		if left := at.Sub(now); left > 0 && (first == 0 || left < first) {
			first = left
		}
	}
	switch {
	case first == 0:
	case f.timer != nil:
		f.timer.Reset(first)
	default:
		f.timer = time.AfterFunc(first, func() {
			c.mu.Lock()
			defer c.mu.Unlock()
			now := time.Now()
			c.sendMore(now)
			c.resumeLater(now)
		})
	}
}
