package sim

import (
	"errors"
	"fmt"
	"slices"
	"strings"
	"testing"
	"time"

	"rubicon/coord/api"
	"rubicon/coord/internal/replica"
	"rubicon/coord/internal/service"
	"rubicon/coord/sim/keycheck"
)

// settle stops the clients, and waits until the nodes agree. The anchor must have been dropped.
func (w *world) settle(nodes []*node) {
	w.closing = true
	w.await("the nodes to agree", longestTTL+5*time.Second, func() bool { return w.atRest(nodes) })
	w.closing = false
}

func (w *world) mustChange(add, remove *node) {
	w.do(func(c *client) {
		at := pick(w, slices.DeleteFunc(w.votersOf(w.rosters.latest()), func(n *node) bool { return !allServe([]*node{n}) })...)
		if err := c.changeMembers(at, add, remove, 5*time.Second); err != nil {
			w.failf("changing the voters at %s: %v", at.Name, err)
		}
	})
}

func (w *world) joiner() *node {
	n := w.newNode()
	n.start()
	return n
}

func TestGrowingAndShrinkingLosesNoLockAndNoPlace(t *testing.T) {
	script(t, 1, calm(1), func(w *world) {
		w.dropAnchor()
		queue := slices.Clone(w.judge.lock(anchor).claims)
		w.keep("kept", 3*time.Second)
		w.spawn(busy)
		for range 6 {
			w.mustChange(w.joiner(), nil)
		}
		for _, n := range w.nodes[:6] { // the last one left is not the founder
			w.mustChange(nil, n)
			n.retired = true
			n.crash()
		}
		w.run(3 * time.Second)
		if now := w.judge.lock(anchor).claims; !slices.Equal(now, queue) {
			w.failf("the queue was %v and is %v", queue, now)
		}
		w.do(func(c *client) { c.show(anchor) })
	})
}

// etcd 6420: adding a member that was not there cost the majority.
func TestChangesThatWouldCostTheMajorityAreRefused(t *testing.T) {
	script(t, 1, calm(3), func(w *world) {
		w.nodes[2].crash()
		w.run(time.Second)
		w.do(func(c *client) {
			if err := c.changeMembers(w.nodes[0], w.newNode(), nil, time.Second); !errors.Is(err, replica.ErrNotJoined) {
				w.failf("adding a node that is not there: %v", err)
			}
			if err := c.changeMembers(w.nodes[0], nil, w.nodes[1], time.Second); !errors.Is(err, replica.ErrUnsafe) {
				w.failf("removing one of the two that are up: %v", err)
			}
			c.mustAcquire("still", time.Second)
		})
		w.mustChange(w.joiner(), w.nodes[2])
	})
}

func TestNodeWithoutMajoritySaysSoWithinTwoSeconds(t *testing.T) {
	script(t, 3, calm(3), func(w *world) {
		n := w.nodes[0]
		w.abandon(n, "held", time.Hour)
		var outcome *api.Error
		w.spawn(func(c *client) {
			c.via, c.patience = n, time.Hour
			_, outcome = c.acquire(api.AcquireRequest{Name: "held", TTL: ttl(time.Hour), Wait: api.Forever}, false)
		})
		w.run(100 * ms)
		n.isolate(time.Hour)
		w.run(2 * time.Second)
		if problem := n.process.replica.Problem(); !errors.Is(problem, replica.ErrUnavailable) || outcome == nil || outcome.Code != api.CodeUnknown {
			w.failf("the node's problem is %v, and its waiter was told %v", problem, outcome)
		}
	})
}

// corrupt makes a node's state differ from the others' by one number.
func (n *node) corrupt() {
	n.doomed, n.process.app.garble = true, 1
	others := slices.DeleteFunc(n.w.present(), func(other *node) bool { return other == n })
	n.w.abandon(others[0], "garbled", time.Hour)
	n.w.run(100 * ms)
	n.process.app.garble = 0
}

func TestCorruptNodeStopsAndTheOthersGoOn(t *testing.T) {
	script(t, 2, calm(3), func(w *world) {
		w.keep("kept", 3*time.Second)
		n := pick(w, w.nodes...)
		n.corrupt()
		w.await("the node to stop", w.digestInterval+3*time.Second, func() bool { return n.failure != nil })
		if !errors.Is(n.failure, replica.ErrDiverged) {
			w.failf("it stopped with: %v", n.failure)
		}
		n.retired = true
		w.mustChange(w.joiner(), n)
		w.run(3 * time.Second)
		w.do(func(c *client) { c.mustAcquire("after", time.Second) })
	})
}

