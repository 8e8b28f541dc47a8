// Package leasing is one node's side of leases: it answers the calls, times leases out, and sees to it that what
// hangs on an ended one is evicted. The replicated rules are in package leaseops.
package leasing

import (
	"cmp"
	"slices"
	"time"

	"rubicon/caesar"
	"rubicon/coord/api"
	"rubicon/coord/internal/leasing/leaseops"
	"rubicon/coord/internal/machine"
	"rubicon/coord/internal/proposer"
	"rubicon/coord/internal/replica"
	"rubicon/leases"
	"rubicon/membership"
)

// Resource is a kind of thing that hangs on leases. An operation that attaches one touches the lease, and so is
// ordered before its end: a node that has seen a lease end knows all that is on it.
type Resource interface {
	// Left counts what the resource has on a lease. When that falls, it calls Keeper.Detached.
	Left(*Account) int
	// Evict returns an operation that removes some of what is left on an ended lease, and how many things it touches.
	Evict(*Account) (op machine.Op, weight int)
	// Describe adds what is left to the answer that shows a lease.
	Describe(*Account, *api.Lease)
}

// Keeper is the proposer.Keeper of leases.
type Keeper struct {
	Ledger *Ledger
	// Resources are all that hang things on leases. Each adds itself.
	Resources []Resource
	// Attachments lists what goes in the step that ends a lease. The resource behind leaseops.State.Evict sets it.
	Attachments func(*Account) leaseops.Attachments
	// Expiries counts those since the node started.
	Expiries uint64

	node     *proposer.Proposer
	expiry   proposer.Task
	ages     ageSync
	shrunk   []*Account // ended, and to be closed if nothing is left
	deferred []deferredReply

	emptied bool // a deferred reply may be due
	renewed bool // the command being applied has renewed a lease
	serving bool // as of the last Tick
	running bool // the journal has been replayed
}

// deferredReply says that a lease is gone, and so must wait until nothing is left on it.
type deferredReply struct {
	lease leases.ID
	then  func(*api.Error)
}

// NewKeeper starts from an empty state.
func NewKeeper(node *proposer.Proposer, state *leaseops.State) *Keeper {
	return &Keeper{Ledger: NewLedger(state), node: node, expiry: proposer.Task{Proposer: node}, ages: newAgeSync(node)}
}

// Install replaces the state. Notify must follow.
func (k *Keeper) Install(l *Ledger) {
	l.startClocks(k.Ledger, k.node.Now())
	k.Ledger, k.emptied = l, true
	k.ages.doubt()
}

func (k *Keeper) Absorb(leader membership.NodeID, _ *proposer.Session) {
	l := k.Ledger
	for _, lease := range l.State.Renewed {
		a, now := l.accounts[lease.ID], k.node.Now()
		if a == nil {
			a = l.open(lease, now)
		}
		a.Clock.Restart(lease.Renewals, now)
		a.server, k.renewed = leader, true
		l.arm(a)
	}
	for _, end := range l.State.Ended {
		a := l.accounts[end.Lease]
		a.Ended = end.Reason
		k.Detached(a, leader)
		if end.Reason == leaseops.Expired && k.running {
			k.Expiries++
		}
	}
}

// Detached says, during Absorb, that an operation that leader proposed took something off a lease.
func (k *Keeper) Detached(a *Account, leader membership.NodeID) {
	if a.Ended != 0 {
		a.server, a.endedAt = leader, k.node.Now()
		k.shrunk = append(k.shrunk, a)
	}
}

func (k *Keeper) Notify() {
	for _, a := range k.shrunk {
		if k.left(a) > 0 {
			k.Ledger.linger(a)
			k.Ledger.arm(a)
		} else {
			k.Ledger.close(a)
			k.emptied = k.emptied || a.awaited
		}
	}
	k.shrunk = slices.Delete(k.shrunk, 0, len(k.shrunk))
	if k.emptied {
		k.emptied = false
		for _, reply := range proposer.Take(&k.deferred) {
			k.OnceEmpty(reply.lease, reply.then)
		}
	}
}

func (k *Keeper) left(a *Account) (count int) {
	for _, r := range k.Resources {
		count += r.Left(a)
	}
	return count
}

