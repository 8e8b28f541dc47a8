package sim

import (
	"fmt"
	"slices"
	"strings"
	"testing"
	"time"

	"rubicon/coord/api"
	"rubicon/coord/internal/replica"
	"rubicon/coord/internal/service"
)

func (n *node) warnsOf(phrase string) bool {
	return slices.ContainsFunc(n.process.replica.Warnings(), func(w replica.Warning) bool { return strings.Contains(w.String(), phrase) })
}

// holdAt keeps a lock at the default TTL through one node. Like the Go client it sends a renewal every third of the TTL,
// answered or not. The run fails if one fails, or comes after the client has stopped trusting the one before it.
func (w *world) holdAt(n *node, name string) {
	const interval = api.DefaultTTL / 3
	w.spawn(func(c *client) {
		c.via, c.patience = n, time.Minute
		for h := c.mustAcquire(name, api.DefaultTTL); ; c.sleep(interval) {
			w.spawn(func(c *client) {
				c.via, c.patience = n, api.DefaultTTL*97/100-interval
				if a := ask(c, func(s *service.Service, done func(api.Hold, *api.Error)) {
					s.Renew(service.Caller{}, api.HoldRequest{Name: h.Name, Token: h.Token}, done)
				}); a.err != nil {
					w.failf("a renewal of %s at %s: %v", name, n.Name, a.err)
				}
			})
		}
	})
	w.await("a holder", 10*time.Second, func() bool { return w.judge.lock(name).holders > 0 })
}

// passAround has a client at each node take turns with one lock, and counts the hand-offs.
func (w *world) passAround(name string, at ...*node) (handOffs *int) {
	handOffs = new(int)
	for _, n := range at {
		w.spawn(func(c *client) {
			for c.via, c.patience = n, time.Minute; !w.closing; *handOffs++ {
				h, err := c.acquire(api.AcquireRequest{Name: name, TTL: ttl(time.Minute), Wait: api.Forever}, true)
				if err != nil {
					w.failf("%s cannot take %s at %s: %v", c.name, name, n.Name, err)
				}
				c.release(h)
			}
		})
	}
	return handOffs
}

func takeOvers(nodes []*node) (count uint64) {
	for _, n := range nodes {
		s := n.process.replica.Stats()
		count += s.FoundAccepted + s.FoundVoted + s.FoundNothing
	}
	return count
}

func roomy(voters int) settings {
	s := calm(voters)
	s.window, s.logBudget, s.pageBudget, s.journalBudget, s.digestInterval = 128, 32<<20, 256<<10, 16<<20, time.Hour
	return s
}

func TestSlowDisksCostSyncsButNoLock(t *testing.T) {
	for _, c := range []struct {
		voters, slow, dead int
		sync               time.Duration
	}{{1, 1, 0, time.Second}, {3, 3, 0, 400 * ms}, {3, 3, 0, time.Second}, {3, 2, 0, time.Second}, {3, 1, 1, time.Second}, {3, 2, 1, time.Second}, {5, 5, 0, time.Second}, {5, 4, 1, time.Second}, {5, 3, 2, time.Second}} {
		t.Run(fmt.Sprint(c), func(t *testing.T) {
			script(t, 2, roomy(c.voters), func(w *world) {
				for _, n := range w.nodes[c.voters-c.dead:] {
					n.crash()
				}
				live := w.nodes[:c.voters-c.dead]
				w.run(time.Second)
				for _, n := range live {
					w.holdAt(n, "held/"+n.Name)
					w.run(w.between(0, time.Second))
				}
				for _, n := range w.nodes[:c.slow] {
					n.disk.syncTime = c.sync
				}
				unlucky := pick(w, live[:c.slow]...)
				unlucky.disk.stumblesAt = unlucky.disk.next + w.random.Uint64N(5)
				const span = time.Minute
				handOffs, before := w.passAround("hot", live...), takeOvers(live)
				w.run(span)
				// A hand-off may wait for two commands, each of two rounds, and each round for two syncs.
				if least := int(span / (12 * c.sync)); *handOffs < least || takeOvers(live) > before {
					w.failf("%d hand-offs, of at least %d; %d commands were taken over", *handOffs, least, takeOvers(live)-before)
				}
				if last := live[len(live)-1]; !last.warnsOf(`the disk of "n1" is slow`) {
					w.failf("%s warns of %v", last.Name, last.process.replica.Warnings())
				}
			})
		})
	}
}

func TestOneSlowDiskHoldsUpNoOtherNode(t *testing.T) {
	script(t, 1, roomy(3), func(w *world) {
		w.nodes[0].disk.syncTime = time.Second
		handOffs := w.passAround("hot", w.nodes...)
		if w.run(10 * time.Second); *handOffs < 100 {
			w.failf("%d hand-offs", *handOffs)
		}
	})
}

