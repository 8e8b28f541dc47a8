package caesar

import (
	"slices"
	"time"

	"rubicon/caesar/wire"
)

// A journal batch is a run of items, each behind its tag, and ends with the counters.
const (
	tagRecord = iota + 1
	tagApplied
	tagCounters
)

// disk is a node's side of group commit: one batch fills while another is being written.
type disk struct {
	journal    []byte
	dirtySince time.Duration
	urgent     bool // the window needs a sync, although no message waits for one

	next, writing batchEffects
	// reserved is the seq below which, as the disk knows, this node may have proposed.
	reserved  uint64
	resumedAt time.Duration
}

// batchEffects is what may happen once a batch is on disk.
type batchEffects struct {
	messages []Envelope
	hidden   []*record
	applied  Frontier
	reserved uint64
}

// counters is what a node saves beside its records.
type counters struct {
	clock, floor      Timestamp
	base              Frontier
	nextSeq, reserved uint64
}

func (n *Node) counters() counters {
	c := counters{clock: n.clock, floor: n.floor, base: n.base, nextSeq: n.nextSeq, reserved: n.nextSeq}
	// While placeholders are open the node proposes nothing, and a window would only add more at each restart.
	if n.votes() && !n.stopped && len(n.placeholders) == 0 {
		c.reserved += min(n.config.Window, maxWindow)
	}
	return c
}

func (n *Node) setCounters(c counters) {
	n.Witness(c.clock)
	n.floor, n.base, n.nextSeq, n.disk.reserved = c.floor, c.base, c.nextSeq, c.reserved
}

func (c *counters) append(b []byte) []byte {
	b = wire.AppendUint(wire.AppendUint(b, c.clock), c.floor)
	b = wire.AppendUint(wire.AppendUint(b, c.nextSeq), c.reserved-c.nextSeq)
	return appendFrontier(b, c.base)
}

// maxWindow bounds the placeholders that a decoded window can call for.
const maxWindow = 1 << 12

func readCounters(r *wire.Reader) counters {
	c := counters{clock: Timestamp(r.Uint()), floor: Timestamp(r.Uint()), nextSeq: r.UintUpTo(maxSeq - maxWindow)}
	c.reserved = c.nextSeq + r.UintUpTo(maxWindow)
	c.base = readFrontier(r)
	return c
}

func (n *Node) beginItem(tag int) []byte {
	if len(n.disk.journal) == 0 {
		n.disk.dirtySince = n.now
	}
	return wire.AppendUint(n.disk.journal, tag)
}

func (n *Node) save(r *record) {
	assert(r.promised >= r.promiseSaved, r.id, "a promise never falls")
	assert(r.status != Accepted || r.ballot <= r.promised, r.id, "an accepted value's ballot is promised")
	r.promiseSaved = r.promised
	saved := r.savedRecord
	if r.commandSaved {
		saved.Command = nil
	}
	r.commandSaved = r.Command != nil
	n.disk.journal = saved.append(n.beginItem(tagRecord))
}

func (n *Node) saveApplied(id ID) { n.disk.journal = wire.AppendUint(n.beginItem(tagApplied), id) }

// sendSynced holds a message, also one to this node itself, until all that the node knows now is on disk.
func (n *Node) sendSynced(to Voter, m Message) {
	n.disk.next.messages = append(n.disk.next.messages, Envelope{to, m})
}

// SyncDue returns when the next batch should be written, if there is anything to write. Records that nothing waits
// for are left to ride with a later batch, so that the disk is free when a vote needs it.
func (n *Node) SyncDue() (at time.Duration, needed bool) {
	d := &n.disk
	if d.urgent || len(d.next.messages) > 0 {
		return n.now, true
	}
	at = d.dirtySince + n.timing.Flush
	for _, r := range d.next.hidden {
		if !r.hidden {
			continue
		}
		if n.suspects&^r.round.oks != 0 {
			return n.now, true
		}
		return min(at, r.movedAt+n.timing.LastOK), true
	}
	return at, len(d.journal) > 0
}

