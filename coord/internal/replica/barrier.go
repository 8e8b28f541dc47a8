package replica

import (
	"errors"
	"fmt"
	"slices"
	"time"

	"rubicon/caesar"
	"rubicon/caesar/wire"
)

// ErrOutdated stops a node that cannot apply the cluster's commands. Its data is sound.
var ErrOutdated = errors.New("this release is too old")

const (
	// barrierStagger separates the nodes' turns to propose a barrier that all of them find due.
	barrierStagger = time.Second
	// barrierPatience is how long a barrier is put off for slow commands. A cluster under strain always has some.
	barrierPatience = 2 * time.Second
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
	rules := max(r.rules, r.commonRules())
	requested := c.requested > c.served
	wantDigest := r.digests.stale && r.now-r.digests.takenAt >= r.config.DigestInterval
	due := wantDigest || rules > r.rules || r.node.NeedsBarrier()
	if due && !c.due {
		c.dueSince = r.now
	}
	c.due = due
	overdue := r.now - c.dueSince - time.Duration(slices.Index(r.view.Live, r.config.Self))*barrierStagger
	// A barrier waits for every open command, and every later command waits for it.
	if requested || due && overdue >= 0 && (overdue >= barrierPatience || !r.node.Stalled()) {
		r.proposeControl(caesar.Barrier, wire.AppendBool(wire.AppendUint(nil, rules), wantDigest || requested))
	}
}

// commonRules is the newest version of the rules that every voter is up and known to support. So must every node
// without a vote that is up, since it may be about to get one.
func (r *Replica) commonRules() uint32 {
	if len(r.view.Live) < len(r.roster.Voters) {
		return 0
	}
	common := r.config.MaxRules
	for _, p := range r.peers {
		if !p.Suspected {
			common = min(common, p.pulse.maxRules)
		}
	}
	return common
}

func (r *Replica) applyBarrier(id caesar.ID, in *wire.Reader) {
	r.control.due = false
	r.setRules(max(r.rules, readRules(in)))
	if in.Bool() {
		r.startDigest(barrierID{r.roster.Epoch, id})
	}
}

func (r *Replica) setRules(rules uint32) {
	r.rules, r.view.Rules = rules, rules
	if rules > r.config.MaxRules {
		r.fail(fmt.Errorf("%w: the cluster runs rules version %d, and this release knows only up to %d; upgrade this node",
			ErrOutdated, rules, r.config.MaxRules))
	}
}