func TestCutLinkCostsAboutWhatADeadNodeDoes(t *testing.T) {
	for _, voters := range []int{3, 5} {
		t.Run(fmt.Sprint(voters), func(t *testing.T) {
			script(t, 1, roomy(voters), func(w *world) {
				a, b, spare := w.nodes[0], w.nodes[1], w.nodes[voters-1]
				handOffs := w.passAround("hot", a, b)
				measure := func() int {
					w.run(time.Second)
					before := *handOffs
					w.run(2 * time.Second)
					return *handOffs - before
				}
				a.cut(b, 3*time.Second)
				cut := measure()
				spare.crash()
				if dead := measure(); cut < dead/2 || dead < 100 {
					w.failf("%d hand-offs across the cut link, and %d with a dead node", cut, dead)
				}
			})
		})
	}
}

func TestVeryLateNodeHoldsUpNoOther(t *testing.T) {
	script(t, 1, roomy(3), func(w *world) {
		late := w.nodes[0]
		late.throttle(1<<30, time.Second)
		w.holdAt(late, "held")
		w.spawn(func(c *client) {
			for c.via = late; ; c.sleep(100 * ms) {
				h, _ := c.acquire(api.AcquireRequest{Names: []string{"hot", "held"}, TTL: ttl(api.MinTTL)}, false)
				c.letGo(h)
			}
		})
		handOffs := w.passAround("hot", w.nodes[1:]...)
		if w.run(12 * time.Second); *handOffs < 600 {
			w.failf("%d hand-offs", *handOffs)
		}
	})
}

func TestCatchingUpOverAThinLinkTakesTheTransfersTime(t *testing.T) {
	const backlog, rate = 4 << 20, 250_000
	script(t, 1, roomy(3), func(w *world) {
		behind := w.nodes[2]
		behind.crash()
		w.do(func(c *client) {
			c.via = w.nodes[0]
			for i := range backlog / api.MaxValue {
				h, _ := c.acquire(api.AcquireRequest{Name: fmt.Sprint("big/", i%8), TTL: ttl(time.Minute), Value: strings.Repeat("v", api.MaxValue)}, true)
				c.release(h)
			}
		})
		behind.throttle(rate, ms)
		behind.start()
		transfer := backlog * time.Second / rate
		w.await("the node to serve", transfer*5/4, func() bool { return allServe(w.nodes) })
		if sent := w.nodes[0].thin[behind].carried + w.nodes[1].thin[behind].carried; sent < backlog || sent > backlog*5/4 {
			w.failf("%d bytes were sent for %d", sent, backlog)
		}
	})
}

// Its ballots would stop the others' commands, and on slow disks the next ballot comes too late for a renewal.
func TestNodeThatHearsNobodyTakesOverNothing(t *testing.T) {
	script(t, 3, roomy(3), func(w *world) {
		a, b, deaf := w.nodes[0], w.nodes[1], w.nodes[2]
		for _, n := range []*node{a, b} {
			w.holdAt(n, "held/"+n.Name)
			w.run(w.between(0, time.Second))
		}
		a.disk.syncTime, b.disk.syncTime = time.Second, time.Second
		for range 5 {
			w.run(w.between(5*time.Second, 8*time.Second))
			a.cut(deaf, 8*time.Second)
			b.cut(deaf, 8*time.Second)
			w.run(8 * time.Second)
		}
	})
}

// A reply that lists placeholders would make a renewal wait for their recovery.
func TestRestartOnSlowDisksCostsNoLock(t *testing.T) {
	for _, voters := range []int{3, 5} {
		t.Run(fmt.Sprint(voters), func(t *testing.T) {
			script(t, 3, roomy(voters), func(w *world) {
				for _, n := range w.nodes[1:] {
					w.holdAt(n, "held/"+n.Name)
					w.run(w.between(0, time.Second))
				}
				for _, n := range w.nodes {
					n.disk.syncTime = time.Second
				}
				for range 8 {
					w.nodes[0].crash()
					w.run(w.between(0, 4*time.Second))
					w.nodes[0].start()
					w.await("the node to serve", 30*time.Second, func() bool { return allServe(w.nodes) })
					w.run(3 * time.Second)
				}
			})
		})
	}
}

// It sees renewals late, and proposes to end their leases. If it led those commands, the next renewals would wait for them.
func TestNodeWithOnlyALateLinkCostsNoLock(t *testing.T) {
	script(t, 5, roomy(3), func(w *world) {
		a, b, edge := w.nodes[0], w.nodes[1], w.nodes[2]
		for _, n := range []*node{a, b} {
			w.holdAt(n, "held/"+n.Name)
			w.run(w.between(0, time.Second))
		}
		for _, n := range w.nodes {
			n.disk.syncTime = time.Second
		}
		w.run(w.between(0, 5*time.Second))
		edge.throttle(1<<30, time.Second)
		delete(edge.thin, b) // what it sends to b is prompt
		b.cut(edge, time.Hour)
		w.passAround("hot", a, b)
		w.run(time.Minute)
	})
}