// TakeJournal appends the next batch to b. Synced must follow before it is called again, unless the epoch has ended.
func (n *Node) TakeJournal(b []byte) []byte {
	d := &n.disk
	c := n.counters()
	b = c.append(wire.AppendUint(append(b, d.journal...), tagCounters))
	d.journal, d.urgent = d.journal[:0], false
	d.next.applied, d.next.reserved = n.applied.dense, c.reserved
	d.next, d.writing = d.writing, d.next
	return b
}

// Synced says that the batch from TakeJournal is on disk.
func (n *Node) Synced() {
	if n.ended {
		return
	}
	done := &n.disk.writing
	n.disk.reserved = done.reserved
	if n.votes() {
		n.peers.onDisk[n.config.Self].raise(done.applied)
	}
	for _, r := range done.hidden {
		if r.hidden {
			n.show(r)
		}
	}
	for i := range done.messages {
		if e := &done.messages[i]; e.To == n.config.Self {
			n.handle(e.To, &e.Message)
		} else {
			n.outbox = append(n.outbox, *e)
		}
	}
	clear(done.messages)
	clear(done.hidden)
	done.messages, done.hidden = done.messages[:0], done.hidden[:0]
	n.deliver()
}

// StopProposing gives up the window, so that a restart after the next sync needs no placeholders.
func (n *Node) StopProposing() { n.stopped, n.disk.urgent = true, true }

// Replay repeats a batch of the journal, between Restore and Resume. The commands that it applied are delivered again.
func (n *Node) Replay(batch []byte) error {
	in := wire.NewReader(batch)
	for in.More() {
		switch in.Uint() {
		case tagRecord:
			n.replayRecord(in)
		case tagApplied:
			if r := n.history[readID(in)]; r == nil || r.status != Stable || r.applied || n.ended {
				in.Fail("the journal applies a command out of turn")
			} else {
				n.markApplied(r)
			}
		case tagCounters:
			n.replayCounters(in)
		default:
			in.Fail("the journal holds an item of an unknown kind")
		}
	}
	return in.Finish()
}

func (n *Node) replayRecord(in *wire.Reader) {
	saved := readSavedRecord(in)
	if r := n.history[saved.id]; r != nil && saved.Command == nil && (saved.status != Stable || !saved.Void) {
		saved.Command = r.Command
	}
	if !saved.complete() || n.applied.Contains(saved.id) {
		in.Fail("a record lacks its command, or follows its own application")
		return
	}
	n.history[saved.id] = &record{savedRecord: saved, commandSaved: saved.Command != nil}
}

func (n *Node) replayCounters(in *wire.Reader) {
	c := readCounters(in)
	for leader := range Voter(MaxVoters) {
		if c.base[leader] < n.base[leader] || c.base[leader] > n.applied.dense[leader] {
			in.Fail("the journal's base is not between the last one and what is applied")
			return
		}
		for seq := n.base[leader]; seq < c.base[leader]; seq++ {
			delete(n.history, NewID(leader, seq))
		}
	}
	n.setCounters(c)
}

// Resume ends a replay. Ids that may have been proposed ahead of the disk become placeholders (§ The disk).
// As their leader this node vouched for them, and recovery counts on that. It no longer knows what they touch, so it
// names them in every answer until they are decided.
func (n *Node) Resume() {
	for ; n.votes() && n.nextSeq < n.disk.reserved; n.nextSeq++ {
		id := NewID(n.config.Self, n.nextSeq)
		if n.applied.Contains(id) {
			continue
		}
		if r := n.recordOf(id); r.Command == nil && r.status != Stable {
			r.placeholder = true
			n.stats.Placeholders++
			n.save(r)
		}
	}
	n.disk.urgent, n.disk.resumedAt = true, n.now
	n.rebuild()
}

// keepsSilent is true just after a restart. An answer that lists placeholders makes a command or a read wait for their
// recovery, and the others can mostly do without it.
func (n *Node) keepsSilent() bool {
	return len(n.placeholders) > 0 && n.now-n.disk.resumedAt < n.timing.Silence
}

func (n *Node) dropPlaceholder(r *record) {
	n.placeholders = slices.DeleteFunc(n.placeholders, func(p *record) bool { return p == r })
	if len(n.placeholders) == 0 {
		n.disk.urgent = true // the window opens again
	}
}
