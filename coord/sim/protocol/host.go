package protocol

import (
	"bytes"
	"time"

	"rubicon/caesar"
)

// host owns one caesar.Node as a real node does. Its application state is the set of commands that it has applied.
type host struct {
	cluster *cluster
	self    caesar.Voter
	config  caesar.Config
	node    *caesar.Node
	state   commandSet
	now     time.Duration
	disk    disk
}

func newHost(c *cluster, config caesar.Config) *host {
	h := &host{cluster: c, self: config.Self, config: config, node: caesar.New(config, 0)}
	h.node.SetTiming(patience)
	h.disk.mustCheckpoint = true
	h.sync()
	return h
}

// drain takes what the last call on the node has produced.
func (h *host) drain() {
	c := h.cluster
	messages := h.node.TakeMessages()
	for i := range messages {
		c.send(h, messages[i].To, &messages[i].Message)
	}
	for _, e := range h.node.TakeDelivered() {
		c.logf(h.self, "applies %v timestamp=%d void=%t", e.ID, e.Timestamp, e.Void)
		c.record([]byte{byte(h.self), byte(e.ID)})
		h.obey(c.disks.CheckDecision(e.ID))
		h.state = c.ledger.applied(h.self, h.state, e)
		if !e.Void && e.Command.Role == caesar.Barrier {
			c.paths[barrierApplied]++
		}
	}
}

func (h *host) obey(broken error) {
	if broken != nil {
		h.cluster.ledger.failf("%w, at %c", broken, letter(h.self))
	}
}

func (h *host) propose(role caesar.Role, footprint caesar.Footprint) (caesar.ID, bool) {
	l := &h.cluster.ledger
	command := &caesar.Command{Role: role, Footprint: footprint, Payload: l.nextPayload()}
	id, ok := h.node.Propose(command)
	if ok {
		h.cluster.logf(h.self, "proposes %v timestamp=%d %v", id, command.Proposed, command.Footprint)
		l.proposed(id, command)
		h.drain()
	}
	return id, ok
}

func (h *host) takeOver(id caesar.ID) {
	h.cluster.logf(h.self, "recovers %v", id)
	h.node.Recover(id)
	h.drain()
}

func (h *host) receive(p *packet) {
	c := h.cluster
	if c.shareClocks {
		h.node.Witness(p.clock)
	}
	if p.kind == snapshotKind {
		h.install(p)
		return
	}
	m, err := p.decode()
	if err != nil {
		c.ledger.failf("encoding: %s from %c: %w", kindNames[p.kind], letter(p.from), err)
		return
	}
	if c.trace != nil {
		c.logf(h.self, "gets from %c %s", letter(p.from), describe(&m))
	}
	sent := len(c.network)
	h.node.Receive(p.from, m)
	h.drain()
	if m.Kind == caesar.Recover && len(c.network) > sent {
		c.paths.noteAnswerToRecover(c.network[sent].kind)
	}
	if m.Kind == caesar.LogReply && m.Page.Gone && !h.node.Applied().Covers(&m.Page.After) {
		c.hosts[p.from].sendSnapshot(h.self)
	}
}

func (h *host) image() []byte {
	var b bytes.Buffer
	if err := h.node.Image().Encode(&b); err != nil {
		h.cluster.ledger.failf("encoding: the image of %c: %w", letter(h.self), err)
	}
	return b.Bytes()
}

func (h *host) sendSnapshot(to caesar.Voter) {
	h.cluster.post(&packet{from: h.self, to: to, kind: snapshotKind, body: h.image(), state: h.state})
}

func (h *host) install(p *packet) {
	c := h.cluster
	image, err := caesar.DecodeImage(bytes.NewReader(p.body))
	if err != nil {
		c.ledger.failf("encoding: the snapshot of %c: %w", letter(p.from), err)
		return
	}
	if !h.node.Install(image) {
		c.paths[snapshotRefused]++
		return
	}
	c.logf(h.self, "installs the snapshot of %c", letter(p.from))
	c.paths[snapshotInstalled]++
	if h.state&^p.state != 0 {
		c.ledger.failf("durability: the snapshot of %c undoes what %c has applied", letter(p.from), letter(h.self))
	}
	h.state, h.disk.mustCheckpoint = p.state, true
	h.drain()
}

// never is longer than any run.
const never = 1000 * time.Hour

// patience lets no time-out pass, so that a schedule can fire each kind alone.
var patience = caesar.Timing{
	Wait: never, Fast: never, LastOK: never, Resend: never, Recover: never,
	Stagger: never, CatchUp: never, Report: never, Flush: never, Keep: never,
}

// timer names one kind of time-out.
type timer int

const (
	waitTimer timer = iota
	fastTimer
	resendTimer
	reportTimer
	keepTimer
)

// expire fires every time-out of one kind.
func (h *host) expire(which timer) {
	t := patience
	*[...]*time.Duration{
		waitTimer: &t.Wait, fastTimer: &t.Fast, resendTimer: &t.Resend, reportTimer: &t.Report, keepTimer: &t.Keep,
	}[which] = 0
	h.tick(t)
	h.node.SetTiming(patience)
}

func (h *host) tick(timing caesar.Timing) {
	h.node.SetTiming(timing)
	h.node.Tick()
	h.drain()
}

func (h *host) pass(d time.Duration) {
	h.now += d
	h.node.SetTime(h.now)
}
