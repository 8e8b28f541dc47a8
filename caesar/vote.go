package caesar

import (
	"cmp"
	"slices"
)

// answer is this node's set of predecessors for a command at a timestamp.
func (n *Node) answer(r *record, t Timestamp) Preds {
	at := Place{t, r.id}
	var ids []ID
	for _, touch := range r.Command.Footprint {
		// A write of the very key follows all that is stable under it, also on prefixes of the key.
		// The key's own slot is visited first.
		var keyWrite Place
		n.index.overlapping(touch, func(s *slot) {
			covered := s.lastWrite(at)
			if !touch.Prefix && !s.prefix {
				keyWrite = covered
			} else if covered.Below(keyWrite) {
				covered = keyWrite
			}
			s.conflicting(touch.Exclusive, func(other *record) {
				if other != r && other.precedes(at, covered) && (len(ids) == 0 || ids[len(ids)-1] != other.id) {
					ids = append(ids, other.id)
				}
			})
		})
	}
	for _, p := range n.placeholders {
		if p.Command == nil {
			ids = append(ids, p.id)
		}
	}
	slices.Sort(ids)
	return Preds{IDs: slices.Compact(ids), Base: n.base}
}

// precedes reports whether a conflicting command belongs in an answer for the place at, given that a listed write
// already follows what is stable under the place covered.
func (r *record) precedes(at, covered Place) bool {
	if r.shown() {
		return r.place().Below(at) && !r.place().Below(covered)
	}
	// Whatever timestamp it has now, recovery may yet decide it at the proposed one.
	return Place{r.Command.Proposed, r.id}.Below(at)
}

func (n *Node) onFastPropose(m *Message) {
	r := n.recordOf(m.ID)
	leader := m.ID.Leader()
	switch {
	case r.status == Stable:
		n.tellDecision(leader, r)
	case r.promised > 0:
		n.refuse(leader, r)
	case r.status == Voted || r.status == Rejected:
		n.sendVote(r)
	case r.status == Unknown && len(n.placeholders) == 0:
		// A vote that listed placeholders would hold up a command that has nothing to do with them.
		n.learn(r, m.Command)
		r.status, r.Timestamp, r.movedAt = Waiting, m.Command.Proposed, n.now
		n.fixBlockers(r)
		n.tryVote(r)
		if r.status == Waiting {
			n.stats.Waits++
		}
	}
}

// fixBlockers notes the conflicting commands above a new proposal that this node has already answered for.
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
	reject, blocked := r.Timestamp <= n.floor, false
	for _, b := range r.blockers {
		switch {
		case b.status < Accepted:
			blocked = true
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

func (r *record) awaitsVote() bool { return r.status == Waiting && r.promised == 0 }

// wake looks again at the proposals that wait for a command which has been accepted or decided.
func (n *Node) wake(r *record) {
	blocked := r.blocked
	r.blocked = nil
	for _, waiter := range blocked {
		n.tryVote(waiter)
	}
}

func (n *Node) vote(r *record, verdict Status) {
	r.status, r.blockers, r.movedAt = verdict, nil, n.now
	if verdict == Rejected {
		n.clock++
		r.Timestamp = n.clock
		n.stats.Nacks++
	}
	n.save(r)
	n.sendVote(r)
}

func (n *Node) sendVote(r *record) {
	value := Value{Timestamp: r.Timestamp, Preds: n.answer(r, r.Timestamp)}
	n.sendSynced(r.id.Leader(), Message{Kind: FastReply, ID: r.id, Status: r.status, Value: value})
}

func (n *Node) onRetry(from Voter, m *Message) {
	r := n.recordOf(m.ID)
	if !n.admit(from, r, m.Ballot) {
		return
	}
	n.learn(r, m.Command)
	r.status, r.ballot, r.blockers = Accepted, m.Ballot, nil
	r.Timestamp, r.Void, r.Preds = m.Timestamp, m.Void, m.Preds
	n.save(r)
	reply := Message{Kind: RetryReply, ID: r.id, Ballot: m.Ballot}
	if !r.Void {
		reply.Preds = n.answer(r, r.Timestamp)
	}
	n.sendSynced(from, reply)
	n.wake(r)
}

// admit promises a ballot if it can, and otherwise tells the sender why not.
func (n *Node) admit(from Voter, r *record, ballot Ballot) bool {
	switch {
	case r.status == Stable:
		n.tellDecision(from, r)
		return false
	case ballot < r.promised:
		n.refuse(from, r)
		return false
	}
	r.promised, r.movedAt = ballot, n.now
	if r.round != nil && r.round.ballot < ballot {
		r.round = nil
	}
	return true
}

func (n *Node) refuse(to Voter, r *record) {
	n.send(to, Message{Kind: Refusal, ID: r.id, Ballot: r.promised})
}

// tellDecision answers a request about a stable command. A hidden one is sent to all when it is shown.
func (n *Node) tellDecision(to Voter, r *record) {
	if r.shown() {
		n.send(to, r.decision())
	}
}

func (r *record) decision() Message {
	return Message{Kind: Decided, ID: r.id, Ballot: r.ballot, Value: r.Value}
}

func (n *Node) onDecided(from Voter, m *Message) {
	r := n.recordOf(m.ID)
	if r.status == Stable || !m.Void && m.Command == nil && r.Command == nil {
		return
	}
	r.round = nil
	n.settle(r, m.Value, m.Ballot)
	n.relay(from, r)
	n.wake(r)
	n.delivery.release(r)
}
