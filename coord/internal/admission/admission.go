// Package admission decides when a node starts its clients' calls, and which it refuses under overload.
//
// Few calls are under way at once, so every queue further down, here and at the peers, stays short, and a renewal
// never stands behind much. The rest wait here, where they cost nothing and can still be dropped. A call is refused only
// after it has waited: a burst is thus served, and a caller that asks again at once cannot do so often.
//
// A Control has no clock or goroutine, and only the node's loop uses it.
package admission

import (
	"container/list"
	"math"
	"time"

	"rubicon/coord/api"
)

// Class says which calls a call may have to wait behind: only those of its own.
type Class uint8

// The classes.
const (
	Ordinary   Class = iota
	Check            // what a holder or a waiter asks after moving to another node
	Withdrawal       // a release that undoes a wait. A crowd of impatient callers must not hold up those who free a lock
	Release
	Renewal  // never waits, or the expiry could overtake it
	KeyWrite // from here on, a class that is overloaded changes nothing for locks
	KeyRead
	classCount
)

func (c Class) onKeys() bool { return c >= KeyWrite }

const (
	// windowPerSecond widens the window with the time that disks and links take, in which calls cost the node nothing.
	windowPerSecond = 6000
	// delaysOfPatience allows for two decisions of a few syncs each.
	delaysOfPatience = 6
	// After a call is lost, the newest go first for this long. The oldest would be lost too, once started.
	newestFirstFor = 100 * time.Millisecond
	// bytesUnderWay keeps the journal's batches and the links' queues short, since renewals share them.
	bytesUnderWay = 4 << 20
	bytesWaiting  = 64 << 20
	pollInterval  = 10 * time.Millisecond
)

// Work is a call. Exactly one of its methods is called, unless it leaves first.
type Work interface {
	Start(waited time.Duration)
	Refuse()
}

// Ticket is the place of one call. Its owner sets the exported fields.
type Ticket struct {
	Work  Work
	Class Class
	// Lock is the name in whose queue the call may come to stand, if any.
	Lock string
	// Brief says that its wait for the lock may end within api.CrowdWait.
	Brief bool
	// Bytes is the size of a KeyWrite.
	Bytes int

	arrived      time.Duration
	queue        *list.List // where it waits
	place        *list.Element
	underWay     bool
	crowd        *crowd        // counts it, or holds it back
	placeInCrowd *list.Element // while it is held back
}

// Waiting reports whether the call has entered, and neither started nor left.
func (t *Ticket) Waiting() bool { return t.queue != nil }

func (t *Ticket) waitIn(queue *list.List) { t.queue, t.place = queue, queue.PushBack(t) }

func (t *Ticket) stopWaiting() {
	t.queue.Remove(t.place)
	t.queue, t.place = nil, nil
	if t.placeInCrowd != nil {
		t.crowd.held.Remove(t.placeInCrowd)
		t.crowd, t.placeInCrowd = nil, nil
	}
}

func ticketAt(place *list.Element) *Ticket { return place.Value.(*Ticket) }

// gate is the window and the queue of one class.
type gate struct {
	waiting    list.List
	underWay   int
	started    int // in this turn: a call that is answered at once has still taken the loop's time
	progressAt time.Duration

	bytes, bytesWaiting int
	newestFirstUntil    time.Duration
}

func (g *gate) hasRoom(window int) bool {
	return g.underWay < window && g.started < window && g.bytes < bytesUnderWay
}

// Control admits the calls of one node. The zero value is ready.
type Control struct {
	now    time.Duration
	delay  time.Duration
	gates  [classCount]gate
	crowds crowds
}

// SetTime starts a turn of the loop. delay is what disks and links add to a decision.
func (c *Control) SetTime(now, delay time.Duration) {
	c.crowds.forgive(now - c.now)
	c.now, c.delay = now, delay
}

func (c *Control) window() int {
	return min(api.MinCallsUnderWay+int(c.delay.Seconds()*windowPerSecond), api.MaxCallsUnderWay)
}

// patience is how long new work may wait. A slow disk or a distant majority is no overload, and neither is a
// standstill, as when a disk has only just turned slow.
func (c *Control) patience(g *gate) time.Duration {
	patience := api.BurstWait
	if c.crowds.wasteful() {
		patience = api.OverloadWait
	}
	if g.underWay > 0 {
		patience = max(patience, 2*(c.now-g.progressAt))
	}
	return min(patience+delaysOfPatience*c.delay, api.MaxAdmissionWait)
}

