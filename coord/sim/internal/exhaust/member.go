package exhaust

import (
	"slices"

	"rubicon/caesar"
)

// member is one voter: all the states that it has been found in, and the steps between them. Each step runs once on
// the real node, and is looked up from then on.
type member struct {
	search    *search
	config    caesar.Config
	proposals int
	slow      bool

	first     *local
	locals    map[localKey]*local
	image     *caesar.Image // the first checkpoint
	firstDisk *disk
	disks     map[fingerprint]*disk

	// running is in the state runningAt. Most events change nothing, so it can often take the next one too.
	running   *host
	runningAt *local
}

// maxLocals bounds the states of all members, at several gigabytes.
const maxLocals = 4 << 20

// local is a state of one host.
type local struct {
	localKey
	number int32
	answer uint64 // to a read, as a bit of the judge's
	steps  []step // by event
	mark   int    // the last closure that held it

	// A node cannot be copied, so it is brought here again by the way that it first came.
	parent *local
	by     eventNumber
	cut    bool
}

type localKey struct {
	node fingerprint
	notes
}

// step is an outcome of an event. One event can have two: see member.run.
type step struct {
	by   eventNumber
	sent sentNumber
	to   int32 // -1 if the event cannot happen
}

// disk is the batches after the first checkpoint. Those that replay to the same node are one disk.
type disk struct {
	batches [][]byte
	next    map[string]*disk
}

func newMember(s *search, self caesar.Voter) *member {
	m := &member{
		search: s, proposals: s.scope.proposals(self), slow: names(s.scope.slow, self),
		locals: map[localKey]*local{}, disks: map[fingerprint]*disk{},
	}
	m.config = caesar.Config{Voters: voters, Self: self, Window: uint64(m.proposals)}
	if names(s.scope.crashes, self) {
		m.firstDisk = &disk{next: map[string]*disk{}}
	}
	h := m.newHost()
	m.image = h.node.Image()
	m.first = m.localOf(h, nil, 0, false)
	return m
}

func (m *member) load(d *disk) *caesar.Node {
	n := caesar.Restore(m.config, m.image)
	for _, batch := range d.batches {
		if err := n.Replay(batch); err != nil {
			panic(err)
		}
	}
	return n
}

func (m *member) appendBatch(d *disk, batch []byte) *disk {
	next := d.next[string(batch)]
	if next == nil {
		next = &disk{batches: append(slices.Clip(d.batches), batch), next: map[string]*disk{}}
		replayed := m.search.printer.print(m.load(next), true)
		if m.disks[replayed] == nil {
			m.disks[replayed] = next
		}
		next = m.disks[replayed]
		d.next[string(batch)] = next
	}
	return next
}

// hostAt returns a new host in a known state.
func (m *member) hostAt(l *local) *host {
	if l.parent == nil {
		return m.newHost()
	}
	h := m.hostAt(l.parent)
	h.replaying = true
	h.take(m.search.events.get(l.by))
	if l.cut {
		h.take(&event{kind: crash})
	}
	h.settle()
	h.notes, h.replaying = l.notes, false
	return h
}

func (m *member) localOf(h *host, parent *local, by eventNumber, cut bool) *local {
	s := m.search
	key := localKey{s.printer.print(h.node, h.disk != nil), h.notes}
	if _, unwritten := h.node.SyncDue(); unwritten && (m.slow || h.disk != nil) && parent != nil && key.node != parent.node {
		if e := s.events.get(by); e.isRequest() || e.kind == takeOver {
			h.heard = h.heard.with(by)
			key.heard = h.heard
		}
	}
	l := m.locals[key]
	if l == nil {
		if len(s.locals) == maxLocals {
			panic("exhaust: the scope has too many states")
		}
		l = &local{localKey: key, number: int32(len(s.locals)), parent: parent, by: by, cut: cut}
		l.answer = s.judge.answerOf(h.node)
		m.locals[key], s.locals = l, append(s.locals, l)
	}
	return l
}

// allows reports whether an event can happen in a state.
func (m *member) allows(l *local, by eventNumber) bool {
	kind := m.search.events.get(by).kind
	switch {
	case l.broken != "" || l.heard.has(by):
		return false
	case kind == propose:
		return l.proposals < m.proposals
	case kind == crash:
		return l.disk != nil
	case kind == witness:
		return l.disk == nil
	case kind == startWrite:
		return !l.writing
	case kind == finishWrite:
		return l.writing
	default:
		return true
	}
}

// run lets the real node take an event. With a prompt disk the write that this calls for is part of the step, and so
// there is a second outcome: a crash that loses the write.
func (m *member) run(l *local, by eventNumber) []step {
	if !m.allows(l, by) {
		return []step{{by: by, to: -1}}
	}
	s, e := m.search, m.search.events.get(by)
	s.counts.steps++
	if m.runningAt != l {
		m.running = m.hostAt(l)
	}
	h := m.running
	h.sent = ""
	h.take(e)
	// If nothing has left the node, this crash is the same as one before the event.
	mayCut := !m.slow && h.disk != nil && h.broken == "" && h.writeDue() && (h.sent != "" || h.shown != l.shown)
	h.settle()
	m.runningAt = m.localOf(h, l, by, false)
	steps := []step{{by, s.sentNumber(h.sent), m.runningAt.number}}
	if mayCut {
		h = m.hostAt(l)
		h.take(e)
		h.take(&event{kind: crash})
		h.settle()
		steps = append(steps, step{by, s.sentNumber(h.sent), m.localOf(h, l, by, true).number})
	}
	return steps
}

// stepsFrom appends the outcomes of some events, which are in rising order.
func (m *member) stepsFrom(found []step, l *local, events []eventNumber) []step {
	i := 0
	for _, by := range events {
		for i < len(l.steps) && l.steps[i].by < by {
			i++
		}
		if i == len(l.steps) || l.steps[i].by != by {
			l.steps = slices.Insert(l.steps, i, m.run(l, by)...)
		}
		for ; i < len(l.steps) && l.steps[i].by == by; i++ {
			if st := l.steps[i]; st.to >= 0 && (st.to != l.number || st.sent != 0) {
				found = append(found, st)
			}
		}
	}
	return found
}

// inputs lists the events that a network and the scope offer to the node.
func (m *member) inputs(net network) []eventNumber {
	es, self := &m.search.events, m.config.Self
	inputs := net.filter(func(number eventNumber) bool {
		e := es.get(number)
		return e.kind == message && e.from != self && (e.to == self || e.to == anyone)
	})
	for _, kind := range [...]eventKind{propose, waitRunsOut, startWrite, crash} {
		inputs = inputs.with(es.action(kind, 0))
	}
	if m.slow {
		// With three voters, only a leader that lacks its own vote has a classic quorum of OKs and no fast one.
		inputs = inputs.with(es.action(fastRunsOut, 0)).with(es.action(finishWrite, 0))
	}
	for number := range net.all() {
		if e := es.get(number); m.firstDisk != nil && (e.Kind == caesar.Retry || e.Kind == caesar.Decided) {
			for t := range e.Timestamp {
				inputs = inputs.with(es.witness(t + 1))
			}
		}
	}
	if scope := &m.search.scope; names(scope.recoverers, self) && es.recoveries(net) < scope.recoveries {
		for _, id := range scope.firstIDs() {
			inputs = inputs.with(es.action(takeOver, id))
		}
		for number := range net.all() {
			inputs = inputs.with(es.action(takeOver, es.get(number).ID))
		}
	}
	return slices.Collect(inputs.all())
}
