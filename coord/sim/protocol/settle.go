package protocol

import (
	"fmt"
	"math/rand/v2"
	"slices"
	"time"

	"rubicon/caesar"
)

const (
	// busyStep is how long a message or a write takes after the storm, and idleStep how far a quiet cluster's time jumps.
	busyStep = 10 * time.Millisecond
	idleStep = 100 * time.Millisecond
	// settleLimit is how much simulated time the live nodes get for each of their tasks.
	settleLimit = 30 * time.Second
)

// aftermath is what the nodes have to live with after the storm.
type aftermath struct {
	dead      caesar.VoterSet
	restarted caesar.VoterSet
	suspects  caesar.VoterSet
	// deaf says that the dead run on and are heard, but hear nothing.
	deaf bool
	// roundTrip is what the nodes believe it to be.
	roundTrip time.Duration
}

func drawAftermath(c *cluster, rng *rand.Rand) (a aftermath) {
	losses := (len(c.hosts) - 1) / 2
	if oneIn(rng, 2) {
		losses = rng.IntN(losses + 1)
	}
	for i, v := range rng.Perm(len(c.hosts)) {
		if i < losses {
			a.dead = a.dead.With(caesar.Voter(v))
		} else if oneIn(rng, 5) {
			a.restarted = a.restarted.With(caesar.Voter(v))
		}
	}
	// The failure detector may be right, notice nothing, or suspect everyone.
	a.suspects = pick(rng, a.dead, a.dead, 0, c.everyone())
	a.roundTrip, a.deaf = pick(rng, 0, 3*busyStep), oneIn(rng, 5)
	return a
}

// calm is the time after the storm: no packet between live nodes is lost, and only their own timers drive them.
type calm struct {
	*cluster
	rng     *rand.Rand
	live    []*host
	running []*host // the live and the deaf
	dead    caesar.VoterSet
	timing  caesar.Timing
}

// settle demands that the live nodes finish what is open, decide a new command, and then forget everything.
func (c *cluster) settle(rng *rand.Rand, a aftermath) {
	// A broken order often ends in a stall too, and is the more telling of the two.
	c.ledger.checkOrder()
	live := c.members(^a.dead)
	s := &calm{cluster: c, rng: rng, live: live, running: live, dead: a.dead, timing: caesar.TimingFor(a.roundTrip, a.roundTrip)}
	if a.deaf {
		s.running = c.hosts
	}
	for _, h := range s.live {
		if a.restarted.Has(h.self) {
			h.restart()
		}
		h.node.Suspect(a.suspects)
	}
	s.runUntil("finish what is open", s.finished)

	for _, h := range s.live {
		h.node.Suspect(a.suspects & a.dead)
	}
	for before := len(c.ledger.proposals); c.ledger.chosen()>>before == 0 && c.ledger.err == nil; {
		id, _ := pick(rng, s.live...).propose(caesar.Barrier, nil)
		s.runUntil("decide a new command", func(h *host) bool { return h.node.Applied().Contains(id) && s.finished(h) })
	}

	s.timing.Keep = idleStep
	s.runUntil("forget what is applied", func(h *host) bool {
		return h.node.Remembered() == 0 && (h.node.LogBytes() == 0 || a.dead != 0)
	})
}

func (s *calm) finished(h *host) bool {
	return h.node.Open() == 0 && h.node.CaughtUp() && h.node.CanPropose() && h.state == s.ledger.chosen()
}

func (s *calm) runUntil(task string, done func(*host) bool) {
	for elapsed := time.Duration(0); s.ledger.err == nil; elapsed += s.step() {
		late := slices.IndexFunc(s.live, func(h *host) bool { return !done(h) })
		if late < 0 {
			return
		}
		if elapsed > settleLimit {
			s.ledger.checkOrder()
			s.ledger.failf("liveness: a majority is up and cannot %s: %s", task, s.live[late].summary())
		}
	}
}

func (h *host) summary() string {
	return fmt.Sprintf("%c has %d commands open, remembers %d, and has applied %b of %b",
		letter(h.self), h.node.Open(), h.node.Remembered(), h.state, h.cluster.ledger.chosen())
}

// step moves every live node on by one message delay, and returns how much time that took.
func (s *calm) step() time.Duration {
	length := idleStep
	if len(s.network) > 0 || slices.ContainsFunc(s.live, (*host).busy) {
		length = busyStep
	}
	for _, h := range s.running {
		h.pass(length)
		h.finishWrite()
	}
	arriving := s.take(func(*packet) bool { return !oneIn(s.rng, 5) })
	s.rng.Shuffle(len(arriving), func(i, j int) { arriving[i], arriving[j] = arriving[j], arriving[i] })
	for _, p := range arriving {
		if !s.dead.Has(p.to) && (p.kind != snapshotKind || !s.dead.Has(p.from)) {
			s.hosts[p.to].receive(p)
		}
	}
	for _, h := range s.running {
		h.tick(s.timing)
		if h.syncDue() {
			h.startWrite()
		}
	}
	return length
}

func (h *host) busy() bool { return h.node.Open() > 0 || h.disk.writing != nil }