// OnceEmpty calls then when no resource has anything left on an ended lease, or with the reason why that cannot
// be known. Every answer that says a lease is gone goes through it.
func (k *Keeper) OnceEmpty(id leases.ID, then func(*api.Error)) {
	a := k.Ledger.accounts[id]
	if a == nil || a.Ended == 0 || k.left(a) == 0 {
		then(nil)
		return
	}
	a.awaited = true
	k.deferred = append(k.deferred, deferredReply{id, then})
}

// OnceEmptyAt is OnceEmpty for all leases that were stored under some keys, and ended before the present operation.
func (k *Keeper) OnceEmptyAt(keys []leases.Key, then func(*api.Error)) {
	var ids []leases.ID
	for _, key := range keys {
		for _, a := range k.Ledger.lingering[key] {
			ids = append(ids, a.ID)
		}
	}
	k.onceAllEmpty(ids, then)
}

// OnceEndedEmpty is OnceEmpty for the leases that the present operation has ended.
func (k *Keeper) OnceEndedEmpty(then func(*api.Error)) {
	var ids []leases.ID
	for _, end := range k.Ledger.State.Ended {
		if k.left(k.Ledger.accounts[end.Lease]) > 0 {
			ids = append(ids, end.Lease)
		}
	}
	k.onceAllEmpty(ids, then)
}

func (k *Keeper) onceAllEmpty(ids []leases.ID, then func(*api.Error)) {
	if len(ids) == 0 {
		then(nil)
		return
	}
	k.OnceEmpty(ids[0], func(err *api.Error) {
		if err != nil {
			then(err)
		} else {
			k.onceAllEmpty(ids[1:], then)
		}
	})
}

// SayGone fails a call with lease_gone.
func (k *Keeper) SayGone(id leases.ID, fail func(*api.Error)) {
	k.OnceEmpty(id, func(err *api.Error) { fail(cmp.Or(err, ErrGone())) })
}

func (k *Keeper) EndCommand(cmd replica.Applied) caesar.Timestamp {
	if k.renewed {
		k.renewed = false
		k.ages.noteDelay(cmd.Leader, k.node.Wall().Sub(cmd.Wall))
	}
	return 0
}

// DueWithin reports whether some lease will end in that time unless it is renewed. It may look at all, since a
// renewal leaves their timers as they are.
func (k *Keeper) DueWithin(span time.Duration) bool {
	limit := k.node.Now() + span
	for _, a := range k.Ledger.accounts {
		if a.Ended == 0 && a.due() < limit {
			return true
		}
	}
	return false
}

func (k *Keeper) BeginEpoch(uint64) { k.ages.forgetPeers() }

// Hear takes a note from the keeper of another node.
func (k *Keeper) Hear(from membership.NodeID, note []byte) { k.ages.hear(k.Ledger, from, note) }

func (k *Keeper) Tick(now time.Duration, serving bool) time.Duration {
	if serving && !k.serving {
		k.ages.doubt()
	}
	k.serving, k.running = serving, true
	if !serving {
		for _, reply := range proposer.Take(&k.deferred) {
			reply.then(proposer.HostError(replica.ErrUnknown))
		}
		return proposer.Never
	}
	deadlines := &k.Ledger.deadlines
	return min(k.expiry.RunDue(now, deadlines.Next, func() { k.expire(deadlines.Pop(), now) }), k.ages.askPeers(now))
}

// expire ends a lease or, if it has ended, evicts some of its attachments, once it is this node's turn.
func (k *Keeper) expire(a *Account, now time.Duration) {
	l, due := k.Ledger, a.due()
	if due <= now {
		due += k.node.Delay(a.server, a.ID[0])
	}
	if due > now {
		l.deadlines.Set(&a.timer, due)
		return
	}
	op, weight := k.nextStep(a)
	a.busy = true
	k.expiry.Propose(op, weight, func(bool) {
		a.busy = false
		if l.accounts[a.ID] == a {
			l.arm(a)
		}
	})
}

func (k *Keeper) nextStep(a *Account) (op machine.Op, weight int) {
	for _, r := range k.Resources {
		if a.Ended != 0 && r.Left(a) > 0 {
			return r.Evict(a)
		}
	}
	attachments := k.Attachments(a)
	return &leaseops.Expire{Attachments: attachments, Renewals: a.Clock.Renewals()}, 1 + len(attachments.List)
}
