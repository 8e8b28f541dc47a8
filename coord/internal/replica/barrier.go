package replica

import (
	"slices"
	"time"

	"rubicon/caesar"
	"rubicon/caesar/wire"
)

const (
	// barrierStagger separates the nodes' turns to propose a barrier that all of them find due.
	barrierStagger = time.Second
	// barrierPatience is how long a barrier is put off for slow commands. A cluster under strain always has some.
	barrierPatience = 2 * time.Second
	// On very slow disks a barrier holds renewals up for much of a TTL, so digests come this many times more seldom.
	verySlowSync, slowDigests = 250 * time.Millisecond, 12
)

// control tracks this node's barriers and member changes, of which one at a time is in flight.
type control struct {
	flying bool
	id     caesar.ID

	due      bool
	dueSince time.Duration
	// requested counts calls of RequestBarrier; carried is that count when the barrier in flight was proposed,
	// and served when the last applied one was.
	requested, carried, served uint64
}

func (c *control) land(e *caesar.Entry) {
	if !c.flying || e.ID != c.id {
		return
	}
	c.flying = false
	if !e.Void && e.Command.Role == caesar.Barrier {
		c.served = c.carried
	}
}

func (r *Replica) proposeControl(role caesar.Role, body []byte) bool {
	c := &r.control
	if c.flying || !r.health.sound {
		return false
	}
	c.carried = c.requested
	c.id, c.flying = r.node.Propose(&caesar.Command{Rules: r.rules, Role: role, Payload: append(r.appendWall(nil), body...)})
	return c.flying
}

// RequestBarrier asks for a barrier. Once passed returns true, this node has applied all that was answered anywhere
// before the call.
func (r *Replica) RequestBarrier() (passed func() bool) {
	r.control.requested++
	request := r.control.requested
	r.tickSoon()
	return func() bool { return r.control.served >= request }
}

// proposeBarrier proposes one to cut the log, to raise the rules, to compare digests, or on request.
func (r *Replica) proposeBarrier() {
	c := &r.control
	rules := r.wantedRules()
	requested := c.requested > c.served
	interval := r.config.DigestInterval
	if r.paced.majoritySync >= verySlowSync {
		interval *= slowDigests
	}
	wantDigest := r.digests.stale && r.now-r.digests.takenAt >= interval
	due := wantDigest || r.node.NeedsBarrier()
	if due && !c.due {
		c.dueSince = r.now
	}
	c.due = due
	overdue := r.now - c.dueSince - time.Duration(slices.Index(r.view.Live, r.config.Self))*barrierStagger
	// A barrier waits for every open command, and every later command waits for it.
	if requested || rules > r.rules || due && overdue >= 0 && (overdue >= barrierPatience || !r.node.Stalled()) {
		r.proposeControl(caesar.Barrier, wire.AppendBool(wire.AppendUint(nil, rules), wantDigest || requested))
	}
}

func (r *Replica) applyBarrier(id caesar.ID, in *wire.Reader) {
	r.control.due = false
	r.setRules(max(r.rules, readRules(in)))
	if in.Bool() {
		r.startDigest(commandID{r.roster.Epoch, id})
	}
}
