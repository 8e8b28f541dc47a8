package replica

import (
	"time"

	"rubicon/caesar"
	"rubicon/membership"
)

const (
	// followTimeout is how long a request for the log may go unanswered before another peer is asked. If nothing at
	// all comes from the peer, the page may be filling a thin link, and it gets pagePatience more.
	followTimeout = 500 * time.Millisecond
	pagePatience  = 5 * time.Second
	// fetchPause separates attempts to get a snapshot.
	fetchPause = 250 * time.Millisecond
)

// follower reads a peer's log for a node that the protocol does not keep up to date: one without a vote,
// or one whose epoch has ended elsewhere. It also tracks the one snapshot that may be on its way.
type follower struct {
	asking  bool
	asked   membership.NodeID
	askedAt time.Duration
	heardAt time.Duration // from the peer that was asked
	turn    int
	level   bool // the last reply reached the end of the peer's log
	levelAt time.Duration

	fetchFrom   membership.NodeID
	fetching    bool
	fetchPaused bool
	pausedAt    time.Duration
}

func (f *follower) fetch(from membership.NodeID) {
	if !f.fetching && !f.fetchPaused {
		f.fetchFrom, f.fetching, f.level = from, true, false
	}
}

func (f *follower) hear(from membership.NodeID, now time.Duration) {
	if from == f.asked {
		f.heardAt = now
	}
}

func (r *Replica) awaitsPage() bool {
	f := &r.follower
	p := r.live(f.asked)
	if !f.asking || p == nil {
		return false
	}
	due := f.askedAt + followTimeout + 2*p.RoundTrip
	return f.heardAt < due && r.now < due+pagePatience
}

func (f *follower) takeFetch() membership.NodeID {
	from := f.fetchFrom
	f.fetchFrom = ""
	return from
}

// FetchFailed says that no snapshot came. The replica asks again if it still needs one.
func (r *Replica) FetchFailed() {
	f := &r.follower
	f.fetching, f.fetchPaused, f.pausedAt = false, true, r.now
	f.turn++
}

// following reports whether this node, which has no vote, could take one without holding the cluster up.
func (r *Replica) following() bool {
	f := &r.follower
	return !r.votes() && f.level && r.now-f.levelAt < 2*followTimeout && !r.disk.mustCheckpoint && r.disk.epoch == r.roster.Epoch
}

func (r *Replica) follow() {
	f := &r.follower
	f.fetchPaused = f.fetchPaused && r.now-f.pausedAt < fetchPause
	if f.fetching || r.awaitsPage() {
		return
	}
	if f.asking {
		f.turn++
	}
	var sources []*peer
	ahead := r.peerInLaterEpoch()
	for _, p := range r.peers {
		if r.live(p.ID) != nil && (p.epoch > r.roster.Epoch || !r.votes() && r.roster.Position(p.ID) >= 0) {
			sources = append(sources, p)
		}
	}
	f.asking = len(sources) > 0
	if f.asking {
		source := sources[f.turn%len(sources)]
		f.asked, f.askedAt, f.level = source.ID, r.now, f.level && !ahead
		request := r.node.LogRequest()
		r.sendMessage(source, r.roster.Epoch, &request)
	}
}

// onLogReply follows the protocol's own handling of a page.
func (r *Replica) onLogReply(from *peer, page *caesar.LogPage) {
	f := &r.follower
	f.asking = false
	switch {
	case page.Gone && !r.node.Applied().Covers(&page.After):
		f.fetch(from.ID)
	case page.More:
		f.level = false
		r.tickSoon()
	case !page.Gone:
		f.level, f.levelAt = true, r.now
		if from.epoch > r.roster.Epoch || len(page.Entries) == 0 {
			f.turn++ // this peer may itself be the one that lacks something
		}
	}
}
