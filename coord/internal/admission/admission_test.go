package admission

import (
	"fmt"
	"math/rand/v2"
	"slices"
	"testing"
	"time"

	"rubicon/coord/api"
)

type call struct {
	Ticket
	starts, refusals int
	onStart          func(*call)
}

func (c *call) Refuse() { c.refusals++ }

func (c *call) Start(time.Duration) {
	if c.starts++; c.onStart != nil {
		c.onStart(c)
	}
}

type node struct {
	Control
	clock, delay time.Duration
	onStart      func(*call)
}

func (n *node) enter(count int, class Class, lock string) (calls []*call) {
	for range count {
		c := &call{onStart: n.onStart}
		c.Ticket = Ticket{Work: c, Class: class, Lock: lock}
		n.Enter(&c.Ticket)
		calls = append(calls, c)
	}
	return calls
}

func (n *node) turn(after time.Duration) (wakeAt time.Duration) {
	n.clock += after
	n.SetTime(n.clock, n.delay)
	return n.EndTurn()
}

// crawl lets time pass, in which one of the calls under way ends every 10 ms.
func (n *node) crawl(span time.Duration, underWay []*call) []*call {
	for ; span > 0; span -= 10 * time.Millisecond {
		n.Leave(&underWay[0].Ticket, false)
		underWay = underWay[1:]
		n.turn(10 * time.Millisecond)
	}
	return underWay
}

func want(t *testing.T, what string, calls []*call, started, refused int) {
	t.Helper()
	var starts, refusals int
	for _, c := range calls {
		starts, refusals = starts+c.starts, refusals+c.refusals
	}
	if starts != started || refusals != refused {
		t.Errorf("%s: %d started and %d refused, want %d and %d", what, starts, refusals, started, refused)
	}
}

const window = api.MinCallsUnderWay

func TestAClassWaitsOnlyBehindItselfAndARenewalNever(t *testing.T) {
	var n node
	for _, class := range []Class{Ordinary, Check, Withdrawal, Release} {
		want(t, "a flood", n.enter(2*window, class, ""), window, 0)
	}
	want(t, "renewals", n.enter(2*window, Renewal, ""), 2*window, 0)
}

func TestABurstIsServedInOrderAndAStandingQueueIsShed(t *testing.T) {
	var n node
	underWay, waiting := n.enter(window, Ordinary, ""), n.enter(4*window, Ordinary, "")
	n.turn(0)
	underWay = n.crawl(time.Second, underWay)
	want(t, "the first", waiting[:100], 100, 0)
	want(t, "the rest", waiting[100:], 0, 0)
	underWay = n.crawl(api.BurstWait-time.Second, underWay)
	want(t, "in the end", waiting, 150, len(waiting)-150)

	late := n.enter(window, Ordinary, "")
	underWay = n.crawl(10*time.Millisecond, underWay)
	want(t, "the newest", late[window-1:], 1, 0)
	n.crawl(api.OverloadWait, underWay)
	want(t, "under overload", late, 60, window-60)
}

func TestSlowDecisionsAloneShedNothing(t *testing.T) {
	for name, test := range map[string]struct {
		calls int
		delay time.Duration
	}{"measured": {10_000, time.Second}, "not yet measured": {2 * window, 0}} {
		n := node{delay: test.delay}
		n.turn(0)
		calls := n.enter(test.calls, Ordinary, "")
		for range 300 {
			n.turn(10 * time.Millisecond)
		}
		for _, c := range calls {
			if c.starts > 0 {
				n.Leave(&c.Ticket, false)
			}
		}
		n.turn(0)
		want(t, name, calls, test.calls, 0)
	}
}

func TestCallsThatAreAnsweredAtOnceAreSpreadOverTurns(t *testing.T) {
	var n node
	n.onStart = func(c *call) { n.Leave(&c.Ticket, false) }
	calls := n.enter(2*window, Ordinary, "")
	if next := n.turn(0); next != n.clock {
		t.Errorf("the next turn is at %v", next)
	}
	want(t, "one turn", calls, window, 0)
	n.turn(0)
	want(t, "two turns", calls, 2*window, 0)
}

func TestTheWaitingAreBoundedInNumberAndTime(t *testing.T) {
	var n node
	calls := n.enter(window+api.MaxCallsWaiting+1, Release, "")
	n.turn(0)
	want(t, "one too many", calls, window, 1)
	n.turn(api.MaxAdmissionWait)
	want(t, "at a standstill", calls, window, api.MaxCallsWaiting+1)
}

