package protocol

import (
	"math/rand/v2"
	"slices"
	"time"

	"rubicon/caesar"
)

// storm is one hostile schedule. Each seed draws its own mix of faults, and leaves about half of them out.
type storm struct {
	*cluster
	rng     *rand.Rand
	actions []action
	steps   int

	touches     []caesar.Touch // what footprints are made of
	proposals   int            // how many are left
	lossPercent int
	cutFrom     [caesar.MaxVoters]caesar.VoterSet // per sender, whom it cannot reach
	paused      caesar.VoterSet
}

type action struct {
	weight int
	do     func(*storm, *host)
}

var resources = [...]caesar.Touch{{Key: "a"}, {Key: "b"}, {Key: "a", Prefix: true}, {Key: "ab"}, {Prefix: true}}

func newStorm(c *cluster, rng *rand.Rand) *storm {
	rate := func(top int) int { return rng.IntN(2) * rng.IntN(top+1) }
	s := &storm{cluster: c, rng: rng, touches: resources[:1+rng.IntN(len(resources))], proposals: 2 + rng.IntN(11)}
	s.lossPercent, c.shareClocks = rate(15), oneIn(rng, 3)
	if oneIn(rng, 4) {
		s.steps = len(c.hosts) * (40 + rng.IntN(120))
		s.actions = []action{
			{120, (*storm).deliverOne}, {20 + rng.IntN(60), (*storm).stepDisk}, {2 + rng.IntN(20), (*storm).propose},
			{rate(30), (*storm).timeOut}, {rate(10), (*storm).passTime}, {rate(6), (*storm).takeOver},
			{rate(3), (*storm).crash}, {rate(6), (*storm).cut}, {rate(3), (*storm).pause}, {rate(4), (*storm).suspect},
			{rate(6), (*storm).forget}, {rate(6), (*storm).catchUp}, {rate(2), (*storm).offerSnapshot},
			{rate(3), (*storm).checkpoint},
		}
		return s
	}
	// A few long strides reach deeper than many single messages.
	s.steps = 20 + rng.IntN(70)
	s.actions = []action{
		{30, (*storm).burst}, {rate(10), (*storm).deliverOne}, {rate(4), (*storm).stepDisk}, {9, (*storm).propose},
		{rate(6), (*storm).timeOut}, {rate(1), (*storm).passTime}, {rng.IntN(8), (*storm).takeOver},
		{rate(4), (*storm).crash}, {rate(10), (*storm).forget}, {rate(4), (*storm).catchUp},
		{rate(1), (*storm).offerSnapshot}, {rate(2), (*storm).checkpoint},
	}
	return s
}

func (s *storm) blow() {
	total := 0
	for _, a := range s.actions {
		total += a.weight
	}
	for range s.steps {
		h, draw := s.anyHost(), s.rng.IntN(total)
		if s.paused.Has(h.self) {
			s.maybeResume(h)
			continue
		}
		for _, a := range s.actions {
			if draw -= a.weight; draw < 0 {
				a.do(s, h)
				break
			}
		}
	}
}

func (s *storm) anyHost() *host            { return pick(s.rng, s.hosts...) }
func (s *storm) anyGroup() caesar.VoterSet { return caesar.VoterSet(s.rng.IntN(1 << len(s.hosts))) }

// deliverOne delivers, loses or duplicates any one packet.
func (s *storm) deliverOne(*host) {
	if len(s.network) == 0 {
		return
	}
	i := s.rng.IntN(len(s.network))
	p := s.network[i]
	if s.cutFrom[p.from].Has(p.to) || s.paused.Has(p.to) {
		return
	}
	if !oneIn(s.rng, 20) {
		s.network = slices.Delete(s.network, i, i+1)
	}
	if s.rng.IntN(100) >= s.lossPercent {
		s.hosts[p.to].receive(p)
	}
}

// burst runs one command for a few message delays inside one group of nodes, usually a bare majority.
func (s *storm) burst(*host) {
	if len(s.network) == 0 {
		return
	}
	first := s.network[len(s.network)-1-s.rng.IntN(1+s.rng.IntN(len(s.network)))]
	if !first.aboutCommand() {
		s.deliver(func(p *packet) bool { return p == first })
		return
	}
	group := caesar.VoterSet(0).With(first.from).With(first.to)
	for size, want := 2, min(len(s.hosts)/2+1+s.rng.IntN(4)/3, len(s.hosts)); size < want; {
		if v := s.anyHost().self; !group.Has(v) {
			group = group.With(v)
			size++
		}
	}
	members, lazy := s.members(group), oneIn(s.rng, 2)
	for range 1 + s.rng.IntN(7) {
		s.deliver(func(p *packet) bool { return p.aboutCommand() && p.id == first.id && p.within(group) })
		if leader := first.id.Leader(); group.Has(leader) {
			s.hosts[leader].expire(fastTimer)
		}
		for _, h := range members {
			if _, dirty := h.node.SyncDue(); dirty && !lazy {
				h.sync()
			} else {
				h.syncIfDue()
			}
		}
	}
}

