package caesar

import (
	"slices"
	"time"
)

// maxRecoveriesPerTick keeps a node that is far behind from flooding its peers; the log serves it better.
const maxRecoveriesPerTick = 256

// Tick acts on every time-out that has passed. Call it every few milliseconds while Open is above zero,
// after Suspect, and otherwise at least once per Timing.Report.
func (n *Node) Tick() {
	if n.ended {
		return
	}
	if n.votes() {
		n.watchGaps()
		n.tickOpen()
		n.reportProgress()
		n.tickCatchUp()
		n.deliver()
	}
	n.forget()
	n.cutLog()
}

func (n *Node) tickOpen() {
	recoveries := 0
	for _, r := range slices.Clone(n.open) {
		if r.awaitsVote() && n.now-r.movedAt >= n.timing.Wait {
			n.stats.WaitTimeouts++
			n.vote(r, Rejected)
		}
		switch {
		case r.status == Stable:
		case r.round != nil:
			n.tickRound(r)
		case !n.links.Outnumbered && recoveries < maxRecoveriesPerTick && n.now >= n.recoverAt(r):
			recoveries++
			n.Recover(r.id)
		}
	}
}

func (n *Node) tickRound(r *record) {
	rd := r.round
	if rd.phase == FastPropose {
		n.advance(r)
	}
	if r.round == rd && r.status != Stable && n.now-rd.sentAt >= backOff(n.timing.Resend, rd.resends) {
		rd.resends++
		n.stats.Resends++
		n.sendRequest(rd)
	}
}

// Reconnected repeats at once what a peer has not answered, since a new link has lost what the old one held.
func (n *Node) Reconnected(peer Voter) {
	for _, r := range n.open {
		if rd := r.round; rd != nil && !rd.replied.Has(peer) {
			rd.resends, rd.sentAt = 0, n.now-n.timing.Resend
		}
	}
	n.peers.reportedAt = n.now - n.timing.Report
}

// Stalled reports whether some command has stood still for longer than a decision should take.
func (n *Node) Stalled() bool {
	return slices.ContainsFunc(n.open, func(r *record) bool { return n.now-r.movedAt > n.timing.Fast })
}

// gapWatch notices ids that are in use although nothing else has been heard of them.
type gapWatch struct {
	known Frontier
	since time.Duration
}

// watchGaps opens a record for the first ids that have been missing for a while, so that they get recovered.
// A page of the log that is on its way fills them more cheaply.
func (n *Node) watchGaps() {
	if n.now-n.gaps.since < n.timing.CatchUp || n.peers.behind && n.awaitsPage() {
		return
	}
	for leader := range Voter(n.config.Voters) {
		first := n.applied.dense[leader]
		for seq := first; seq < min(n.gaps.known[leader], first+maxRecoveriesPerTick); seq++ {
			n.recordOf(NewID(leader, seq))
		}
	}
	n.gaps = gapWatch{known: n.known, since: n.now}
}
