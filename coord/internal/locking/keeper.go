// Package locking is one node's side of locks: it answers the calls, keeps callers waiting, times waits out, serves
// watches and sweeps garbage. The replicated rules are in package lockops.
package locking

import (
	"cmp"
	"slices"
	"time"

	"rubicon/caesar"
	"rubicon/coord/api"
	"rubicon/coord/internal/leasing"
	"rubicon/coord/internal/locking/lockops"
	"rubicon/coord/internal/proposer"
	"rubicon/coord/internal/replica"
	"rubicon/leases"
	"rubicon/locks"
	"rubicon/membership"
	"rubicon/watch"
)

// base is what the parts of the package share.
type base struct {
	node   *proposer.Proposer
	leases *leasing.Keeper
	state  *lockops.State
	ledger *ledger
	grace  grace
}

// Keeper is the proposer.Keeper of locks.
type Keeper struct {
	*base
	waiters waiters
	watches watches
	sweeper sweeper

	toReview []*Acquisition // callers whose claims the operation changed
	losses   []follower
	highest  uint64 // of the tokens that the command has granted
}

// Locks answers the calls on locks.
type Locks struct {
	acquires
	holds
	listing
	*watches
}

// NewKeeper starts from an empty state. For as long as grace, the cluster grants nothing.
func NewKeeper(node *proposer.Proposer, leases *leasing.Keeper, state *lockops.State, grace time.Duration, history watch.Limits) *Keeper {
	b, task := &base{node, leases, state, newLedger(state, leases.Ledger), newGrace(node, grace)}, proposer.Task{Proposer: node}
	node.PauseOwed = b.grace.pauseOwed
	leases.Resources, leases.Attachments = append(leases.Resources, attachments{b}), attachments{b}.list
	return &Keeper{
		base:    b,
		waiters: waiters{base: b, cancels: canceller{base: b, task: task}},
		watches: watches{base: b, hub: watch.NewHub(history)},
		sweeper: sweeper{b, task},
	}
}

// Calls returns what answers the calls. It is called once.
func (k *Keeper) Calls() Locks {
	return Locks{acquires{&k.waiters, make(map[leases.ID]int)}, holds{k.base}, listing{k.base}, &k.watches}
}

// Watchers counts the watches that this node serves.
func (k *Keeper) Watchers() int { return k.watches.hub.Subscriptions() }

// Paused is for how much longer nothing is granted.
func (k *Keeper) Paused() time.Duration {
	return max(k.grace.until, k.grace.resumeAt, k.node.Now()) - k.node.Now()
}

func (k *Keeper) Absorb(leader membership.NodeID, releaser *proposer.Session) {
	at := k.moment()
	for _, e := range k.state.Step.Events {
		r := k.ledger.find(e.Claim)
		e.Age = at.age(e.Claim)
		switch e.Kind {
		case locks.Queued, locks.Acquired:
			r = k.absorbArrival(r, e, leader, at.now)
			k.highest = max(k.highest, e.Claim.Token)
			fallthrough
		case locks.Updated:
			e.ExpiresIn = r.account.Clock.Left(at.now)
		case locks.Released, locks.Cancelled:
			k.absorbEnd(r, e, releaser)
			k.leases.Detached(r.account, leader)
		}
		k.watches.events = append(k.watches.events, e)
	}
	for _, tombstone := range k.state.NewTombstones {
		k.ledger.garbage.add(tombstone, at.now)
	}
	for _, name := range k.state.Step.Floors {
		k.ledger.garbage.add(lockops.Garbage{Name: name}, at.now)
	}
	k.grace.note(k.state.Pause(), at.now)
}

// absorbArrival takes in a claim that is new, or has just been handed its lock.
func (k *Keeper) absorbArrival(r *request, e locks.Event, leader membership.NodeID, now time.Duration) *request {
	if r != nil && slices.Contains(r.names, e.Name) {
		r.waiting--
		if r.waiting == 0 {
			k.toReview = append(k.toReview, r.wait.callers...)
			k.ledger.tidyWait(r)
		}
		return r
	}
	r = k.ledger.add(r, e.Name, e.Claim)
	if e.Kind == locks.Queued {
		r.await(e.Claim)
		k.ledger.limitWait(r, after(now, e.Claim.Wait), leader)
	}
	return r
}

func (k *Keeper) absorbEnd(r *request, e locks.Event, releaser *proposer.Session) {
	if e.Kind == locks.Cancelled {
		r.waiting--
	}
	if r.wait != nil {
		for _, a := range r.wait.callers {
			a.ended, a.endedOn = cmp.Or(a.ended, e.Reason), cmp.Or(a.endedOn, e.Name)
		}
		k.toReview = append(k.toReview, r.wait.callers...)
		k.ledger.tidyWait(r)
	}
	k.losses = r.dropFollowers(e, releaser, k.losses)
	k.ledger.remove(r, e.Name)
}

func (k *Keeper) Notify() {
	for _, f := range proposer.Take(&k.losses) {
		if f.session.Lost != nil {
			f.session.Lost(f.hold)
		}
	}
	for _, a := range k.toReview {
		k.waiters.review(a)
	}
	k.toReview = slices.Delete(k.toReview, 0, len(k.toReview))
}

func (k *Keeper) EndCommand(cmd replica.Applied) caesar.Timestamp {
	highest := k.highest
	k.highest = 0
	k.watches.publish(cmd.ID)
	return caesar.Timestamp(highest)
}

func (k *Keeper) BeginEpoch(epoch uint64) { k.watches.hub.BeginEpoch(epoch) }

func (k *Keeper) Tick(now time.Duration, serving bool) time.Duration {
	if !serving {
		for k.waiters.callers.Len() > 0 {
			k.waiters.giveUp(k.waiters.callers.Pop(), api.Errorf(api.CodeUnknown,
				"this node lost the majority while the request waited: send it again, with the same request id, to another node"))
		}
		k.watches.fail()
		return k.sweeper.forgetSwept(now)
	}
	return min(k.waiters.keepAlive(now), k.waiters.cancels.tick(now), k.grace.tick(now), k.sweeper.sweep(now), k.watches.resumeAll(now))
}

// Prepare does all that takes time per lock, and may run off the loop. It returns what replaces the state, for which
// the leases must have been installed. No events say what changed, so Notify must follow, to answer from the state
// everyone who waits for one.
func (k *Keeper) Prepare(state *lockops.State, leases *leasing.Ledger) (install func(replica.Progress)) {
	l := newLedger(state, leases)
	waits := l.index(state)
	return func(progress replica.Progress) {
		k.watches.hub.Install(string(progress.Cluster), progress.Epoch, &progress.Applied)
		old, now := k.ledger, k.node.Now()
		l.startClocks(waits, old, now)
		for k.waiters.callers.Len() > 0 {
			a := k.waiters.callers.Pop()
			k.waiters.detach(a)
			k.toReview = append(k.toReview, a)
		}
		k.state, k.ledger = state, l
		k.grace.note(state.Pause(), now)
		k.losses = k.moveFollowers(old)
		for _, a := range k.toReview {
			k.waiters.attach(a)
		}
	}
}