// Enter starts a call now or in a later turn, or refuses it then. Leave must follow a start.
func (c *Control) Enter(t *Ticket) {
	t.arrived = c.now
	g := &c.gates[t.Class]
	switch {
	case (g.waiting.Len() == 0 || c.crowds.wasteful()) && c.crowds.holdBack(t, c.now):
	case t.Class == Renewal || g.waiting.Len() == 0 && g.hasRoom(c.window()):
		c.start(t)
	default:
		t.waitIn(&g.waiting)
		g.bytesWaiting += t.Bytes
		c.noteBusy(t)
	}
}

func (c *Control) noteBusy(t *Ticket) {
	if !t.Class.onKeys() {
		c.crowds.noteBusy(c.now)
	}
}

func (c *Control) start(t *Ticket) {
	g := &c.gates[t.Class]
	if g.underWay == 0 {
		g.progressAt = c.now
	}
	g.underWay++
	g.started++
	g.bytes += t.Bytes
	t.underWay = true
	c.crowds.join(t)
	t.Work.Start(c.now - t.arrived)
}

// Rest says that a started call needs no work for now, as when it stands in a lock's queue.
func (c *Control) Rest(t *Ticket) {
	if !t.underWay {
		return
	}
	t.underWay = false
	g := &c.gates[t.Class]
	g.underWay--
	g.bytes -= t.Bytes
	g.progressAt = c.now
}

// Leave ends a call, started or not. inVain says that it waited, here or for a lock, and got nothing. Leave calls no
// Work, and may be repeated.
func (c *Control) Leave(t *Ticket, inVain bool) {
	if t.Waiting() {
		t.stopWaiting()
		g := &c.gates[Ordinary]
		if t.Class.onKeys() {
			g = &c.gates[t.Class]
		}
		g.bytesWaiting -= t.Bytes
		g.newestFirstUntil = c.now + newestFirstFor
	}
	c.Rest(t)
	c.crowds.leave(t)
	if inVain && !t.Class.onKeys() {
		c.crowds.noteWaste(c.now)
	}
}

// EndTurn starts and refuses what is due, and returns the time by which it wants another turn.
func (c *Control) EndTurn() (next time.Duration) {
	ordinary := &c.gates[Ordinary]
	next = math.MaxInt64
	for _, class := range [...]Class{Release, Withdrawal, Check} {
		next = min(next, c.serve(&c.gates[class]))
		c.shed(&c.gates[class].waiting, api.MaxAdmissionWait)
	}

	c.serveHeld(ordinary)
	for _, g := range [...]*gate{ordinary, &c.gates[KeyWrite], &c.gates[KeyRead]} {
		next = min(next, c.serve(g))
		c.shed(&g.waiting, c.patience(g))
	}
	if c.crowds.held.Len() > 0 {
		next = min(next, c.now+pollInterval)
	}
	return next
}

// serveHeld ends the wait of calls that have been held back for long enough. Unless many give up, they join their
// locks' queues after all.
func (c *Control) serveHeld(g *gate) {
	cs := &c.crowds
	if cs.resume(c.start); cs.wasteful() {
		c.shed(&cs.held, c.patience(g))
		return
	}
	for cs.held.Len() > 0 && g.hasRoom(c.window()) {
		t := ticketAt(cs.held.Front())
		if cs.keepShort(c.now) && c.now-t.arrived < api.CrowdWait {
			break
		}
		t.stopWaiting()
		c.start(t)
	}
	c.shed(&cs.held, api.MaxAdmissionWait)
}

func (c *Control) serve(g *gate) (next time.Duration) {
	newestFirst := c.now < g.newestFirstUntil
	for g.waiting.Len() > 0 && g.hasRoom(c.window()) {
		t := ticketAt(g.waiting.Front())
		if newestFirst {
			t = ticketAt(g.waiting.Back())
		}
		g.bytesWaiting -= t.Bytes
		if t.stopWaiting(); !c.crowds.holdBack(t, c.now) {
			c.start(t)
		}
	}
	g.started = 0
	switch {
	case g.waiting.Len() == 0:
		return math.MaxInt64
	case g.hasRoom(c.window()):
		return c.now
	default:
		return c.now + pollInterval
	}
}

func (c *Control) shed(queue *list.List, patience time.Duration) {
	for queue.Len() > 0 {
		t := ticketAt(queue.Front())
		if c.now-t.arrived < patience && queue.Len() <= api.MaxCallsWaiting && c.gates[t.Class].bytesWaiting <= bytesWaiting {
			return
		}
		c.noteBusy(t)
		c.Leave(t, true)
		t.Work.Refuse()
	}
}