func TestQueuesAreKeptShortOnlyWhileABusyNodesWaitersGiveUp(t *testing.T) {
	var n node
	n.onStart = func(c *call) { n.Rest(&c.Ticket) }
	for range 10 {
		calls := n.enter(window, Ordinary, "hot")
		want(t, "on a node that is not busy", calls, window, 0)
		for _, c := range calls {
			n.Leave(&c.Ticket, true)
		}
		n.turn(0)
	}
	for _, c := range n.enter(window+100, Ordinary, "hot") {
		n.Leave(&c.Ticket, true)
	}
	n.turn(0)
	calls := n.enter(100, Ordinary, "hot")
	want(t, "a crowd", calls, api.WaitersUnderOverload, 0)
	want(t, "another lock", n.enter(1, Ordinary, "cold"), 1, 0)
	n.Leave(&calls[0].Ticket, false)
	n.turn(0)
	want(t, "after a grant", calls[99:], 1, 0)
	n.turn(500 * time.Millisecond)
	want(t, "once the waste has stopped", calls, 100, 0)
}

func TestThousandsOfWaitersMakeANodeBusy(t *testing.T) {
	var n node
	n.onStart = func(c *call) { n.Rest(&c.Ticket) }
	var calls []*call
	for range 8 {
		calls = append(calls, n.enter(window, Ordinary, "hot")...)
		n.turn(0)
	}
	for _, c := range calls {
		n.Leave(&c.Ticket, true)
	}
	want(t, "after they gave up", n.enter(100, Ordinary, "hot"), api.WaitersUnderOverload, 0)
	n.turn(4 * time.Second)
	want(t, "after a crowd has backed off", n.enter(10, Ordinary, "hot"), 0, 0)
	n.turn(2 * time.Second)
	want(t, "once it has gone", n.enter(10, Ordinary, "hot"), 10, 0)
}

func TestACrowdOnABusyNodeJoinsLateButWholeAndInOrder(t *testing.T) {
	var n node
	var order []*call
	n.onStart = func(c *call) { order = append(order, c); n.Rest(&c.Ticket) }
	calls := n.enter(4*manyWaiters, Ordinary, "hot")
	for range 10 {
		n.turn(time.Millisecond)
		calls = append(calls, n.enter(1, Ordinary, "hot")...)
	}
	const first = manyWaiters + 1
	want(t, "at first", calls, first, 0)
	want(t, "another lock", n.enter(1, Ordinary, "cold"), 1, 0)
	brief := &call{}
	brief.Ticket = Ticket{Work: brief, Lock: "hot", Brief: true}
	n.Enter(&brief.Ticket)
	want(t, "a brief wait", []*call{brief}, 1, 0)
	for _, c := range append(calls[:first:first], brief) {
		n.Leave(&c.Ticket, false)
	}
	n.turn(0)
	want(t, "after the grants", calls[first:], api.WaitersUnderOverload, 0)
	for range 10 {
		n.turn(api.BurstWait / 2)
	}
	if order = slices.DeleteFunc(order, func(c *call) bool { return c.Lock != "hot" }); !slices.Equal(order, calls) {
		t.Errorf("%d of %d have started, or not in order", len(order), len(calls))
	}
}

func TestWaitersForLocksOfTheirOwnAreNoCrowd(t *testing.T) {
	var n node
	n.onStart = func(c *call) { n.Rest(&c.Ticket) }
	for i := range 2 * manyWaiters {
		n.enter(1, Ordinary, fmt.Sprint(i))
	}
	for range 10 {
		n.turn(time.Millisecond)
	}
	want(t, "on a busy node", n.enter(10, Ordinary, "hot"), 10, 0)
}

func TestEachCallEndsOnceAndNothingIsLeft(t *testing.T) {
	for seed := range uint64(5) {
		var n node
		random := rand.New(rand.NewPCG(seed, 0))
		var calls []*call
		left := map[*call]bool{}
		n.onStart = func(c *call) {
			if left[c] {
				t.Fatalf("seed %d: a call was started after it had left", seed)
			}
			if random.IntN(4) == 0 {
				n.Leave(&c.Ticket, false)
			}
		}
		for range 300 {
			calls = append(calls, n.enter(random.IntN(200), Class(random.IntN(2)), []string{"", "a", "b"}[random.IntN(3)])...)
			for range min(random.IntN(150), len(calls)) {
				c := calls[random.IntN(len(calls))]
				if random.IntN(2) == 0 {
					n.Rest(&c.Ticket)
				} else {
					left[c] = true
					n.Leave(&c.Ticket, true)
				}
			}
			n.turn(time.Duration(random.IntN(30)) * time.Millisecond)
		}
		n.turn(api.MaxAdmissionWait)
		for _, c := range calls {
			if ends := c.starts + c.refusals; ends > 1 || ends == 0 && !left[c] {
				t.Fatalf("seed %d: %d starts and %d refusals", seed, c.starts, c.refusals)
			}
			n.Leave(&c.Ticket, false)
		}
		n.turn(0)
		if len(n.crowds.byLock)+n.crowds.started+n.gates[Ordinary].underWay+n.gates[Check].underWay != 0 {
			t.Errorf("seed %d: left are %v and %+v", seed, n.crowds.byLock, n.gates)
		}
	}
}
