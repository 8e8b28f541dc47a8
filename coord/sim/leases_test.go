package sim

import (
	"fmt"
	"slices"
	"testing"
	"time"

	"rubicon/coord/api"
	"rubicon/locks"
)

// script plays a script under a few seeds. The judge checks all that it does in any run, such as that no lease
// expires early.
func script(t *testing.T, seeds uint64, s settings, steps func(*world)) {
	t.Helper()
	t.Parallel()
	for seed := range max(seeds, *seedCount) {
		if _, err := play(seed, s, steps); err != nil {
			t.Fatal(err)
		}
	}
}

func (c *client) mustAcquire(name string, length time.Duration) *hold {
	h, err := c.acquire(api.AcquireRequest{Name: name, TTL: ttl(length)}, true)
	if err != nil {
		c.w.failf("%s cannot take %s: %v", c.name, name, err)
	}
	return h
}

// abandon takes a lock at a node, and never renews it.
func (w *world) abandon(at *node, name string, length time.Duration) (lease *leaseHistory) {
	w.do(func(c *client) {
		c.via = at
		lease = w.judge.leases[c.mustAcquire(name, length).Lease]
	})
	return lease
}

// keep holds a lock for the rest of the run, renewing at a third of the TTL. Losing it fails the run.
func (w *world) keep(name string, length time.Duration) {
	w.spawn(func(c *client) {
		h := c.mustAcquire(name, length)
		for {
			c.sleep(length / 3)
			if err := c.renew(h); err != nil {
				w.failf("%s has lost %s: %v", c.name, name, err)
			}
		}
	})
	w.await("a holder", time.Second, func() bool { return w.judge.lock(name).holders > 0 })
}

// expectExpiry waits for a lease to expire, at most that late.
func (w *world) expectExpiry(lease *leaseHistory, late time.Duration) {
	w.await("a lease to expire", 2*lease.ttl+late, func() bool { return lease.ended != 0 })
	if age := lease.endedAt - lease.renewedAt; lease.ended != locks.ByExpiry || age > lease.ttl+late {
		w.failf("a lease of %v ended after %v", lease.ttl, age)
	}
}

// etcd 12291: a change of the wall clock ended leases.
func TestWallClockJumpsMoveNoLease(t *testing.T) {
	script(t, 1, calm(3), func(w *world) {
		w.keep("kept", time.Second)
		for i, jump := range []time.Duration{time.Hour, -time.Hour, 0} {
			var abandoned []*leaseHistory
			for _, n := range w.nodes {
				abandoned = append(abandoned, w.abandon(n, fmt.Sprint(n.Name, "/", i), 2*time.Second))
			}
			w.run(time.Second)
			w.nodes[0].skew = jump
			for _, lease := range abandoned {
				w.expectExpiry(lease, 50*ms)
			}
		}
	})
}

func TestLeasesBearClockDrift(t *testing.T) {
	s := calm(3)
	s.drift, s.digestInterval = true, time.Hour
	script(t, 1, s, func(w *world) {
		const length = 20 * time.Second // 1% of it is far more than any delay here
		for i, n := range w.nodes {
			n.crash()
			n.rate = 1 + float64(i-1)*maxDrift
			n.start()
		}
		w.await("all to serve", 5*time.Second, func() bool { return allServe(w.nodes) })
		var abandoned []*leaseHistory
		for _, n := range w.nodes {
			w.do(func(c *client) {
				c.via, c.rate = n, 1-maxDrift
				abandoned = append(abandoned, w.judge.leases[c.mustAcquire(n.Name, length).Lease])
			})
			w.spawn(func(c *client) {
				c.patience = time.Hour
				h, _ := c.acquire(api.AcquireRequest{Name: n.Name, TTL: ttl(time.Hour), Wait: api.Forever}, true)
				c.release(h)
			})
		}
		for _, lease := range abandoned {
			w.expectExpiry(lease, length/200+50*ms)
		}
	})
}

func TestPausedNodeEndsNoLease(t *testing.T) {
	script(t, 2, calm(3), func(w *world) {
		const length = 3 * time.Second
		w.keep("kept", length)
		for _, n := range w.nodes[:2] {
			lease := w.abandon(n, n.Name, length)
			n.pause(length + time.Second) // it wakes with every deadline long past
			w.expectExpiry(lease, 200*ms)
			w.run(2 * time.Second)
		}
	})
}

// etcd 9888: each change of leader gave every lease its whole TTL again.
func TestRollingRestartsNeitherEndNorLengthenLeases(t *testing.T) {
	script(t, 2, calm(3), func(w *world) {
		w.keep("kept", 3*time.Second)
		lease := w.abandon(w.nodes[0], "abandoned", 10*time.Second)
		for turn := range 5 {
			n := w.nodes[turn%len(w.nodes)]
			if w.chance(0.5) {
				n.crash()
				n.reviveAfter(time.Second)
			} else {
				n.shutDown(func() { n.reviveAfter(time.Second) })
			}
			w.run(3 * time.Second)
		}
		w.expectExpiry(lease, 300*ms)
	})
}

func TestLosingANodeEndsNoLease(t *testing.T) {
	const span = 4 * time.Second
	for name, lose := range map[string]func(*node){
		"killed": (*node).crash, "paused": func(n *node) { n.pause(span) }, "cut off": func(n *node) { n.isolate(span) },
	} {
		t.Run(name, func(t *testing.T) {
			script(t, 2, calm(3), func(w *world) {
				for i := range 6 {
					w.keep(fmt.Sprint("kept/", i), 3*time.Second)
					w.run(w.between(0, 300*ms))
				}
				lose(w.nodes[0])
				w.run(span + time.Second)
			})
		})
	}
}

// redlock-rb 36: a renewal that raced the expiry succeeded on some servers only.
func TestRenewalsRaceExpiryOnEveryNode(t *testing.T) {
	script(t, 1, calm(3), func(w *world) {
		var inTime, late int
		for i := range 40 {
			w.spawn(func(c *client) {
				c.sleep(time.Duration(i) * 20 * ms)
				h := c.mustAcquire(c.name, api.MinTTL)
				lease := w.judge.leases[h.Lease]
				for _, n := range w.nodes {
					w.spawn(func(racer *client) {
						racer.via = n
						racer.sleep(lease.renewedAt + lease.ttl - w.now + w.between(-3*ms, 8*ms))
						endedBefore := lease.ended != 0
						switch err := racer.renewLease(h.Lease, h); {
						case err == nil && !endedBefore:
							inTime++
						case err != nil && err.Code == api.CodeLeaseGone:
							late++
						default:
							w.failf("a renewal got %v, where the lease is %+v", err, *lease)
						}
					})
				}
			})
		}
		w.await("every lease to expire", 5*time.Second, func() bool {
			held := func(n *node) bool { return n.process.app.Stats().Leases > 0 }
			return inTime+late == 40*len(w.nodes) && !slices.ContainsFunc(w.nodes, held)
		})
		if inTime < 10 || late < 10 {
			w.failf("this was no race: %d renewals came in time and %d too late", inTime, late)
		}
	})
}
