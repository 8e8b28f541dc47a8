package caesar

import "time"

// Recover takes over a command, knowing only its id. It is safe at any time, and the timers call it when it is useful.
//
// It is Paxos's prepare (§ Recovery): gather promises and records from a classic quorum, pick the one value that may
// have been decided, and run Retry with it, which gathers the predecessors anew. The paper instead rebuilds them from
// a whitelist and gives rejected commands a new timestamp; both can grant a lock twice (§ Departures from the paper).
func (n *Node) Recover(id ID) {
	if n.ended || !n.votes() || n.base.Contains(id) {
		return
	}
	if r := n.recordOf(id); r.status != Stable {
		ballot := newBallot(r.highestBallot().round()+1, n.config.Self)
		n.lead(r, Message{Kind: Recover, ID: id, Ballot: ballot})
	}
}

func (r *record) highestBallot() Ballot { return max(r.promised, r.refused) }

// onRecover promises, and reports this node's record. The reply leaves after the sync: a node that forgot its promise
// could go on to vote or accept at a lower ballot, and two values would be decided.
func (n *Node) onRecover(from Voter, m *Message) {
	r := n.recordOf(m.ID)
	if !n.admit(from, r, m.Ballot) {
		return
	}
	n.save(r)
	reply := Message{Kind: RecoverReply, ID: r.id, Ballot: m.Ballot, Status: r.status, ValueBallot: r.ballot}
	if r.status == Voted || r.status == Accepted {
		reply.Value = Value{Command: r.Command, Timestamp: r.Timestamp, Void: r.Void}
	}
	n.sendSynced(from, reply)
}

// weigh takes a peer's record into a recovery. As in Paxos, accepted values rank by the ballot that they were accepted
// in: a lower one may have been overruled by a decision. Rejections count for nothing.
func (rd *round) weigh(from Voter, m *Message) {
	switch {
	case m.Status == Accepted && (!rd.accepted || m.ValueBallot > rd.acceptedBallot):
		rd.accepted, rd.acceptedBallot, rd.value = true, m.ValueBallot, m.Value
	case m.Status == Voted:
		rd.oks = rd.oks.With(from)
		if !rd.accepted {
			rd.value = m.Value
		}
	}
}

// recovered picks the only value that may have been decided, or void if none can have been.
func (n *Node) recovered(id ID, rd *round) Value {
	switch {
	case rd.accepted:
		n.stats.FoundAccepted++
		if rd.value.Void {
			return Value{Void: true}
		}
		return rd.value
	// A fast decision leaves at most one voter without a vote, so it always passes this test. Whatever passes it has a
	// classic quorum of vouchers, the leader among them. With fewer, a command above may have been decided without it.
	case rd.oks != 0 && rd.oks.With(id.Leader()).count() >= n.classicQuorum():
		n.stats.FoundVoted++
		return rd.value
	// Nothing was decided, and no timestamp has enough vouchers. The leader proposes the payload again under a new id.
	default:
		n.stats.FoundNothing++
		return Value{Void: true}
	}
}

func (n *Node) onRefusal(r *record, promised Ballot) {
	if promised > r.round.ballot {
		n.stats.Refusals++
		r.round, r.refused, r.movedAt = nil, max(r.refused, promised), n.now
	}
}

// Suspect tells the node which voters its failure detector now suspects.
func (n *Node) Suspect(suspects VoterSet) {
	suspects &^= VoterSet(0).With(n.config.Self)
	for voter := range Voter(n.config.Voters) {
		if suspects.Has(voter) && !n.suspects.Has(voter) {
			n.suspectedAt[voter] = n.now
		}
	}
	n.suspects = suspects
}

// recoverAt is when this node should take over a command that it is not leading. Nodes take turns, starting after
// the one that drove it last, and each failed ballot makes all of them wait longer.
func (n *Node) recoverAt(r *record) time.Duration {
	ballot := r.highestBallot()
	driver := r.id.Leader()
	if ballot > 0 {
		driver = ballot.owner() % Voter(n.config.Voters)
	}
	at := r.movedAt
	switch {
	case driver == n.config.Self:
	case n.lost(driver):
		at = max(at, n.suspectedAt[driver]) + n.turnAfter(driver)*n.timing.Stagger
	default:
		at += n.timing.Recover + n.turnAfter(driver)*n.timing.Stagger
	}
	if ballot > 0 {
		// Nodes that suspect each other all think that it is their turn; a pause of its own parts each from the rest.
		pause := backOff(n.timing.Stagger, ballot.round()-1)
		at += pause + pause*time.Duration((uint64(n.config.Self)+ballot.round())%MaxVoters)/MaxVoters
	}
	return at
}

// turnAfter counts the live voters between driver and this node.
func (n *Node) turnAfter(driver Voter) (turn time.Duration) {
	for voter := n.after(driver); voter != n.config.Self; voter = n.after(voter) {
		if !n.suspects.Has(voter) {
			turn++
		}
	}
	return turn
}

func (n *Node) after(voter Voter) Voter { return (voter + 1) % Voter(n.config.Voters) }
