package replica

import (
	"math/bits"
	"slices"
	"time"

	"rubicon/caesar"
	"rubicon/membership"
)

// A peer whose round trip is over lateLink, and several times the majority's, is worked around as if it were dead.
// Time-outs that allowed for it would hold up everyone who shares a lock with its clients.
const (
	lateLink   = 750 * time.Millisecond
	lateFactor = 3
)

// paced is what the time-outs were last set from.
type paced struct {
	suspects              caesar.VoterSet
	ownSync, majoritySync time.Duration
	// tooLate says that most voters work around this node, or are out of its reach.
	// They would void whatever it proposed on a busy lock.
	tooLate  bool
	meanTrip time.Duration // to the voters, this node included
}

// pace makes the protocol's time-outs follow the measured links and disks.
func (r *Replica) pace() {
	var suspects caesar.VoterSet
	links := caesar.Links{Outnumbered: r.view.Outnumbered}
	var latest time.Duration
	var tripSpace, syncSpace [caesar.MaxVoters + 1]time.Duration
	ownSync, late := r.disk.syncTime(r.now), r.lateBeyond()
	trips, syncs := append(tripSpace[:0], 0), append(syncSpace[:0], ownSync)
	for at, voter := range r.roster.Voters {
		switch p := r.live(voter.ID); {
		case voter.ID == r.config.Self:
		case p == nil || p.pulse.stalled:
			suspects = suspects.With(caesar.Voter(at))
		case p.RoundTrip > late:
			latest = max(latest, p.RoundTrip)
			suspects = suspects.With(caesar.Voter(at))
		default:
			trips, syncs = append(trips, p.RoundTrip), append(syncs, p.pulse.sync)
			r.addLinks(&links, caesar.Voter(at), &p.pulse)
		}
	}
	if suspects != r.paced.suspects {
		r.pulseSoon()
	}
	r.view.RoundTrip = nthLeast(trips, max(len(r.roster.Voters)-1, r.roster.Majority()))
	r.paced = paced{suspects: suspects, ownSync: ownSync, majoritySync: nthLeast(syncs, r.roster.Majority())}
	if self := r.roster.Position(r.config.Self); self >= 0 {
		r.paced.tooLate = len(r.roster.Voters)-bits.OnesCount8(uint8(links.Miss[self]|suspects)) < r.roster.Majority()
	}
	for _, trip := range trips {
		r.paced.meanTrip += trip / time.Duration(len(trips))
	}
	r.node.Suspect(suspects)
	r.node.SetLinks(links)
	timing := caesar.TimingFor(r.view.RoundTrip, slices.Max(trips)).WithDisks(ownSync, r.paced.majoritySync, slices.Max(syncs))
	// Waiting for the last vote saves a sync only if every voter can give one, and must not outlast the usual two.
	if suspects == 0 {
		timing.Fast += 2 * min(r.disk.usualSync(r.now), r.paced.majoritySync)
	}
	timing.Keep += 2 * latest // or every proposal of a late peer would lie under what is forgotten
	r.node.SetTiming(timing)
}

// lateBeyond is the round trip past which a peer is worked around.
func (r *Replica) lateBeyond() time.Duration {
	var space [caesar.MaxVoters + 1]time.Duration
	trips := append(space[:0], 0)
	for _, voter := range r.roster.Voters {
		if p := r.live(voter.ID); p != nil && !p.pulse.stalled {
			trips = append(trips, p.RoundTrip)
		}
	}
	return max(lateLink, lateFactor*nthLeast(trips, r.roster.Majority()))
}

func (r *Replica) addLinks(links *caesar.Links, from caesar.Voter, said *pulse) {
	if said.suspectsEpoch != r.roster.Epoch {
		return
	}
	for voter := range caesar.Voter(len(r.roster.Voters)) {
		if said.suspects.Has(voter) {
			links.Miss[voter] = links.Miss[voter].With(from)
		} else {
			links.Hear[voter] = links.Hear[voter].With(from)
		}
	}
}

// nthLeast counts from one, and gives the greatest if there are too few. It sorts the list.
func nthLeast(list []time.Duration, n int) time.Duration {
	slices.Sort(list)
	return list[min(n, len(list))-1]
}

// MajoritySyncWith is how long a sync may take on the slowest disk that a decision needs, once a peer has the seat of
// a dead voter.
func (r *Replica) MajoritySyncWith(heir membership.NodeID) time.Duration {
	syncs := []time.Duration{r.paced.ownSync}
	for _, p := range r.peers {
		if !p.Suspected && (p.ID == heir || r.roster.Position(p.ID) >= 0) {
			syncs = append(syncs, p.pulse.sync)
		}
	}
	return nthLeast(syncs, r.roster.Majority())
}

// opSlack is how much longer than opTimeout an operation may take here. It allows for a conflict and a recovery.
func (r *Replica) opSlack() time.Duration {
	return 6*max(r.paced.ownSync, r.paced.majoritySync) + 4*r.view.RoundTrip
}
