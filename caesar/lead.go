package caesar

import (
	"slices"
	"time"
)

// round is one phase of one ballot, at the node that leads it.
type round struct {
	phase  Kind // FastPropose, Retry or Recover
	ballot Ballot
	// value is what the phase proposes, with the union of the replies' sets. In recovery it is the best value so far.
	value   Value
	replied VoterSet
	oks     VoterSet
	stamps  []Timestamp // of the fast replies

	request   Message
	startedAt time.Duration
	sentAt    time.Duration
	resends   uint64

	// What recovery has found.
	accepted       bool
	acceptedBallot Ballot
}

// CanPropose reports whether Propose would succeed.
func (n *Node) CanPropose() bool {
	if n.ended || n.stopped || !n.votes() || len(n.placeholders) > 0 {
		return false
	}
	// A peer may have recovered an id ahead of this node's use of it. Proposing under it would break that promise.
	for id := NewID(n.config.Self, n.nextSeq); n.history[id] != nil || n.applied.Contains(id); {
		n.nextSeq++
		n.disk.urgent = true // the window has to move with it
		id = NewID(n.config.Self, n.nextSeq)
	}
	// Proposals leave ahead of the disk, so a restart must know which ids they can have had (§ The disk).
	return n.nextSeq < n.disk.reserved
}

// Propose starts to order a command, whose footprint is not empty, and fills in its Epoch and Proposed.
// It fails while the window is used up or placeholders are open. The command is delivered later, or its id as void.
func (n *Node) Propose(c *Command) (ID, bool) {
	if !n.CanPropose() {
		return 0, false
	}
	r := n.recordOf(NewID(n.config.Self, n.nextSeq))
	n.nextSeq++
	n.clock++ // above all that this node has answered for, so the leader vouches for its own proposal
	c.Epoch, c.Proposed = n.config.Epoch, n.clock
	if c.Role != Plain {
		c.Footprint = Everything()
	}
	n.lead(r, Message{Kind: FastPropose, ID: r.id, Value: Value{Command: c, Timestamp: c.Proposed}})
	return r.id, true
}

// Contended reports whether a command with this footprint would follow another node's recent command, or one that
// is still under way. Operations for which it does not can share a command without slowing each other.
func (n *Node) Contended(f Footprint) bool {
	contended := false
	for _, touch := range f {
		if touch.Prefix {
			return true
		}
		if s := n.index.keys.byKey[touch.Key]; s != nil {
			s.conflicting(touch.Exclusive, func(other *record) {
				contended = contended || !other.applied || other.id.Leader() != n.config.Self
			})
		}
	}
	return contended
}

// lead starts a phase: it sends the request to the others and handles its own copy at once.
func (n *Node) lead(r *record, request Message) {
	r.round = &round{
		phase: request.Kind, ballot: request.Ballot, value: request.Value,
		request: request, startedAt: n.now,
	}
	n.sendRequest(r.round)
	n.handle(n.config.Self, &request)
}

func (n *Node) sendRequest(rd *round) {
	rd.sentAt = n.now
	for voter := range Voter(n.config.Voters) {
		switch {
		case voter == n.config.Self || rd.replied.Has(voter):
		case rd.phase == Recover:
			// A ballot that a restart could lose might be used twice, for two values.
			n.sendSynced(voter, rd.request)
		default:
			n.send(voter, rd.request)
		}
	}
}

