package sim

import (
	"maps"
	"slices"
	"time"

	"rubicon/caesar"
	"rubicon/coord/internal/leasing/leaseops"
	"rubicon/coord/internal/replica"
	"rubicon/coord/internal/service"
	"rubicon/leases"
	"rubicon/locks"
)

// judge keeps the one true history: each operation as it was first applied anywhere. Every later application, every
// answer and every final state has to agree with it.
type judge struct {
	w          *world
	commands   map[commandID]decision
	operations []*operation
	locks      map[string]*lockHistory
	leases     map[string]*leaseHistory
	calls      map[string]*call // by owner, which is new for each
}

func newJudge(w *world) *judge {
	return &judge{
		w: w, commands: map[commandID]decision{},
		locks: map[string]*lockHistory{}, leases: map[string]*leaseHistory{}, calls: map[string]*call{},
	}
}

type commandID struct {
	epoch uint64
	id    caesar.ID
}

type decision struct {
	timestamp caesar.Timestamp // zero if it is void
	ops       int
	rules     uint32
}

type operation struct {
	refused  bool // its proposer was told that it did not happen
	command  commandID
	applied  bool
	events   []event
	ended    []leaseops.Ending
	revision int64 // of the space that it wrote to
}

// call is an acquire, with all its attempts.
type call struct {
	sentAt time.Duration
	wait   time.Duration
	// guarded says that nothing but force, its lease or its wait may end its claim: the client still wants it.
	guarded bool
	denied  bool // every attempt was answered with unavailable
	joined  []string
}

type leaseHistory struct {
	ttl       time.Duration
	renewedAt time.Duration // when its last renewal was first applied
	promised  time.Duration // it must not expire before this
	endedAt   time.Duration
	ended     locks.Reason
	claims    int
}

func (j *judge) decided(n *node, id commandID, cmd replica.Applied) {
	d := decision{timestamp: cmd.Timestamp, ops: len(cmd.Ops)}
	if d.ops > 0 {
		d.rules = cmd.Rules
	}
	if first, known := j.commands[id]; known {
		if first != d {
			j.w.failf("%s applies %v as %v, and another node did as %v", n.Name, id, d, first)
		}
		return
	}
	j.commands[id] = d
	j.w.tell("%s is first to apply %v: %v", n.Name, id, d)
	j.w.paths["command"]++
	if j.w.onDecision != nil {
		j.w.after(0, j.w.onDecision)
		j.w.onDecision = nil
	}
	switch {
	case d.timestamp == 0:
		j.w.paths["void command"]++
	case d.ops == 0:
		j.w.paths["barrier or change"]++
	case d.ops > 1:
		j.w.paths["command with several operations"]++
	}
}

func (j *judge) placed(op *operation, in commandID) {
	switch {
	case op.refused:
		j.w.failf("%v applies an operation that was refused as unavailable", in)
	case op.command.epoch != 0 && op.command != in:
		j.w.failf("an operation is applied twice, in %v and %v", op.command, in)
	}
	op.command = in
}

func (j *judge) applied(n *node, op *operation, state *service.State) {
	events := make([]event, len(state.Locks.Step.Events))
	for i, e := range state.Locks.Step.Events {
		events[i] = eventOf(e)
	}
	var revision int64
	if space := state.Keys.Change.Space; space != nil {
		revision = space.Revision()
	}
	if op.applied {
		if revision != op.revision {
			j.w.failf("an operation of %v leads to revision %d at %s, and at first to %d", op.command, revision, n.Name, op.revision)
		}
		if !slices.Equal(events, op.events) || !slices.Equal(state.Leases.Ended, op.ended) {
			j.w.failf("an operation of %v has other effects at %s:\n%v\nthan at first:\n%v", op.command, n.Name, events, op.events)
		}
		return
	}
	op.applied, op.events, op.ended, op.revision = true, events, slices.Clone(state.Leases.Ended), revision
	for _, lease := range state.Leases.Renewed {
		j.renewed(lease)
	}
	for _, end := range state.Leases.Ended {
		j.ended(end)
	}
	for _, e := range events {
		j.w.tell("  %v", e)
		j.checkAgainstCall(e)
		j.lock(e.name).add(j.w, e)
	}
}

func (j *judge) lock(name string) *lockHistory {
	if j.locks[name] == nil {
		j.locks[name] = &lockHistory{states: []string{""}}
	}
	return j.locks[name]
}

func (j *judge) renewed(lease leases.Lease) {
	id := lease.ID.String()
	if j.leases[id] == nil {
		j.leases[id] = &leaseHistory{ttl: lease.TTL}
	}
	if j.leases[id].ended != 0 {
		j.w.failf("lease %s is back after its end", id)
	}
	j.leases[id].renewedAt = j.w.now
}

func (j *judge) ended(end leaseops.Ending) {
	id := end.Lease.String()
	j.leases[id].ended, j.leases[id].endedAt = locks.Reason(end.Reason), j.w.now
	if end.Reason == leaseops.Expired {
		j.w.paths["expiry"]++
	}
	j.checkPromise(id)
}

// leastTrueTime is how short a span on the fastest clock is in true time.
func (w *world) leastTrueTime(span time.Duration) time.Duration {
	if !w.drift {
		return span
	}
	return time.Duration(float64(span) / (1 + maxDrift))
}

// promise notes that an acquire or a renewal, sent at that time, has succeeded.
func (j *judge) promise(id string, sentAt time.Duration) {
	l := j.leases[id]
	l.promised = max(l.promised, sentAt+j.w.leastTrueTime(l.ttl))
	j.checkPromise(id)
}

func (j *judge) checkPromise(id string) {
	if l := j.leases[id]; l.ended == locks.ByExpiry && l.endedAt < l.promised {
		j.w.failf("lease %s expired at %v, and was promised until %v", id, l.endedAt, l.promised)
	}
}

// reportedGone checks an answer of lease_gone, or the success of a revocation.
func (j *judge) reportedGone(id string) {
	if l := j.leases[id]; l.ended == 0 || l.claims > 0 {
		j.w.failf("lease %s is reported gone, but is %+v", id, *l)
	}
}

func (j *judge) checkAgainstCall(e event) {
	c, lease := j.calls[e.owner], j.leases[e.lease]
	switch {
	case e.ends():
		lease.claims--
	case e.kind != locks.Updated && j.lock(e.name).find(e.owner) < 0:
		if slices.Contains(c.joined, e.name) {
			j.w.failf("one acquire joins a queue twice: %v", e)
		}
		c.joined = append(c.joined, e.name)
		lease.claims++
	}
	switch {
	case e.reason == locks.ByRelease && c.guarded:
		j.w.failf("a claim that its client still wants is lost: %v", e)
	case e.reason == locks.ByTimeout && j.w.now-c.sentAt < j.w.leastTrueTime(min(c.wait, time.Hour)):
		j.w.failf("a wait of %v ends after %v: %v", c.wait, j.w.now-c.sentAt, e)
	case (e.reason == locks.ByExpiry || e.reason == locks.ByRevocation) && lease.ended == 0:
		j.w.failf("a claim ends although its lease lasts: %v", e)
	}
}

// sumUp makes the checks that need the whole run.
func (j *judge) sumUp() {
	for _, owner := range slices.Sorted(maps.Keys(j.calls)) {
		if c := j.calls[owner]; c.denied && len(c.joined) > 0 {
			j.w.failf("the acquire of %s was answered only with unavailable, but happened", owner)
		}
	}
	for _, name := range slices.Sorted(maps.Keys(j.locks)) {
		j.locks[name].checkBeliefs(j.w)
	}
}
