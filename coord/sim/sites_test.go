package sim

import (
	"errors"
	"strings"
	"testing"
	"time"

	"rubicon/coord/api"
	"rubicon/coord/internal/replica"
)

// sites are the round trips between the five sites of the paper, in milliseconds.
var sites = [5][5]time.Duration{
	{0, 12, 90, 75, 186}, {12, 0, 100, 85, 301}, {90, 100, 0, 25, 112}, {75, 85, 25, 0, 122}, {186, 301, 112, 122, 0},
}

func (w *world) spreadOverSites() {
	for i, n := range w.nodes {
		n.thin, n.process.peersChanged = map[*node]*thinLink{}, true
		for j, other := range w.nodes {
			n.thin[other] = &thinLink{rate: 1 << 30, late: sites[i][j] * ms / 2}
		}
	}
	w.run(time.Second)
}

// tryFromAllSites has a client at each site try one lock again and again, and returns the mean time of a try.
func (w *world) tryFromAllSites() (mean func() time.Duration) {
	var total, tries time.Duration
	for _, n := range w.nodes {
		w.spawn(func(c *client) {
			for c.via, c.patience = n, 10*time.Second; !w.closing; c.sleep(w.between(0, 20*ms)) {
				began := w.now
				h, err := c.acquire(api.AcquireRequest{Name: "hot", TTL: ttl(2 * time.Second)}, false)
				if !n.running() {
					continue
				}
				total, tries = total+w.now-began, tries+1
				if err == nil {
					c.release(h)
				}
			}
		})
	}
	return func() time.Duration {
		mean := total / tries
		total, tries = 0, 0
		return mean
	}
}

func TestContendedLockIsForwardedUntilTheConflictEnds(t *testing.T) {
	script(t, 2, roomy(5), func(w *world) {
		w.spreadOverSites()
		mean := w.tryFromAllSites()
		w.run(3 * time.Second)
		mean()
		w.run(5 * time.Second)
		if took := mean(); took > 220*ms || w.paths["forwarded operation"] == 0 {
			w.failf("a try takes %v, with %d forwarded", took, w.paths["forwarded operation"])
		}
		w.closing = true
		w.run(5 * time.Second)
		w.closing = false
		before := w.paths["forwarded operation"]
		w.passAround("hot", w.nodes[4])
		if w.run(3 * time.Second); w.paths["forwarded operation"] > before {
			w.failf("a lone user's operations are forwarded")
		}
	})
}

// The judge fails a run in which an operation takes effect twice, or gets two outcomes.
func TestForwardingOutlastsItsHostAndDoubledFrames(t *testing.T) {
	script(t, 3, roomy(5), func(w *world) {
		w.spreadOverSites()
		w.duplication, w.straggling = 0.3, 0.02
		mean := w.tryFromAllSites()
		w.run(3 * time.Second)
		for _, origin := range w.nodes[1:] {
			w.nodes[0].cut(origin, time.Second) // it does not hear where its operations were placed
			w.run(2 * time.Second)
		}
		for _, n := range w.nodes[:2] {
			w.run(3 * time.Second)
			n.crash()
			n.reviveAfter(w.between(0, 2*time.Second))
		}
		w.duplication, w.straggling = 0, 0
		w.run(10 * time.Second)
		mean()
		if w.run(3 * time.Second); mean() > 300*ms {
			w.failf("tries stay slow")
		}
	})
}

func TestReadWaitsForNoDisk(t *testing.T) {
	for _, voters := range []int{1, 3} {
		t.Run(string(rune('0'+voters)), func(t *testing.T) {
			script(t, 1, roomy(voters), func(w *world) {
				w.abandon(w.nodes[0], "held", time.Hour)
				for _, n := range w.nodes {
					n.disk.syncTime = time.Second
				}
				w.do(func(c *client) {
					began := w.now
					if c.show("held"); w.now-began > 20*ms {
						w.failf("a read took %v", w.now-began)
					}
				})
			})
		})
	}
}

func TestReadWaitsForNoOtherNodesPlaceholders(t *testing.T) {
	script(t, 1, roomy(3), func(w *world) {
		w.abandon(w.nodes[1], "held", time.Hour)
		for _, n := range w.nodes {
			n.disk.syncTime = time.Second
		}
		w.nodes[0].crash()
		w.nodes[0].start()
		w.do(func(c *client) {
			for c.via = w.nodes[1]; !allServe(w.nodes); c.sleep(50 * ms) {
				began := w.now
				if c.show("held"); w.now-began > 20*ms {
					w.failf("a read took %v", w.now-began)
				}
			}
		})
	})
}

// The judge fails a read that shows a state from before it began.
func TestReadSeesWhatItsNodeHasMissed(t *testing.T) {
	script(t, 3, roomy(3), func(w *world) {
		writer, reader := w.nodes[0], w.nodes[2]
		writer.cut(reader, time.Second)
		w.nodes[1].thin = map[*node]*thinLink{reader: {rate: 1 << 30, late: 200 * ms}}
		w.do(func(c *client) {
			c.via = writer
			w.onDecision = func() { writer.mute[w.nodes[1]]++ } // so that the write stays open at the reader's only witness
			c.mustAcquire("held", time.Hour)
			c.via, c.patience = reader, 5*time.Second
			c.show("held")
		})
	})
}

func TestRulesRiseOnlyWhenUsedAndNameTheNodeInTheWay(t *testing.T) {
	script(t, 1, calm(3), func(w *world) {
		first, last := w.nodes[0], w.nodes[2]
		upgrade := func(n *node) {
			n.crash()
			n.maxRules = 2
			n.start()
			w.run(2 * time.Second)
		}
		upgrade(first)
		upgrade(w.nodes[1])
		for range 2 { // while it is up, and while it is down
			if err := first.process.replica.Supports(2); !errors.Is(err, replica.ErrOldNode) || !strings.Contains(err.Error(), last.Name) {
				w.failf("with an old node left: %v", err)
			}
			last.crash()
			w.run(time.Second)
		}
		upgrade(last)
		last.crash()
		upgrade(first)
		if err := first.process.replica.Supports(2); err != nil || w.rules != 1 {
			w.failf("the rules are %d before their first use, which would meet: %v", w.rules, err)
		}
		w.useKeys("k/", 1)
		w.await("the rules to rise", 10*time.Second, func() bool { return w.rules == 2 })
	})
}

// An operation that is forwarded under an invitation to another run is dropped in silence, and waits for its time-out.
func TestNoForwardedOperationIsLostToARestartThatIsOver(t *testing.T) {
	script(t, 1, roomy(5), func(w *world) {
		w.spreadOverSites()
		w.tryFromAllSites()
		detectAtOnce := func() { // before the last pulses of a run, or its first ones, arrive
			for _, n := range w.nodes {
				if n.running() {
					n.process.detect()
				}
			}
		}
		for _, n := range w.nodes {
			w.run(3 * time.Second)
			n.crash()
			detectAtOnce()
			w.run(time.Second)
			before := w.paths["operation of unknown outcome"]
			n.start()
			detectAtOnce()
			if w.run(8 * time.Second); w.paths["operation of unknown outcome"] > before {
				w.failf("an operation was lost after %s had started", n.Name)
			}
		}
	})
}
