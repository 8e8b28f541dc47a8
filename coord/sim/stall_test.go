package sim

import (
	"fmt"
	"strings"
	"testing"
	"time"
)

func (n *node) complainsOf(phrase string) bool {
	return strings.Contains(fmt.Sprint(n.process.replica.Problem()), phrase)
}

func TestNodeWhoseDiskHangsSaysSoStaysBoundedAndReturns(t *testing.T) {
	script(t, 1, calm(3), func(w *world) {
		w.dropAnchor()
		n := w.nodes[0]
		w.spawn(busy)
		w.run(500 * ms)
		n.disk.hangsUntil = w.now + 12*time.Second
		w.await("the node to name its disk", 4*time.Second, func() bool { return n.complainsOf("waits for its disk") })
		early := reachableBytes(n.process.replica)
		w.run(n.disk.hangsUntil - w.now - ms)
		if late := reachableBytes(n.process.replica); late > early*21/20 || !allServe(w.nodes[1:]) {
			w.failf("the node grew from %d to %d bytes, or the others stopped", early, late)
		}
		w.await("the node to serve again", 3*time.Second, func() bool { return allServe(w.nodes) })
		w.settle(w.nodes)
	})
}

func TestSlowWriteOrPauseIsNoHangingDisk(t *testing.T) {
	script(t, 1, calm(1), func(w *world) {
		n := w.nodes[0]
		w.spawn(busy)
		for _, pause := range []time.Duration{0, 10 * time.Second} {
			n.disk.hangsUntil = w.now + pause + 2500*ms
			w.run(500 * ms)
			n.pause(pause)
			for end := n.disk.hangsUntil + time.Second; w.now < end; w.run(10 * ms) {
				if !allServe(w.nodes) {
					w.failf("the node stopped serving")
				}
			}
		}
	})
}

func TestThirdNodeCopiesNeitherOfTwoThatDiffer(t *testing.T) {
	script(t, 1, calm(3), func(w *world) {
		sound, corrupt, absent := w.nodes[0], w.nodes[1], w.nodes[2]
		absent.crash()
		for i := range 300 { // more than the log keeps
			w.abandon(sound, fmt.Sprint("lock-", i), time.Hour)
		}
		w.run(5 * time.Second)
		corrupt.corrupt()
		w.await("the dispute", w.digestInterval+4*time.Second, func() bool { return sound.complainsOf("differs") && corrupt.complainsOf("differs") })
		absent.start()
		w.run(5 * time.Second)
		if w.paths["snapshot withheld"] == 0 || w.paths["snapshot for a voter"] > 0 || !absent.complainsOf("catching up") {
			w.failf("%d snapshots were withheld, and %d installed", w.paths["snapshot withheld"], w.paths["snapshot for a voter"])
		}
	})
}
