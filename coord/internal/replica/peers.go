package replica

import (
	"errors"
	"slices"
	"time"

	"rubicon/caesar"
	"rubicon/membership"
)

// Peer is another node of the cluster, as the failure detector sees it.
type Peer struct {
	membership.Member
	Suspected bool
	RoundTrip time.Duration
}

type peer struct {
	Peer
	pulse    pulse
	epoch    uint64 // the highest that it is known to have reached
	position uint64 // the highest journal position that it has reported

	frame []byte
	full  [][]byte
}

func (r *Replica) peer(id membership.NodeID) *peer {
	for _, p := range r.peers {
		if p.ID == id {
			return p
		}
	}
	return nil
}

// live returns a peer that is not suspected, or nil.
func (r *Replica) live(id membership.NodeID) *peer {
	if p := r.peer(id); p != nil && !p.Suspected {
		return p
	}
	return nil
}

// SetPeers replaces the list of the other nodes. A voter that is not in it counts as suspected.
func (r *Replica) SetPeers(peers []Peer) {
	next := make([]*peer, len(peers))
	for i, update := range peers {
		p := r.peer(update.ID)
		if p == nil {
			p = &peer{Peer: Peer{Suspected: true}}
		}
		if update.Suspected {
			p.pulse.maxRules, p.pulse.following = 0, false // it may come back as another release, or far behind
		} else if p.Suspected {
			r.pulsedAt = r.now - idleTick
			if at := r.roster.Position(update.ID); at >= 0 {
				r.node.Reconnected(caesar.Voter(at))
			}
		}
		p.Peer, next[i] = update, p
	}
	r.peers = next
	r.surveyPeers()
}

// surveyPeers passes what is known of the peers on to the protocol and the view.
func (r *Replica) surveyPeers() {
	var suspects caesar.VoterSet
	var live []membership.NodeID
	roundTrips := []time.Duration{0}
	for at, voter := range r.roster.Voters {
		if voter.ID == r.config.Self {
			live = append(live, voter.ID)
		} else if p := r.live(voter.ID); p != nil {
			live, roundTrips = append(live, voter.ID), append(roundTrips, p.RoundTrip)
		} else {
			suspects = suspects.With(caesar.Voter(at))
		}
	}
	slices.Sort(roundTrips)
	fastQuorum := max(len(r.roster.Voters)-1, r.roster.Majority())
	r.view.Live, r.view.RoundTrip = live, roundTrips[min(fastQuorum, len(roundTrips))-1]
	r.view.Outnumbered = !r.hasMajority()
	r.node.Suspect(suspects)
	r.node.SetTiming(caesar.TimingFor(r.view.RoundTrip, roundTrips[len(roundTrips)-1]))
	r.node.RetainLog(slices.ContainsFunc(r.peers, func(p *peer) bool { return r.roster.Position(p.ID) < 0 }))
	r.tickSoon()
}

// Lag is how many commands a voter trails this node by.
func (r *Replica) Lag(id membership.NodeID) uint64 {
	if at := r.roster.Position(id); at >= 0 {
		return r.node.Lag(caesar.Voter(at))
	}
	return 0
}

// Why a node does not serve.
var (
	errNoVote     = errors.New("this node has no vote: give it one with `rubicon member add`, or stop it if it was removed")
	errCatchingUp = errors.New("this node is catching up with the cluster")
	errDisputed   = errors.New("this node's state differs from a peer's, and no majority says which is right")
	ErrStopping   = errors.New("this node is stopping")
)

// troubleGrace is how long a serving node rides out trouble. With the failure detector's own delay, a node that has
// lost its majority says so within two seconds.
const troubleGrace = 1250 * time.Millisecond

type health struct {
	sound    bool
	soundAt  time.Duration
	problem  error // the last one seen
	stopping bool
}

// Problem is why the node does not serve, or nil.
func (r *Replica) Problem() error {
	switch {
	case r.view.Serving:
		return nil
	case r.health.problem == nil:
		return errCatchingUp
	default:
		return r.health.problem
	}
}

func (r *Replica) hasMajority() bool { return len(r.view.Live) >= r.roster.Majority() }

func (r *Replica) presentProblem() error {
	switch {
	case r.health.stopping:
		return ErrStopping
	case r.disk.watch.stalled():
		return errDiskStalled
	case !r.votes():
		return errNoVote
	case !r.hasMajority():
		return ErrUnavailable
	case r.disk.epoch != r.roster.Epoch || !r.node.CaughtUp() || r.peerInLaterEpoch():
		return errCatchingUp
	case r.digests.disputed:
		return errDisputed
	default:
		return nil
	}
}

func (r *Replica) judgeHealth() {
	h := &r.health
	h.problem = r.presentProblem()
	h.sound = h.problem == nil
	switch {
	case h.sound:
		h.soundAt, r.view.Serving = r.now, true
	case r.view.Serving && (!r.votes() || h.stopping || r.now-h.soundAt >= troubleGrace):
		r.view.Serving = false
		r.abandonAll()
	}
}

// Stop ends the node's service, and lets its next start do without placeholders once Settled is true.
func (r *Replica) Stop() {
	r.health.stopping = true
	r.node.StopProposing()
	r.tickSoon()
}

// Settled reports whether this node's own commands are decided and all that it knows is on disk.
func (r *Replica) Settled() bool {
	_, dirty := r.node.SyncDue()
	return (len(r.queue.flights) == 0 || !r.hasMajority()) && !dirty && !r.disk.writing && !r.disk.mustCheckpoint
}
