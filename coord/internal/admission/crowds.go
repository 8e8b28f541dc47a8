package admission

import (
	"container/list"
	"time"

	"rubicon/coord/api"
)

const (
	// Each call that waits in vain on a busy node adds wasteCost to a debt, which time pays off. Above debtLimit, so at
	// more than 250 such calls a second, locks' queues are kept short.
	wasteCost = 4 * time.Millisecond
	debtLimit = 2 * time.Second
	// mostDebt outlasts clients' backing off, or the queues would fill, and time out, every few seconds. Once few
	// calls are held back, the crowd has gone, and what is above twice the limit is paid off within two seconds.
	mostDebt = 30 * time.Second
	fewHeld  = 32
	// busyFor is how long a node counts as busy after a call had to wait.
	busyFor = 3 * time.Second
	// With manyWaiters, waste counts on a node that is not busy: with a connection each, they can use up its processors
	// and fill no window. On a busy node they keep queues short before any waste, which comes too late to avoid.
	manyWaiters = 1000
)

// crowds keeps the queues of locks short under overload. A lock changes hands no faster for a long queue. But each
// waiter that leaves has cost two decisions, and the one at the head is always about to leave.
type crowds struct {
	byLock  map[string]*crowd
	started int       // in all crowds
	held    list.List // of all crowds, oldest first
	freed   []*crowd  // those with room again

	debt      time.Duration
	busyUntil time.Duration
}

// crowd is this node's callers that want one lock.
type crowd struct {
	lock    string
	started int
	held    list.List
}

func (cs *crowds) noteBusy(now time.Duration) { cs.busyUntil = now + busyFor }

func (cs *crowds) noteWaste(now time.Duration) {
	if now < cs.busyUntil || cs.started+cs.held.Len() >= manyWaiters {
		cs.debt = min(cs.debt+wasteCost, mostDebt)
	}
}

func (cs *crowds) forgive(passed time.Duration) {
	if cs.held.Len() < fewHeld && cs.debt > 2*debtLimit {
		cs.debt = max(cs.debt-15*passed, 2*debtLimit)
	}
	cs.debt = max(cs.debt-passed, 0)
}

func (cs *crowds) wasteful() bool { return cs.debt > debtLimit }

func (cs *crowds) keepShort(now time.Duration) bool {
	behindOthers := cs.started + cs.held.Len() - len(cs.byLock)
	return cs.wasteful() || now < cs.busyUntil && behindOthers >= manyWaiters
}

// holdBack makes a call wait if its lock has waiters enough, or if others are held back ahead of it.
func (cs *crowds) holdBack(t *Ticket, now time.Duration) bool {
	if cs.held.Len() == 0 && !cs.keepShort(now) || t.Brief && !cs.wasteful() {
		return false
	}
	c := cs.byLock[t.Lock]
	if c == nil || c.held.Len() == 0 && (c.started < api.WaitersUnderOverload || !cs.keepShort(now)) {
		return false
	}
	t.waitIn(&cs.held)
	t.crowd, t.placeInCrowd = c, c.held.PushBack(t)
	return true
}

func (cs *crowds) join(t *Ticket) {
	if t.Lock == "" {
		return
	}
	if cs.byLock == nil {
		cs.byLock = map[string]*crowd{}
	}
	t.crowd = cs.byLock[t.Lock]
	if t.crowd == nil {
		t.crowd = &crowd{lock: t.Lock}
		cs.byLock[t.Lock] = t.crowd
	}
	t.crowd.started++
	cs.started++
}

func (cs *crowds) leave(t *Ticket) {
	c := t.crowd
	if c == nil {
		return
	}
	t.crowd = nil
	c.started--
	cs.started--
	if c.held.Len() > 0 {
		cs.freed = append(cs.freed, c)
	} else {
		cs.dropIfEmpty(c)
	}
}

func (cs *crowds) dropIfEmpty(c *crowd) {
	if c.started == 0 && cs.byLock[c.lock] == c {
		delete(cs.byLock, c.lock)
	}
}

// resume starts callers of the locks that have room: the oldest, or the newest while many give up.
func (cs *crowds) resume(start func(*Ticket)) {
	for len(cs.freed) > 0 { // a call that fails at once frees its crowd again
		c := cs.freed[0]
		cs.freed = cs.freed[1:]
		for c.started < api.WaitersUnderOverload && c.held.Len() > 0 {
			t := ticketAt(c.held.Front())
			if cs.wasteful() {
				t = ticketAt(c.held.Back())
			}
			t.stopWaiting()
			start(t)
		}
		cs.dropIfEmpty(c)
	}
}
