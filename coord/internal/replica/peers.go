package replica

import (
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
	pulsedAt time.Duration
	toldOf   uint64 // this node's journal position in the last pulse that it was sent
	// oldCopy is the peer's present run, if that is from an old copy of its directory. It is not listened to.
	oldCopy  runID
	guests   invitation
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
	if p := r.peer(id); p != nil && !p.Suspected && p.oldCopy == 0 {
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
			p = &peer{Peer: Peer{Suspected: true}, position: r.memory.peers[update.ID].to}
		}
		if update.Suspected != p.Suspected {
			p.pulse.runs, p.pulse.invitation = nil, 0 // they may be from before its restart
			r.pulseSoon()
		}
		if update.Suspected {
			p.pulse.maxRules, p.pulse.following, p.pulse.recent = 0, false, false // it may come back as another release, or far behind
		} else if p.Suspected {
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
	r.view.Live = nil
	for _, voter := range r.roster.Voters {
		if voter.ID == r.config.Self || r.live(voter.ID) != nil {
			r.view.Live = append(r.view.Live, voter.ID)
		}
	}
	r.view.Outnumbered = !r.hasMajority()
	r.pace()
	r.node.RetainLog(slices.ContainsFunc(r.peers, func(p *peer) bool { return r.roster.Position(p.ID) < 0 }))
	r.tickSoon()
}

// SetCaption gives this node a short text that its pulses carry to the others.
func (r *Replica) SetCaption(text string) { r.config.caption = text }

// Caption returns what a node, be it this one, has last given to SetCaption.
func (r *Replica) Caption(id membership.NodeID) string {
	if p := r.peer(id); p != nil {
		return p.pulse.caption
	} else if id == r.config.Self {
		return r.config.caption
	}
	return ""
}

// PeerFoundsAlone reports whether a peer has said that it would found a new cluster on an empty directory.
func (r *Replica) PeerFoundsAlone(id membership.NodeID) bool {
	p := r.peer(id)
	return p != nil && p.pulse.foundsAlone
}

// Lag is how many commands a voter trails this node by.
func (r *Replica) Lag(id membership.NodeID) uint64 {
	if at := r.roster.Position(id); at >= 0 {
		return r.node.Lag(caesar.Voter(at))
	}
	return 0
}