func TestTwoNodesThatDifferWaitForAThird(t *testing.T) {
	s := calm(3)
	s.logBudget = 1 << 20
	script(t, 1, s, func(w *world) {
		sound, corrupt, absent := w.nodes[0], w.nodes[1], w.nodes[2]
		absent.crash()
		corrupt.corrupt()
		w.run(w.digestInterval + 3*time.Second)
		for _, n := range []*node{sound, corrupt} {
			if problem := n.process.replica.Problem(); problem == nil || !strings.Contains(problem.Error(), "differs") {
				w.failf("%s has the problem %v", n.Name, problem)
			}
		}
		absent.start()
		w.await("the third to settle it", 3*time.Second, func() bool {
			return errors.Is(corrupt.failure, replica.ErrDiverged) && allServe([]*node{sound, absent})
		})
	})
}

func TestOldCopyOfADataDirectoryIsRefused(t *testing.T) {
	script(t, 2, calm(3), func(w *world) {
		n := w.nodes[0]
		old := n.disk.clone()
		w.spawn(busy)
		w.run(2 * time.Second)
		n.crash()
		n.disk, n.doomed = old, true
		n.start()
		w.await("the node to stop", time.Second, func() bool { return errors.Is(n.failure, replica.ErrRolledBack) })
	})
}

func TestRollingUpgradeRaisesTheRulesOnceAllKnowThem(t *testing.T) {
	script(t, 1, calm(3), func(w *world) {
		w.dropAnchor()
		w.spawn(busy)
		k := w.useKeys("k/", 2)
		restart := func(n *node, maxRules uint32) {
			n.shutDown(func() {
				n.maxRules = maxRules
				n.reviveAfter(200 * ms)
			})
			w.run(2 * time.Second)
		}
		w.joiner() // it has no vote, and yet holds the rules back
		for _, n := range w.nodes {
			if w.rules != 1 || slices.ContainsFunc(k.Calls, func(c *keycheck.Call) bool { return len(c.Answer.Results) > 0 }) {
				w.failf("the rules were raised, or keys served, before %s was upgraded", n.Name)
			}
			restart(n, 2)
		}
		w.await("the new rules", 3*time.Second, func() bool {
			return !slices.ContainsFunc(w.nodes, func(n *node) bool { return n.process.replica.View().Rules != 2 })
		})
		w.run(w.digestInterval)

		n := w.nodes[0]
		n.doomed = true
		restart(n, 1)
		if !errors.Is(n.failure, replica.ErrOutdated) {
			w.failf("the old release started again with: %v", n.failure)
		}
		n.doomed = false
		restart(n, 2)
		k.finish()
	})
}

func TestRequestedBarrierFollowsAllThatWasAnswered(t *testing.T) {
	script(t, 3, calm(3), func(w *world) {
		behind := w.nodes[0]
		w.nodes[1].cut(behind, time.Second)
		w.abandon(w.nodes[1], "answered", time.Hour)
		p, locksAtBarrier := behind.process, -1
		var look func(passed func() bool)
		look = func(passed func() bool) {
			if passed() {
				locksAtBarrier = p.app.Stats().Locks
			} else {
				p.later(ms, func() { look(passed) })
			}
		}
		p.post(func() { look(p.replica.RequestBarrier()) })
		w.await("the barrier", 3*time.Second, func() bool { return locksAtBarrier >= 0 })
		if locksAtBarrier != 1 {
			w.failf("the barrier passed without the lock")
		}
	})
}

func TestCleanStopNeedsNoPlaceholders(t *testing.T) {
	script(t, 2, calm(3), func(w *world) {
		w.spawn(busy)
		w.spawn(stampede)
		w.run(500 * ms)
		n := w.nodes[0]
		n.shutDown(n.start)
		w.run(time.Second)
		if stats := n.process.replica.Stats(); w.paths["restart"] != 1 || stats.Placeholders > 0 {
			w.failf("%d restarts left %d placeholders", w.paths["restart"], stats.Placeholders)
		}
	})
}