func (s *storm) stepDisk(h *host) {
	if h.disk.writing != nil {
		h.finishWrite()
	} else if h.syncDue() || oneIn(s.rng, 3) {
		h.startWrite()
	}
}

func (s *storm) checkpoint(h *host) {
	h.disk.mustCheckpoint = true
	h.startWrite()
}

func (s *storm) propose(h *host) {
	if s.proposals == 0 {
		return
	}
	h.node.Witness(h.node.Clock() + caesar.Timestamp(s.rng.IntN(4)))
	footprint := make(caesar.Footprint, 1+s.rng.IntN(3)/2)
	for i := range footprint {
		footprint[i] = pick(s.rng, s.touches...)
		footprint[i].Exclusive = !oneIn(s.rng, 4)
	}
	role := caesar.Plain
	if h.node.NeedsBarrier() || oneIn(s.rng, 12) {
		role = caesar.Barrier
	}
	if _, ok := h.propose(role, footprint); ok {
		s.proposals--
	}
}

func (s *storm) timeOut(h *host) { h.expire(pick(s.rng, waitTimer, waitTimer, fastTimer, resendTimer)) }

// passTime moves one node's clock, and lets its real timers act.
func (s *storm) passTime(h *host) {
	h.pass(time.Millisecond << s.rng.IntN(11))
	h.tick(caesar.TimingFor(0, 0))
	h.node.SetTiming(patience)
}

// takeOver recovers a recent command, or an id that its leader has not used yet.
func (s *storm) takeOver(h *host) {
	known := s.ledger.proposals
	if len(known) == 0 {
		return
	}
	id := known[len(known)-1-s.rng.IntN(1+s.rng.IntN(len(known)))].id
	if oneIn(s.rng, 8) {
		id = caesar.NewID(s.anyHost().self, s.rng.Uint64N(id.Seq()+2))
	}
	h.takeOver(id)
}

// crash may strike before or after the write that is under way, and takes some of the node's packets with it.
func (s *storm) crash(h *host) {
	if oneIn(s.rng, 4) {
		// It strikes during an orderly stop, which gives up the window.
		h.node.StopProposing()
		h.finishWrite()
		h.startWrite()
	}
	if oneIn(s.rng, 2) {
		h.land()
	}
	if oneIn(s.rng, 2) {
		s.take(func(p *packet) bool { return p.from == h.self && oneIn(s.rng, 2) })
	}
	h.restart()
}

// cut replaces the partition by another, which may hold in one direction only.
func (s *storm) cut(*host) {
	side, oneWay := s.anyGroup(), oneIn(s.rng, 3)
	for _, h := range s.hosts {
		switch {
		case side.Has(h.self):
			s.cutFrom[h.self] = ^side
		case oneWay:
			s.cutFrom[h.self] = 0
		default:
			s.cutFrom[h.self] = side
		}
	}
}

func (s *storm) pause(h *host) { s.paused = s.paused.With(h.self) }

func (s *storm) maybeResume(h *host) {
	if oneIn(s.rng, 20) {
		s.paused &^= caesar.VoterSet(0).With(h.self)
		s.passTime(h)
	}
}

// suspect is a failure detector that knows nothing.
func (s *storm) suspect(h *host) {
	h.node.Suspect(s.anyGroup())
	h.node.Reconnected(s.anyHost().self)
	s.passTime(h)
}

// forget makes a node forget, and cut from its log, all that it may.
func (s *storm) forget(h *host) {
	some, more := s.anyGroup(), s.anyGroup()
	for _, peer := range s.members((some | more) &^ s.paused) {
		peer.sync()
	}
	s.spreadProgress(h)
	h.expire(keepTimer)
}

func (s *storm) catchUp(h *host) {
	switch peer := s.anyHost(); {
	case peer == h:
	case oneIn(s.rng, 3):
		// The request stays in the network, so its page may arrive much later.
		request := h.node.LogRequest()
		s.send(h, peer.self, &request)
	default:
		s.fetchLog(h, peer)
	}
}

// offerSnapshot sends one that nobody needs, as happens when a node catches up while it is fetching.
func (s *storm) offerSnapshot(h *host) {
	if peer := s.anyHost(); peer != h {
		h.sendSnapshot(peer.self)
	}
}
