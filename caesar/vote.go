package caesar

// onFastPropose votes at most once on a command, and repeats that vote if asked again (§ Deciding a command).
// A second, different vote would let the leader and a recovery count different quorums.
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

// vote ends a wait. An OK vouches for the proposed timestamp. A NACK suggests a fresh one, above all that this node
// has answered for, and so vouches for that. It proves nothing else: a fast quorum may have said OK without this node.
func (n *Node) vote(r *record, verdict Status) {
	assert(r.awaitsVote(), r.id, "a node votes once, and not after a promise")
	r.status, r.blockers, r.movedAt = verdict, nil, n.now
	if verdict == Rejected {
		n.clock++
		r.Timestamp = n.clock
		n.stats.Nacks++
	}
	n.save(r)
	n.sendVote(r)
}

// sendVote waits for the disk (§ The disk). A node that forgot its vote in a crash would not name the command in later
// answers, and would tell a recovery that a decided command had too few votes.
func (n *Node) sendVote(r *record) {
	value := Value{Timestamp: r.Timestamp, Preds: n.answer(r, r.Timestamp)}
	n.sendSynced(r.id.Leader(), Message{Kind: FastReply, ID: r.id, Status: r.status, Value: value})
}

// onRetry is Paxos's accept (§ The second phase). It never waits, because a classic quorum already vouches for the
// timestamp; the reply only adds predecessors. It leaves after the sync, or a recovery could miss a decided value.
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
	if m.Ballot > 0 || !n.keepsSilent() {
		n.sendSynced(from, reply)
	}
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
	// The promise binds this node as a leader too. Late votes could otherwise complete a fast decision here, after the
	// recovery has heard from this node that there was none.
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

// onDecided takes the first decision that comes, whatever its ballot: all agree on the timestamp, and each one's set is
// enough. It needs no sync, since recovery would find the decision again.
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