func TestDeadNodeLeavesMemoryAndDiskBoundedAndCatchesUp(t *testing.T) {
	s := calm(3)
	s.digestInterval, s.history = time.Hour, 1<<10 // only the log's budget calls for barriers
	script(t, 1, s, func(w *world) {
		w.dropAnchor()
		live, dead := w.nodes[:2], w.nodes[2]
		dead.crash()
		for _, n := range live {
			w.spawn(func(c *client) {
				for c.via = n; !w.closing; c.sleep(25 * ms) {
					c.release(c.mustAcquire(fmt.Sprint(c.name, "/", c.calls), time.Second))
				}
			})
		}
		peaks := func(span time.Duration) (peak [3]int) {
			for end := w.now + span; w.now < end; w.run(250 * ms) {
				_, logBytes := live[0].process.replica.Backlog()
				for i, size := range []int{logBytes, live[0].disk.size(), reachableBytes(live[0].process.replica)} {
					peak[i] = max(peak[i], size)
				}
			}
			return peak
		}
		early := peaks(5 * time.Second)
		w.run(10 * time.Second)
		for i, late := range peaks(5 * time.Second) {
			w.tell("bytes of log, disk or memory: %d, then %d", early[i], late)
			if late > early[i]*3/2 {
				w.failf("the %s grew from %d to %d bytes", []string{"log", "disk", "memory"}[i], early[i], late)
			}
		}
		dead.start()
		w.await("the node to serve again", 3*time.Second, func() bool { return allServe(w.nodes) })
		w.settle(w.nodes)
		if w.paths["snapshot for a voter"] == 0 {
			w.failf("the node needed no snapshot")
		}
	})
}

func TestLogIsCutAlthoughSomeCommandIsAlwaysSlow(t *testing.T) {
	s := calm(3)
	s.latency, s.window, s.logBudget, s.digestInterval = ms/2, 128, 1<<10, time.Hour
	script(t, 1, s, func(w *world) {
		w.nodes[2].crash()
		// The link turns slow after the last measurement, or the time-outs would follow it.
		w.run(2 * detectorDelay)
		w.latency = 100 * ms
		for i := range 64 {
			n := w.nodes[i%2]
			w.spawn(func(c *client) {
				for c.via, c.patience = n, time.Minute; ; {
					c.sleep(w.between(0, 200*ms))
					// An operation on a prefix goes out at once, without waiting for the disk.
					invoke(c, (*service.Service).List, func(api.Retry) api.ListRequest { return api.ListRequest{Prefix: c.name, Limit: 1} })
				}
			})
		}
		for barriers := range uint64(2) {
			w.await("the next barrier", 6*time.Second, func() bool { return w.paths["barrier or change"] > barriers })
		}
	})
}

func TestCrashOfAllNodesLosesNothingThatWasAnswered(t *testing.T) {
	script(t, 10, calm(3), func(w *world) {
		for _, n := range w.nodes {
			n.disk.slow = 1
		}
		w.do(func(c *client) {
			h := c.mustAcquire("held", time.Hour)
			for _, n := range w.nodes {
				n.crash()
				n.disk.slow = 0
				n.reviveAfter(10 * ms)
			}
			c.sleep(time.Second)
			if err := c.renew(h); err != nil {
				w.failf("the hold is lost: %v", err)
			}
		})
	})
}

func TestOperationInsideASnapshotHasAnUnknownOutcome(t *testing.T) {
	s := calm(3)
	s.logBudget = 1 << 10
	script(t, 1, s, func(w *world) {
		n := w.nodes[0]
		var outcome *api.Error
		w.spawn(func(c *client) {
			c.via, c.patience = n, time.Minute
			_, outcome = c.acquire(api.AcquireRequest{Name: "hidden", TTL: ttl(time.Hour)}, false)
		})
		for open := 0; open == 0; open, _ = n.process.replica.Backlog() {
			w.step()
		}
		// Its proposal is out. While it hears nothing, the others decide that, and cut it from their logs.
		n.pause(4 * time.Second)
		for _, other := range w.nodes[1:] {
			other.cut(n, 3500*ms)
			w.spawn(func(c *client) {
				for c.via = other; ; c.sleep(50 * ms) {
					c.release(c.mustAcquire("other/"+other.Name, time.Hour))
				}
			})
		}
		w.await("an answer", 5*time.Second, func() bool { return outcome != nil })
		if outcome.Code != api.CodeUnknown || w.paths["snapshot for a voter"] != 1 || w.judge.lock("hidden").holders != 1 {
			w.failf("the answer is %v, after %d snapshots", outcome, w.paths["snapshot for a voter"])
		}
	})
}

func TestStragglerCatchesUpAfterTheOldEpochIsDropped(t *testing.T) {
	s := calm(3)
	s.logBudget, s.digestInterval = 1<<20, time.Hour
	script(t, 1, s, func(w *world) {
		w.dropAnchor()
		straggler := w.nodes[0]
		straggler.crash()
		w.mustChange(w.joiner(), nil)
		w.run(65 * time.Second)
		straggler.start()
		w.settle(w.nodes)
		if w.paths["snapshot of a later epoch"] == 0 {
			w.failf("the old epoch's log is still kept")
		}
	})
}
