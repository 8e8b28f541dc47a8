package replica

import (
	"maps"
	"time"

	"rubicon/caesar"
)

// When every site proposes on one resource all the time, each command waits for the others, for several round trips.
// A node that keeps colliding therefore forwards that resource's operations to the best placed voter. This is a hint
// and no election: nodes may disagree, and any may still propose.
const (
	// farTrip is the round trip from which a conflict costs more than the extra hop.
	farTrip = 20 * time.Millisecond
	// The first operation to follow another node's closely adds one to a lane's heat. Any that follows none takes two off.
	forwardingHeat, maxHeat = 2, 8
	heatMemory              = 3 * time.Second
)

// heat is how much a lane of this node has lately collided with other nodes' operations.
type heat struct {
	level            int
	usedAt, othersAt time.Duration
}

func (r *Replica) farApart() bool { return r.view.RoundTrip >= farTrip }

// collides notes a contended operation, and reports whether its lane is hot.
func (r *Replica) collides(op *queuedOp) bool {
	touch := op.Footprint[0]
	if !r.farApart() || !touch.Exclusive || touch.Prefix {
		return false
	}
	h := r.forwards.heat[touch.Key]
	switch {
	case h.othersAt == 0 || r.now-h.othersAt >= 2*r.view.RoundTrip:
		h.level = max(h.level-2, 0)
	case h.othersAt > h.usedAt:
		h.level = min(h.level+1, maxHeat)
	}
	h.usedAt = r.now
	r.forwards.heat[touch.Key] = h
	return h.level >= forwardingHeat
}

// noteOthers takes the footprint of a command with other nodes' operations.
func (r *Replica) noteOthers(footprint caesar.Footprint) {
	for _, touch := range footprint {
		if h, used := r.forwards.heat[touch.Key]; used && touch.Exclusive {
			h.othersAt = r.now
			r.forwards.heat[touch.Key] = h
		}
	}
}

func (r *Replica) coolDown() {
	maps.DeleteFunc(r.forwards.heat, func(_ string, h heat) bool { return r.now-h.usedAt > heatMemory })
}

// forwardingCost is about what an operation would take, on average over the sites, if all were forwarded here.
func (r *Replica) forwardingCost() time.Duration {
	if !r.health.sound || r.paced.tooLate {
		return 0
	}
	return 1 + r.paced.meanTrip + r.view.RoundTrip + r.disk.usualSync(r.now)
}

// bestPlaced returns the voter to forward to, or nil if that is this node. Of those that are about as good as the best
// it takes the first, so that all nodes pick the same one although their measurements jitter.
func (r *Replica) bestPlaced() *peer {
	var costs [caesar.MaxVoters]time.Duration
	var least time.Duration
	for at, voter := range r.roster.Voters {
		if p := r.live(voter.ID); voter.ID == r.config.Self {
			costs[at] = r.forwardingCost()
		} else if p != nil && p.pulse.invitation != 0 && p.pulse.recent && !r.paced.suspects.Has(caesar.Voter(at)) {
			costs[at] = p.pulse.cost
		}
		if costs[at] > 0 && (least == 0 || costs[at] < least) {
			least = costs[at]
		}
	}
	for at, voter := range r.roster.Voters {
		if costs[at] > 0 && costs[at] <= least+least/20 {
			return r.peer(voter.ID)
		}
	}
	return nil
}
