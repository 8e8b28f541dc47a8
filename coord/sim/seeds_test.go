package sim

import (
	"bytes"
	"flag"
	"maps"
	"math/rand/v2"
	"slices"
	"testing"
	"time"

	"rubicon/caesar"
	"rubicon/coord/api"
	"rubicon/coord/internal/service"
)

var (
	firstSeed = flag.Uint64("first", 1, "the first seed of TestSeeds")
	seedCount = flag.Uint64("seeds", 0, "how many seeds to run, of the scripts too; by default a few, and enough to reach every path")
	seedTime  = flag.Duration("for", 0, "run seeds for this long")
)

func (p paths) addProtocol(s caesar.Stats) {
	p["fast decision"] += s.Fast
	p["slow proposal"] += s.Slow
	p["retry"] += s.Retried
	p["recovery"] += s.Recovered
	p["command from a peer's log"] += s.CaughtUp
	p["log entry cut"] += s.Cut
	p["placeholder"] += s.Placeholders
}

var requiredPaths = []string{
	"fast decision", "slow proposal", "retry", "recovery", "void command", "placeholder",
	"command with several operations", "command from a peer's log", "log entry cut", "barrier or change", "digest",
	"checkpoint", "restart", "replay across epochs", "snapshot for a voter", "snapshot for a follower",
	"snapshot of a later epoch", "voter added", "voter removed", "voter replaced", "rules raised",
	"read without a command", "forwarded operation",
	"operation of unknown outcome", "operation withdrawn as unavailable", "success after a repeat",
	"grant", "expiry", "watched event", "watch resumed or reset", "watch reset", "touch within a footprint",
	"keys: put ok", "keys: put condition_failed", "keys: put unknown", "keys: put lease_gone", "keys: put not_held", "keys: add ok",
	"keys: txn ok", "keys: compact ok", "keys: list past ok", "keys: list past compacted", "keys: lease revoke ok",
	"keys: lease show lease_gone", "keys: watch reset", "keys: restore",
}

func (p paths) missing() []string {
	return slices.DeleteFunc(slices.Clone(requiredPaths), func(path string) bool { return p[path] > 0 })
}

// playSeed runs clients, faults and changes of the voters, all as the seed has it.
func playSeed(seed uint64) (*world, error) {
	lots := &world{random: rand.New(rand.NewPCG(seed, 2))}
	s := settings{
		voters: pick(lots, 1, 2, 3, 3, 3, 3, 4, 5, 5, 7), latency: pick(lots, ms/2, 4*ms, 30*ms), drift: true,
		window: pick[uint64](lots, 1, 4, 16), digestInterval: pick(lots, 300*ms, 2*time.Second, time.Hour),
		logBudget: pick(lots, 1<<10, 8<<10, 64<<10), pageBudget: pick(lots, 1, 2<<10, 32<<10),
		journalBudget: pick(lots, 1<<10, 16<<10, 1<<20), history: pick[int64](lots, 1<<10, 1<<20),
		upgraded: lots.chance(0.6),
	}
	return play(seed, s, func(w *world) {
		w.dropAnchor()
		w.loss, w.duplication = pick(w, 0, 0, 0.02, 0.15), pick(w, 0, 0.05)
		w.straggling, w.clientLoss = pick(w, 0, 0.01, 0.1), pick(w, 0, 0.02)
		for range 2 + w.random.IntN(5) {
			w.spawn(busy)
		}
		for range w.random.IntN(3) {
			w.spawn(operator)
		}
		w.spawn(stampede)
		w.spawn(nemesis(pick(w, 200*ms, 500*ms, time.Second)))
		if !w.upgraded && w.chance(0.7) {
			w.spawn(upgrader)
		}
		o, k := w.observe(), w.useKeys("k/", 2)
		w.run(w.between(3*time.Second, 8*time.Second))
		w.finishWithBareMajority()
		w.finishWithAll()
		w.await("the watch to see every event", 30*time.Second, func() bool { return o.upToDate(w) })
		k.finish()
		k.restore()
	})
}

