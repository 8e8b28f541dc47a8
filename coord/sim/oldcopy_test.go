package sim

import (
	"errors"
	"testing"
	"time"

	"rubicon/coord/api"
	"rubicon/coord/internal/replica"
	"rubicon/coord/internal/service"
)

// tryLock asks one node for a lock, behind the judge's back: an old copy breaks what the judge demands.
func (n *node) tryLock(name string) (token uint64) {
	answered, p := false, n.process
	p.post(func() {
		req := api.AcquireRequest{Name: name, TTL: ttl(time.Hour), Mode: api.Exclusive}
		p.app.Acquire(service.Caller{}, req, nil, func(grant api.Grant, _ *api.Error) { token, answered = grant.Token, true })
	})
	n.w.await("an answer", 10*time.Second, func() bool { return answered || !p.alive() })
	return token
}

func (n *node) stoppedAsOldCopy() bool { return errors.Is(n.failure, replica.ErrRolledBack) }

func TestPeersRememberAnOldCopyAcrossTheirRestarts(t *testing.T) {
	script(t, 2, calm(3), func(w *world) {
		b := w.nodes[1]
		w.spawn(busy)
		w.run(time.Second)
		old := b.disk.clone()
		w.run(2 * time.Second)
		for _, n := range w.nodes {
			n.crash()
		}
		b.disk, b.doomed = old, true
		for _, n := range w.nodes {
			n.start()
		}
		w.await("the old copy to stop", time.Second, b.stoppedAsOldCopy)
		w.await("the others to serve", 5*time.Second, func() bool { return allServe([]*node{w.nodes[0], w.nodes[2]}) })
	})
}

func TestWitnessThatReturnsNamesAnOldCopyThatHasGotFurther(t *testing.T) {
	for name, restarts := range map[string]int{"at once": 0, "after restarts": 3} {
		t.Run(name, func(t *testing.T) {
			script(t, 2, roomy(3), func(w *world) {
				a, b, c := w.nodes[0], w.nodes[1], w.nodes[2]
				for _, n := range w.nodes {
					n.doomed = true
				}
				c.crash()
				w.run(time.Second)
				old := b.disk.clone()
				first := a.tryLock("L")
				a.pause(20 * time.Second)
				b.crash()
				b.disk = old
				for range 1 + restarts {
					b.crash()
					b.start()
					c.start()
					w.await("the two to serve", 5*time.Second, func() bool { return allServe([]*node{b, c}) })
					for range 20 {
						b.tryLock("other")
					}
				}
				if second := b.tryLock("L"); first == 0 || second <= first {
					w.failf("token %d was followed by %d", first, second)
				}
				w.await("the witness to return", 20*time.Second, func() bool { return a.pauses == 0 })
				w.await("the old copy to stop", time.Second, b.stoppedAsOldCopy)
				if !a.warnsOf(`"n2" is older than`) {
					w.failf("the witness warns of %v", a.process.replica.Warnings())
				}
				w.await("the two holders' nodes to stop serving", 5*time.Second, func() bool { return a.complainsOf("differs") && c.complainsOf("differs") })
			})
		})
	}
}

func TestAbsurdWallClockDoesNotRaiseTokens(t *testing.T) {
	script(t, 1, calm(1), func(w *world) {
		n := w.nodes[0]
		tokenAfter := func(jump time.Duration) (token uint64) {
			n.crash()
			n.skew = jump
			n.start()
			w.await("the node to serve", time.Second, func() bool { return allServe(w.nodes) })
			w.do(func(c *client) { token = c.mustAcquire(jump.String(), time.Hour).Token })
			return token
		}
		sane, absurd := tokenAfter(time.Hour), tokenAfter(250*365*24*time.Hour)
		if sane < uint64(firstWall.Add(time.Hour).UnixMicro()) || absurd-sane > 1000 {
			w.failf("the tokens are %d and %d", sane, absurd)
		}
	})
}

// crashInDispute leaves all three nodes down, two of them in a dispute.
func (w *world) crashInDispute() (sound, corrupt *node) {
	sound, corrupt = w.nodes[0], w.nodes[1]
	w.nodes[2].crash()
	corrupt.corrupt()
	w.await("the dispute", w.digestInterval+4*time.Second, func() bool { return sound.complainsOf("differs") && corrupt.complainsOf("differs") })
	for _, n := range []*node{sound, corrupt} {
		// As after a checkpoint, no barrier is left in the journal to take a digest at.
		n.disk.checkpoint, n.disk.batches = w.encode(n.process.replica.Snapshot()), nil
		n.crash()
	}
	return sound, corrupt
}

func TestRestartsDoNotEndADispute(t *testing.T) {
	script(t, 1, calm(3), func(w *world) {
		sound, corrupt := w.crashInDispute()
		sound.start()
		corrupt.start()
		if w.run(3 * time.Second); !sound.complainsOf("differs") || !corrupt.complainsOf("differs") {
			w.failf("the dispute is forgotten")
		}
	})
}

func TestDisputeOutlastsAPeerThatForgetsIt(t *testing.T) {
	script(t, 1, calm(3), func(w *world) {
		sound, corrupt := w.crashInDispute()
		sound.disk.memory = nil
		sound.start()
		corrupt.start()
		if w.run(500 * ms); !corrupt.complainsOf("differs") {
			w.failf("the dispute is forgotten")
		}
	})
}
