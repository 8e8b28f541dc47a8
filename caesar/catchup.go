package caesar

import "time"

// fromLog marks a decision that came from a log, whose ballot is unknown and so must not release a wait (see tryVote).
var fromLog = newBallot(1, 0)

// peerProgress is what the voters have applied on disk, and this node's effort to keep up with them.
type peerProgress struct {
	onDisk     [MaxVoters]Frontier
	heard      VoterSet
	reportedAt time.Duration

	// target is what the peers had at targetAt. A node that still lacks it a while later has missed something.
	target   Frontier
	targetAt time.Duration
	behind   bool

	asking  bool
	asked   Voter
	askedAt time.Duration
	// passedOver says that the asked peer was heard from after its page should have come.
	passedOver bool
}

// pagePatience is how long a page may keep its link silent, beyond Timing.Resend.
const pagePatience = 5 * time.Second

// reportProgress tells what is applied on disk, not in memory. Peers forget and cut on the strength of it, and a crash
// must not leave this node in need of what they have dropped (§ Forgetting and catching up).
func (n *Node) reportProgress() {
	if n.now-n.peers.reportedAt >= n.timing.Report {
		n.peers.reportedAt = n.now
		n.sendAll(n.everyone(), Message{Kind: Progress, Value: Value{Preds: Preds{Base: n.peers.onDisk[n.config.Self]}}})
	}
}

func (n *Node) onProgress(from Voter, onDisk Frontier) {
	n.peers.onDisk[from].raise(onDisk)
	n.known.raise(onDisk)
	if from == n.peers.asked && n.now-n.peers.askedAt >= n.timing.Resend {
		n.peers.passedOver = true
	}
	// What a peer had before this node first heard of it is not on its way here.
	if !n.peers.heard.Has(from) {
		n.peers.heard = n.peers.heard.With(from)
		n.peers.target.raise(onDisk)
		if n.trails(from) {
			n.peers.behind = true
			n.askForLog(from)
		}
	}
}

// trails reports whether a peer has a part of the target that this node lacks.
func (n *Node) trails(peer Voter) bool {
	for leader, seq := range n.peers.onDisk[peer] {
		if n.applied.dense[leader] < min(seq, n.peers.target[leader]) {
			return true
		}
	}
	return false
}

func (n *Node) tickCatchUp() {
	p := &n.peers
	if p.behind && n.applied.Covers(&IDSet{dense: p.target}) {
		p.behind = false
	}
	if n.now-p.targetAt < n.timing.CatchUp {
		return
	}
	peer, found := n.peerAhead()
	if found {
		n.askForLog(peer)
	}
	p.behind, p.targetAt = found && p.behind, n.now
	for _, onDisk := range p.onDisk {
		p.target.raise(onDisk)
	}
}

// peerAhead picks the next peer in turn that this node trails, a suspected one only if there is no other.
func (n *Node) peerAhead() (peer Voter, found bool) {
	candidate := n.peers.asked
	for range n.config.Voters {
		candidate = n.after(candidate)
		if !n.trails(candidate) {
			continue
		}
		if !n.suspects.Has(candidate) {
			return candidate, true
		}
		if !found {
			peer, found = candidate, true
		}
	}
	return peer, found
}

// askForLog sends a request unless a page may be on its way.
func (n *Node) askForLog(peer Voter) {
	if p := &n.peers; !n.awaitsPage() {
		p.asking, p.asked, p.askedAt, p.passedOver = true, peer, n.now, false
		n.send(peer, n.LogRequest())
	}
}

// awaitsPage goes by the link's order, since on a thin link no time-out is long enough, and each needless request
// puts another copy of the page ahead of the next one: nothing overtakes a page, so a later report shows it lost.
func (n *Node) awaitsPage() bool {
	p := &n.peers
	overdue := n.now - p.askedAt - n.timing.Resend
	return p.asking && (overdue < 0 || overdue < pagePatience && !p.passedOver && !n.suspects.Has(p.asked))
}

func (n *Node) onForgotten(from Voter, id ID) {
	if r := n.history[id]; r != nil && !r.applied {
		n.askForLog(from)
	}
}

// LogRequest is the message that asks for what this node has not applied.
func (n *Node) LogRequest() Message {
	return Message{Kind: LogRequest, Page: &LogPage{After: n.applied.Clone()}}
}

// ServeLog answers a LogRequest of a voter or an observer. It works after the epoch has ended, too.
func (n *Node) ServeLog(request *LogPage, forVoter bool) Message {
	has := &request.After
	page := &LogPage{After: *has}
	room := n.config.PageBudget
	add := func(e *Entry) bool {
		page.More = room <= 0
		if !page.More {
			page.Entries = append(page.Entries, e)
			room -= e.size()
		}
		return !page.More
	}
	reply := Message{Kind: LogReply, Page: page}
	if !has.Covers(&n.log.cut) {
		if !forVoter || n.log.throughBarrier == 0 || !has.Contains(n.log.barrier) {
			page.After, page.Gone = n.log.cut.Clone(), true
			return reply
		}
		// The barrier is still in the log, so all that was cut came before it. The voter has applied the barrier, and
		// so all of those but void ones. Of later commands nothing follows: it may be an old copy that lacks them.
		for id := range n.log.cut.without(has) {
			if !add(&Entry{ID: id, Value: Value{Void: true}}) {
				return reply
			}
		}
	}
	for _, e := range n.log.entries {
		if !has.Contains(e.ID) && !add(e) {
			break
		}
	}
	return reply
}

func (n *Node) onLogReply(from Voter, page *LogPage) {
	p := &n.peers
	p.asking = p.asking && from != p.asked
	// A page may answer a request from before a restart, which lost some of what the request said was applied.
	// Its entries would then be applied ahead of predecessors that it leaves out.
	if !n.applied.Covers(&page.After) {
		p.behind = p.behind || page.Gone
		return
	}
	useful := false
	for _, e := range page.Entries {
		if !n.ended && !n.applied.Contains(e.ID) && n.everyone().Has(e.ID.Leader()) {
			n.applyEntry(e)
			useful = true
		}
	}
	if page.More && useful && !n.ended && n.votes() && n.everyone().Has(from) {
		p.behind = true
		n.askForLog(from)
	}
}

// applyEntry applies a command in the peer's order. It keeps the decided set, because this node may pass the decision
// on to a third, which has to wait for the predecessors.
func (n *Node) applyEntry(e *Entry) {
	n.stats.CaughtUp++
	n.Witness(e.Timestamp)
	r := n.recordOf(e.ID)
	// A set that this node already has may be another ballot's, which the peer's order need not follow.
	r.round, r.hidden = nil, false
	n.settle(r, e.Value, fromLog)
	n.apply(r)
	n.wake(r)
}

// CaughtUp reports whether a classic quorum has reported its progress, and this node is not making up for an absence.
func (n *Node) CaughtUp() bool {
	return n.votes() && !n.peers.behind && len(n.placeholders) == 0 &&
		n.peers.heard.With(n.config.Self).count() >= n.classicQuorum()
}

// Lag is how many of the commands that this node has on disk a voter has not confirmed.
func (n *Node) Lag(voter Voter) (lag uint64) {
	if !n.votes() {
		return 0
	}
	for leader, seq := range n.peers.onDisk[n.config.Self] {
		lag += seq - min(seq, n.peers.onDisk[voter][leader])
	}
	return lag
}