// finishWithBareMajority stops the clients and the faults, and kills every node that the cluster can spare.
// The rest must finish what is open and expire the leases, on their own timers.
func (w *world) finishWithBareMajority() {
	w.closing = true
	w.loss, w.duplication, w.straggling, w.clientLoss = 0, 0, 0, 0
	survivors := w.bareMajority()
	for _, n := range w.nodes {
		if !slices.Contains(survivors, n) {
			n.crash()
		}
	}
	w.tell("only a bare majority is left")
	w.await("a bare majority to finish", longestFault+longestTTL+15*time.Second, func() bool {
		for _, n := range survivors {
			n.start() // a clean stop may still have been under way
		}
		return w.atRest(survivors)
	})
	taken := false
	w.spawn(func(c *client) {
		for ; !taken; c.sleep(100 * ms) {
			c.via = pick(w, survivors...)
			h, err := c.acquire(api.AcquireRequest{Names: hotNames[:3], TTL: ttl(api.MinTTL)}, true)
			c.release(h)
			taken = err == nil
		}
	})
	w.await("a bare majority to grant a lock", longestFault+15*time.Second, func() bool { return taken })
}

func (w *world) finishWithAll() {
	w.tell("all nodes return")
	for _, n := range w.present() {
		n.start()
	}
	w.await("all nodes to catch up", 20*time.Second, func() bool { return w.atRest(w.present()) })
}

// atRest reports whether only the anchor's leases are left, the voters among these nodes serve and have nothing under
// way, and all the nodes are in the state that the true history has led to.
func (w *world) atRest(nodes []*node) bool {
	latest := w.rosters.latest()
	for _, n := range nodes {
		if !n.running() || n.process.replica.Roster().Epoch != latest.Epoch || n.process.app.Stats().Leases != anchorClaims {
			return false
		}
		open, _ := n.process.replica.Backlog()
		if open > 0 || len(n.process.app.open) > 0 || latest.Position(n.ID) >= 0 && n.process.replica.Problem() != nil {
			return false
		}
	}
	return w.agree(nodes)
}

func (w *world) agree(nodes []*node) bool {
	p, agree := nodes[0].process, true
	for name, history := range w.judge.locks {
		p.app.Show(service.Caller{}, api.ShowRequest{Name: name, Stale: true}, func(lock api.Lock, _ *api.Error) {
			agree = agree && stateOf(lock) == history.states[len(history.events)]
		})
	}
	state := p.state()
	return agree && !slices.ContainsFunc(nodes, func(n *node) bool { return !bytes.Equal(n.process.state(), state) })
}

func TestSeeds(t *testing.T) {
	t.Parallel()
	const quick, atMost, maxFailures = 20, 300, 5
	total, began, failures := paths{}, time.Now(), 0
	more := func(ran uint64) bool {
		switch {
		case *seedTime > 0:
			return time.Since(began) < *seedTime
		case *seedCount > 0:
			return ran < *seedCount
		}
		return ran < quick || ran < atMost && len(total.missing()) > 0
	}
	for ran := uint64(0); more(ran) && failures < maxFailures; ran++ {
		w, err := playSeed(*firstSeed + ran)
		if err != nil {
			t.Error(err)
			failures++
		}
		for path, count := range w.paths {
			total[path] += count
		}
		total["seeds"]++
	}
	for _, path := range slices.Sorted(maps.Keys(total)) {
		t.Logf("%10d  %s", total[path], path)
	}
	if missing := total.missing(); len(missing) > 0 && *seedCount == 0 && failures == 0 {
		t.Errorf("no seed reached %q", missing)
	}
}

func TestSeedReplaysExactly(t *testing.T) {
	t.Parallel()
	traces := map[uint32]bool{}
	for seed := uint64(1001); seed <= 1003; seed++ {
		first, _ := playSeed(seed)
		again, err := playSeed(seed)
		if err != nil {
			t.Fatal(err)
		}
		if first.trace != again.trace || first.now != again.now || !maps.Equal(first.paths, again.paths) {
			t.Errorf("seed %d gave the traces %x and %x", seed, first.trace, again.trace)
		}
		if traces[first.trace] {
			t.Errorf("seed %d has the trace of another", seed)
		}
		traces[first.trace] = true
	}
}
