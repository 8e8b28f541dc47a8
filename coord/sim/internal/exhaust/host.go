package exhaust

import (
	"fmt"
	"time"

	"rubicon/caesar"
)

// key is the resource that every command writes.
const key = "k"

// never is a time-out that does not pass.
const never = 1000 * time.Hour

var patience = caesar.Timing{
	Wait: never, Fast: never, LastOK: never, Resend: never, Recover: never,
	Stagger: never, CatchUp: never, Report: never, Flush: never, Keep: never,
}

// notes is the part of a host's state that lies outside its node.
type notes struct {
	proposals int
	// disk is nil unless the node may yet crash. If writing, landing is what it is about to become.
	disk, landing *disk
	writing       bool
	// heard is the requests and recoveries that wait for the next write. Repeats would queue up without end.
	heard network

	applied, written idSet // since the last restart, with void commands and without
	shown            set[factNumber]
	broken           string // the assertion that stopped the node
}

// host runs one real node.
type host struct {
	notes
	member   *member
	node     *caesar.Node
	ticks    time.Duration
	commands [maxIDs]*caesar.Command
	sent     network
	// replaying spares the work of noting what is already known.
	replaying bool
}

func (m *member) newHost() *host {
	h := &host{member: m, node: caesar.New(m.config, 0)}
	h.node.SetTiming(patience)
	h.node.TakeJournal(nil)
	h.node.Synced()
	h.disk = m.firstDisk
	return h
}

// take lets one event happen. What it leaves to be written is not written yet.
func (h *host) take(e *event) {
	defer h.catch()
	switch n := h.node; e.kind {
	case message:
		from := e.from
		if from == anyone {
			from = (h.member.config.Self + 1) % voters
		}
		h.learn(&e.Message)
		n.Receive(from, e.Message)
	case propose:
		if _, ok := n.Propose(&caesar.Command{Footprint: caesar.Footprint{{Key: key, Exclusive: true}}}); ok {
			h.proposals++
			h.stopIfDone()
		}
	case takeOver:
		n.Recover(e.ID)
	case waitRunsOut, fastRunsOut:
		h.expire(e.kind)
	case startWrite:
		h.startWrite()
	case finishWrite:
		h.finishWrite()
	case crash:
		h.restart()
	case witness:
		n.Witness(e.Timestamp)
	case answered:
	}
	h.drain()
}

// settle does the writes that are due, unless the disk is slow.
func (h *host) settle() {
	defer h.catch()
	for !h.member.slow && h.broken == "" && (h.writing || h.writeDue()) {
		if !h.writing {
			h.startWrite()
		}
		h.finishWrite()
		h.drain()
	}
}

func (h *host) catch() {
	if cause := recover(); cause != nil {
		h.broken = fmt.Sprint(cause)
	}
}

func (h *host) writeDue() bool {
	at, needed := h.node.SyncDue()
	return needed && at <= 0
}

// stopIfDone gives back the window, so that a crash leaves no placeholders for ids that the scope has no use for.
func (h *host) stopIfDone() {
	if h.proposals > 0 && h.proposals == h.member.proposals {
		h.node.StopProposing()
	}
}

// expire fires one kind of time-out. It turns the time back, since Tick would otherwise start recoveries of its own.
func (h *host) expire(kind eventKind) {
	timing := patience
	if kind == waitRunsOut {
		timing.Wait = -never
	} else {
		timing.Fast = -never
	}
	h.ticks++
	h.node.SetTime(-h.ticks)
	h.node.SetTiming(timing)
	h.node.Tick()
	h.node.SetTiming(patience)
	h.node.SetTime(0)
}

func (h *host) startWrite() {
	batch := h.node.TakeJournal(nil)
	h.writing, h.heard = true, ""
	if h.disk != nil {
		h.landing = h.member.appendBatch(h.disk, batch)
	}
}

func (h *host) finishWrite() {
	h.disk, h.landing, h.writing = h.landing, nil, false
	h.node.Synced()
}

func (h *host) restart() {
	h.node = h.member.load(h.disk)
	h.notes = notes{proposals: h.proposals, shown: h.shown}
	h.node.SetTiming(patience)
	h.node.Resume()
	h.stopIfDone()
}

func (h *host) learn(m *caesar.Message) {
	if m.Command != nil {
		h.commands[indexOf(m.ID)] = m.Command
	}
}

// drain takes what the last call on the node has produced.
func (h *host) drain() {
	messages, delivered := h.node.TakeMessages(), h.node.TakeDelivered()
	for i := range messages {
		h.learn(&messages[i].Message)
		if !h.replaying {
			h.send(messages[i].To, &messages[i].Message)
		}
	}
	if h.replaying {
		return
	}
	for _, e := range delivered {
		if h.applied.has(e.ID) {
			h.broken = fmt.Sprintf("%v is applied twice", e.ID)
		}
		h.applied = h.applied.with(e.ID)
		if e.Void {
			h.show(fact{id: e.ID, void: true, applied: true})
			continue
		}
		h.show(fact{id: e.ID, timestamp: e.Timestamp, applied: true, after: h.written})
		h.written = h.written.with(e.ID)
	}
}

// send may put more in the network than the node sent, so that fewer networks differ.
func (h *host) send(to caesar.Voter, m *caesar.Message) {
	es, from := &h.member.search.events, h.member.config.Self
	switch m.Kind {
	case caesar.Recover:
		h.sent = h.sent.with(es.message(anyone, anyone, &caesar.Message{Kind: caesar.Refusal, ID: m.ID, Ballot: m.Ballot}))
		to = anyone
	case caesar.FastPropose, caesar.Retry:
		to = anyone
	case caesar.Decided:
		if !m.Void {
			m.Command = h.commands[indexOf(m.ID)]
		}
		h.show(fact{id: m.ID, void: m.Void, timestamp: m.Timestamp})
		from, to = anyone, anyone
	case caesar.Refusal:
		from, to = anyone, anyone
	default:
	}
	h.sent = h.sent.with(es.message(from, to, m))
}

func (h *host) show(f fact) {
	s := h.member.search
	if !f.void {
		h.sent = h.sent.with(s.events.action(answered, f.id))
	}
	// A decision that is merely sent is judged from the network.
	if f.applied {
		h.shown = h.shown.with(s.judge.number(f))
	}
}
