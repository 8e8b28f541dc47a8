// Package keys is one node's side of keys: it answers the calls, feeds watches, has the keys of ended leases evicted
// and history compacted. The replicated rules are in package keyops, and the store of a space in package mvcc.
//
// Calls are made on the node's loop. What takes time for each key that is read is left to the caller's goroutine,
// as a Later, a frozen view or a Stream.
package keys

import (
	"slices"
	"time"

	"rubicon/caesar"
	"rubicon/coord/internal/keys/keyops"
	"rubicon/coord/internal/leasing"
	"rubicon/coord/internal/proposer"
	"rubicon/coord/internal/replica"
	"rubicon/membership"
)

// Later works out an answer. It is called off the loop.
type Later[T any] func() T

// base is what the parts of the package share.
type base struct {
	node    *proposer.Proposer
	leases  *leasing.Keeper
	state   *keyops.State
	onLease onLease
	quota   int64
}

// Keeper is the proposer.Keeper of keys.
type Keeper struct {
	*base
	feeds     feeds
	compactor compactor
	unswept   []*keyops.Space
}

// Keys answers the calls on keys.
type Keys struct {
	spaces
	calls
	numbered
	watches
}

// NewKeeper starts from an empty state. The quota bounds the live bytes of all spaces.
func NewKeeper(node *proposer.Proposer, leases *leasing.Keeper, state *keyops.State, quota int64) *Keeper {
	b := &base{node, leases, state, onLease{}, quota}
	leases.Resources = append(leases.Resources, attachments{b})
	return &Keeper{
		base:      b,
		feeds:     feeds{base: b, bySpace: make(map[string]*feed)},
		compactor: compactor{base: b, task: proposer.Task{Proposer: node}},
	}
}

// Calls returns what answers the calls.
func (k *Keeper) Calls() Keys {
	return Keys{spaces{k.base}, calls{k.base}, numbered{k.base}, watches{&k.feeds}}
}

// Watchers counts the watches on keys that this node serves.
func (k *Keeper) Watchers() int { return int(k.feeds.streams.Load()) }

// sweepStep is how many compacted events are freed at a time, beyond those that writes pay for.
const sweepStep = 512

func (k *Keeper) Absorb(leader membership.NodeID, _ *proposer.Session) {
	change := &k.state.Change
	if change.Space == nil {
		return
	}
	for _, move := range change.Leased {
		k.onLease.add(move.Lease, change.Space.Name, move.Keys)
		if move.Keys < 0 {
			k.leases.Detached(k.leases.Ledger.Account(move.Lease), leader)
		}
	}
	k.feeds.note(change)
	// Each write frees more than it adds, so that garbage shrinks under any load, and while a journal is replayed.
	if more := change.Space.Sweep(min(2*change.Events, sweepStep)); more && change.Uncompacted != nil && !slices.Contains(k.unswept, change.Space) {
		k.unswept = append(k.unswept, change.Space)
	}
}

func (*Keeper) Notify()           {}
func (*Keeper) BeginEpoch(uint64) {}

func (k *Keeper) EndCommand(replica.Applied) caesar.Timestamp {
	k.feeds.publishChanged()
	return 0
}

func (k *Keeper) Tick(now time.Duration, serving bool) time.Duration {
	next := k.feeds.tick(now, serving)
	if serving {
		next = min(next, k.compactor.tick(now))
	}
	if len(k.unswept) == 0 {
		return next
	}
	if !k.unswept[0].Sweep(sweepStep) {
		k.unswept = slices.Delete(k.unswept, 0, 1)
	}
	return now
}

// Prepare does all that takes time per key, and may run off the loop. It returns what replaces the state, for which
// the leases must have been installed.
func (k *Keeper) Prepare(state *keyops.State, leases *leasing.Ledger) (install func(replica.Progress)) {
	index := indexLeases(state, leases)
	return func(progress replica.Progress) {
		if at, restored := restoreTime(progress.Cluster); restored {
			state.Restored(at)
		}
		k.state, k.onLease, k.unswept = state, index, nil
		k.feeds.publishAll()
	}
}
