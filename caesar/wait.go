package caesar

import (
	"cmp"
	"slices"
)

// The wait condition is the paper's main idea (§ The wait condition).
//
// Say that w@2 reaches this node before a conflicting v@1. The node has answered for w without naming v, so it cannot
// vouch for v at 1: w might be decided without v, and applied before it. EPaxos would give up the fast path here.
// Caesar waits instead, since w's predecessors are the union of a quorum's answers, and another node has probably
// named v. If w is decided with v after all, v gets its OK. If not, v gets a NACK and moves above w.
//
// Waits point upward and end in a NACK when they last too long, so they can neither deadlock nor starve.

// fixBlockers notes the conflicting commands above a new proposal that this node has already answered for.
// Later ones need no place here, since their answers will name the proposal.
//
// Waiting and rejected commands do not block. In the paper a rejected one blocks at its suggested timestamp, and two
// proposals can then wait for each other on two nodes. Nor does a command that this node still leads at ballot 0:
// decide adds the proposal to it.
func (n *Node) fixBlockers(r *record) {
	for _, touch := range r.Command.Footprint {
		n.index.overlapping(touch, func(s *slot) {
			s.conflicting(touch.Exclusive, func(other *record) {
				answered := other.status == Voted || other.status >= Accepted
				if answered && !other.Void && r.place().Below(other.place()) && !other.ledAtBallotZero() {
					r.blockers = append(r.blockers, other)
				}
			})
		})
	}
	slices.SortFunc(r.blockers, func(a, b *record) int { return cmp.Compare(a.id, b.id) })
	r.blockers = slices.Compact(r.blockers)
	for _, b := range r.blockers {
		if b.status != Stable {
			b.blocked = append(b.blocked, r)
		}
	}
}

// tryVote applies the wait condition.
func (n *Node) tryVote(r *record) {
	if !r.awaitsVote() {
		return
	}
	// A forgotten command above the proposal would be a blocker that does not list it (§ Forgetting and catching up).
	reject, blocked := r.Timestamp <= n.floor, false
	for _, b := range r.blockers {
		switch {
		case b.status < Accepted:
			blocked = true
		// Two ballots agree on a timestamp but may gather different sets. A recovered set could list the proposal while
		// the leader has already applied the blocker with a set that does not, so only ballot 0 releases a wait.
		case b.touchedByRecovery() || !b.Preds.Lists(r.id):
			reject = true
		}
	}
	if reject {
		n.vote(r, Rejected)
	} else if !blocked {
		n.vote(r, Voted)
	}
}

// awaitsVote is false once the node has promised a recovery. That has counted on there being no vote here, and may void
// a command which one more OK would let the leader decide (§ Recovery).
func (r *record) awaitsVote() bool { return r.status == Waiting && r.promised == 0 }

// wake looks again at the proposals that wait for a command which has been accepted or decided.
func (n *Node) wake(r *record) {
	blocked := r.blocked
	r.blocked = nil
	for _, waiter := range blocked {
		n.tryVote(waiter)
	}
}