// onReply matches a reply by phase and ballot. Once Retry is sent, a late OK must not complete a fast decision: the
// acceptors may already hold another timestamp.
func (n *Node) onReply(from Voter, r *record, m *Message) {
	rd := r.round
	switch {
	case r.hidden:
		// The set is frozen: the last OK only shows that recovery could find no other timestamp.
		if m.Kind == FastReply && m.Status == Voted {
			rd.oks = rd.oks.With(from)
			if rd.oks == n.everyone() {
				n.show(r)
			}
		}
		return
	case m.Kind == Refusal:
		n.onRefusal(r, m.Ballot)
		return
	case m.Ballot != rd.ballot || rd.replied.Has(from):
		return
	case m.Kind == FastReply && rd.phase == FastPropose:
		rd.value.Preds.join(m.Preds)
		rd.stamps = append(rd.stamps, m.Timestamp)
		if m.Status == Voted {
			rd.oks = rd.oks.With(from)
		}
	case m.Kind == RetryReply && rd.phase == Retry:
		rd.value.Preds.join(m.Preds)
	case m.Kind == RecoverReply && rd.phase == Recover:
		rd.weigh(from, m)
	default:
		return
	}
	rd.replied = rd.replied.With(from)
	n.advance(r)
}

// advance moves a round on if its replies allow it. Nothing happens short of a classic quorum, since only that is sure
// to hold a voucher for every command below.
func (n *Node) advance(r *record) {
	rd := r.round
	if rd.replied.count() < n.classicQuorum() {
		return
	}
	switch rd.phase {
	case FastPropose:
		n.advanceFast(r)
	case Recover:
		n.lead(r, Message{Kind: Retry, ID: r.id, Ballot: rd.ballot, Value: n.recovered(r.id, rd)})
	default:
		switch {
		case rd.value.Void: // no command was decided
		case rd.ballot > 0:
			n.stats.Recovered++
		case rd.value.Timestamp == rd.value.Command.Proposed:
			n.stats.Slow++
		default:
			n.stats.Retried++
		}
		n.decide(r)
		n.show(r)
	}
}

// advanceFast decides on a fast quorum of OKs, or falls back to Retry (§ Deciding a command). The fast quorum is all
// voters but one, so that whichever classic quorum a recovery hears, it finds enough votes to keep the timestamp. The
// leader's own OK must be among them: it shows that the command is on the leader's disk.
func (n *Node) advanceFast(r *record) {
	rd := r.round
	if rd.oks.count() >= n.fastQuorum() && rd.oks.Has(n.config.Self) {
		n.stats.Fast++
		n.decide(r)
		if rd.oks == n.everyone() {
			n.show(r)
		} else {
			n.hide(r)
		}
		return
	}
	mayAnswer := rd.oks | n.everyone()&^rd.replied&^n.suspects
	if rd.oks != rd.replied || mayAnswer.count() < n.fastQuorum() || n.now-rd.startedAt >= n.timing.Fast {
		// A classic quorum vouches for this timestamp, since each reply vouches for its own and all above.
		slices.Sort(rd.stamps)
		value := rd.value
		value.Timestamp = rd.stamps[n.classicQuorum()-1]
		n.lead(r, Message{Kind: Retry, ID: r.id, Value: value})
	}
}

// decide freezes the round's value, with this node's fresh answer. While it led the command it gave OKs to lower
// proposals without making them wait (see fixBlockers), and this is how it keeps its word to them.
func (n *Node) decide(r *record) {
	assert(r.round.replied.count() >= n.classicQuorum(), r.id, "a decision has a classic quorum")
	assert(r.round.ballot >= r.promised, r.id, "a node decides at no ballot under its promise")
	value := r.round.value
	if !value.Void {
		value.Preds.join(n.answer(r, value.Timestamp))
	}
	n.settle(r, value, r.round.ballot)
	n.wake(r)
}

// hide keeps a fast decision back. Were this node to forget it, a recovery that it took part in could count too few
// votes, and void a command whose client has been answered (§ The disk). With every node's OK, no recovery can.
func (n *Node) hide(r *record) {
	n.stats.Hidden++
	r.hidden, r.movedAt = true, n.now
	n.disk.next.hidden = append(n.disk.next.hidden, r)
}

// show announces a decision of this node.
func (n *Node) show(r *record) {
	informed := r.round.replied | r.round.oks
	r.hidden, r.round = false, nil
	decision := r.decision()
	n.sendAll(n.everyone()&^informed, decision)
	decision.Command = nil
	n.sendAll(informed, decision)
	n.delivery.release(r)
}
