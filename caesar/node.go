package caesar

import "time"

// Config fixes a node's place in an epoch.
type Config struct {
	Epoch  uint64
	Voters int   // 1 to MaxVoters
	Self   Voter // or Observer
	// Window is how many ids a leader may use ahead of its disk, up to 4096. Each costs a recovery after a crash.
	Window uint64
	// LogBudget is the size in bytes past which the applied log is cut although some voter still needs it.
	LogBudget int
	// PageBudget is the size in bytes past which a LogPage takes no more entries.
	PageBudget int
}

// Node is one node's part in one epoch. It is not safe for concurrent use.
type Node struct {
	config  Config
	timing  Timing
	now     time.Duration
	stats   Stats
	ended   bool // a Final command has been applied
	stopped bool // it proposes no more

	clock   Timestamp
	nextSeq uint64

	history      map[ID]*record // every command that is known and not forgotten
	open         []*record      // those that are not stable
	placeholders []*record
	index        index
	floor        Timestamp // the highest forgotten timestamp
	base         Frontier  // the forgotten commands
	known        Frontier  // the ids that are known to be in use

	applied  IDSet
	delivery delivery
	log      appliedLog

	suspects    VoterSet
	suspectedAt [MaxVoters]time.Duration
	links       Links
	peers       peerProgress
	gaps        gapWatch
	disk        disk

	outbox    []Envelope
	delivered []*Entry
}

// New starts an epoch with the given clock. The node can propose after its first sync.
func New(config Config, clock Timestamp) *Node {
	n := &Node{config: config, timing: TimingFor(0, 0), clock: clock, history: map[ID]*record{}, index: newIndex()}
	n.delivery.reset()
	n.disk.urgent = true
	return n
}

// Successor starts a later epoch with this node's clock, time and counters.
func (n *Node) Successor(config Config) *Node {
	next := New(config, n.clock)
	next.now, next.stats = n.now, n.stats
	return next
}

func (n *Node) classicQuorum() int { return n.config.Voters/2 + 1 }
func (n *Node) fastQuorum() int    { return max(n.config.Voters-1, n.classicQuorum()) }
func (n *Node) everyone() VoterSet { return 1<<n.config.Voters - 1 }
func (n *Node) votes() bool        { return n.config.Self != Observer }

// SetTiming replaces the node's time-outs.
func (n *Node) SetTiming(t Timing) { n.timing = t }

// SetTime tells the node the time on its owner's monotonic clock, without acting on it.
func (n *Node) SetTime(now time.Duration) { n.now = now }

// Clock is at least every timestamp that the node has seen.
func (n *Node) Clock() Timestamp { return n.clock }

// Witness raises the clock to t.
func (n *Node) Witness(t Timestamp) { n.clock = max(n.clock, t) }

// Applied is the set of applied commands. The caller does not change or keep it.
func (n *Node) Applied() *IDSet { return &n.applied }

// Stats returns the node's counters.
func (n *Node) Stats() Stats { return n.stats }

// Ended reports whether a Final command has been applied. From then on the node only serves its log.
func (n *Node) Ended() bool { return n.ended }

// Open is how many known commands are not decided yet.
func (n *Node) Open() int { return len(n.open) }

// Remembered is how many commands the node holds a record of.
func (n *Node) Remembered() int { return len(n.history) }

// TakeMessages returns the messages that may be sent now. The slice is valid until the next call on the node.
func (n *Node) TakeMessages() []Envelope {
	out := n.outbox
	n.outbox = n.outbox[:0]
	return out
}

// TakeDelivered returns the commands to apply, in order, void ones too.
func (n *Node) TakeDelivered() []*Entry {
	out := n.delivered
	n.delivered = nil
	return out
}

// Receive handles a message of this epoch from another node.
func (n *Node) Receive(from Voter, m Message) {
	switch {
	case n.ended:
	case m.Kind == LogReply:
		n.onLogReply(from, m.Page)
	case !n.votes() || !n.everyone().Has(from):
	case m.Kind == LogRequest:
		n.send(from, n.ServeLog(m.Page, true))
	case m.Kind == Progress:
		n.onProgress(from, m.Preds.Base)
	default:
		n.Witness(m.Timestamp)
		n.handle(from, &m)
	}
	n.deliver()
}

// handle dispatches a message about one command.
func (n *Node) handle(from Voter, m *Message) {
	if !n.everyone().Has(m.ID.Leader()) {
		return
	}
	// To treat a forgotten id as new would be to vote again, or to tell a recovery that nothing is known of it.
	if n.base.Contains(m.ID) {
		if m.Kind == FastPropose || m.Kind == Retry || m.Kind == Recover {
			n.send(from, Message{Kind: Forgotten, ID: m.ID})
		}
		return
	}
	switch m.Kind {
	case FastPropose:
		n.onFastPropose(m)
	case Retry:
		n.onRetry(from, m)
	case Recover:
		n.onRecover(from, m)
	case Decided:
		n.onDecided(from, m)
	case Forgotten:
		n.onForgotten(from, m.ID)
	default:
		if r := n.history[m.ID]; r != nil && r.round != nil {
			n.onReply(from, r, m)
		}
	}
}

// send puts a message out at once, ahead of the disk.
func (n *Node) send(to Voter, m Message) {
	if to != n.config.Self {
		n.outbox = append(n.outbox, Envelope{to, m})
	}
}

func (n *Node) sendAll(to VoterSet, m Message) {
	for voter := range Voter(n.config.Voters) {
		if to.Has(voter) {
			n.send(voter, m)
		}
	}
}
