package sim

import (
	"slices"
	"time"
)

// lasting raises the count of a fault, and lowers it again after a while.
func (w *world) lasting(span time.Duration, change func(by int)) {
	change(+1)
	w.linksChanged()
	w.after(span, func() {
		change(-1)
		w.linksChanged()
	})
}

// pause freezes a node's loop, as SIGSTOP does. Its clocks go on.
func (n *node) pause(span time.Duration) {
	n.w.tell("%s is paused for %v", n.Name, span)
	n.w.lasting(span, func(by int) {
		if n.pauses += by; n.process != nil {
			n.process.wake()
		}
	})
}

// cut drops what a node sends to another.
func (n *node) cut(to *node, span time.Duration) {
	n.w.tell("%s cannot send to %s for %v", n.Name, to.Name, span)
	n.w.lasting(span, func(by int) { n.mute[to] += by })
}

func (n *node) isolate(span time.Duration) {
	for _, other := range n.w.nodes {
		n.cut(other, span)
		other.cut(n, span)
	}
}

// reviveAfter starts a node again, unless the world has closed meanwhile and picked its survivors.
func (n *node) reviveAfter(span time.Duration) {
	n.w.after(span, func() {
		if !n.retired && !n.w.closing {
			n.start()
		}
	})
}

const longestFault = 3 * time.Second

func (w *world) present() []*node {
	return slices.DeleteFunc(slices.Clone(w.nodes), func(n *node) bool { return n.retired })
}

// nemesis does some harm now and then, with no regard for the majority.
func nemesis(pace time.Duration) func(*client) {
	return func(c *client) {
		for w := c.w; !w.closing; c.sleep(w.between(0, 2*pace)) {
			w.harm(pick(w, w.present()...))
		}
	}
}

// ambush crashes nodes just after the next decision, when their disks are likeliest to lag behind what they have said.
func (w *world) ambush(nodes []*node) {
	for _, n := range nodes {
		w.lasting(300*ms, func(by int) { n.disk.slow += by })
	}
	w.onDecision = func() {
		for _, n := range nodes {
			if !w.closing {
				n.crash()
				n.reviveAfter(w.between(0, 200*ms))
			}
		}
	}
}

func (w *world) harm(n *node) {
	other, span := pick(w, w.present()...), w.between(0, pick(w, 100*ms, 600*ms, longestFault))
	switch w.random.IntN(14) {
	case 0, 1, 2:
		n.crash()
		n.reviveAfter(span)
	case 3:
		w.ambush(pick(w, w.present(), []*node{n}))
	case 4:
		n.upgrade(span)
	case 5, 6:
		n.pause(span)
	case 7, 8:
		n.cut(other, span)
	case 9, 10:
		n.isolate(span)
	case 11:
		w.lasting(span, func(by int) { n.doubts[other] += by })
	case 12:
		w.lasting(span, func(by int) { n.disk.slow += by })
	default:
		n.skew = w.between(-time.Hour, time.Hour)
	}
}
