// Package service wires the resources of one node into a replica.App. A new resource is a folder of its own, and a
// line in each of State, NewState, Service, New and Load.
//
// Everything runs on the node's loop, except Service.Load and the methods of Watcher. On the loop there is no
// goroutine, real clock, global randomness or dependence on the order of a map, so a seed replays a run.
//
// Requests arrive normalised. Callbacks run on the loop and must not block; done is called once, maybe before the
// method returns.
package service

import (
	"cmp"
	"fmt"
	"io"
	"slices"
	"time"

	"rubicon/caesar"
	"rubicon/coord/api"
	"rubicon/coord/internal/keys"
	"rubicon/coord/internal/keys/keyops"
	"rubicon/coord/internal/leasing"
	"rubicon/coord/internal/leasing/leaseops"
	"rubicon/coord/internal/locking"
	"rubicon/coord/internal/locking/lockops"
	"rubicon/coord/internal/machine"
	"rubicon/coord/internal/proposer"
	"rubicon/coord/internal/replica"
	"rubicon/locks"
	"rubicon/membership"
	"rubicon/watch"
)

// What the calls take and give.
type (
	Caller      = proposer.Caller
	Session     = proposer.Session
	Acquisition = locking.Acquisition
	Watcher     = locking.Watcher
)

// State is what every node holds alike.
type State struct {
	machine.Machine
	Leases *leaseops.State
	Locks  *lockops.State
	Keys   *keyops.State
}

// NewState returns the state of a new cluster.
func NewState() *State {
	s := new(State)
	s.Leases = leaseops.New(&s.Machine)
	s.Locks = lockops.New(&s.Machine, s.Leases, locks.Limits{Holders: api.MaxHoldersPerLock, Waiters: api.MaxWaitersPerLock})
	s.Keys = keyops.New(&s.Machine, s.Leases, s.Locks)
	return s
}

// Config sets a service up.
type Config struct {
	// Grace is for how long from now the cluster grants nothing, as after a restore.
	Grace time.Duration
	// Seed makes the ids of calls that bring none. It must be secret, and new at every start.
	Seed [32]byte
	// History bounds the memory of watches. The zero value is the default.
	History watch.Limits
	// KeyQuota bounds the bytes of all keys. Zero is api.DefaultKeyQuota.
	KeyQuota int64
	// Observe, if set, sees the state as every operation has left it, with its effects. It must keep nothing of it.
	Observe func(caesar.ID, *State)
	// Trace, if set, is called after every operation with the footprint of its command, and with what the operation
	// really read and, as exclusive touches, wrote. It must not keep the slices.
	Trace func(declared, used caesar.Footprint)
}

// Service is one node's resources, and has the calls of them all.
type Service struct {
	leasing.Leases
	locking.Locks
	keys.Keys

	config Config
	node   *proposer.Proposer
	state  *State
	leases *leasing.Keeper
	locks  *locking.Keeper
	keys   *keys.Keeper
	// keepers has each resource after those that it hangs on. It absorbs an operation after them, and tells its
	// callers before them: a lease is reported gone last.
	keepers []proposer.Keeper
}

// New returns a service with an empty state.
func New(host replica.Host, config Config) *Service {
	config.KeyQuota = cmp.Or(config.KeyQuota, api.DefaultKeyQuota)
	s := &Service{config: config, node: proposer.New(host, config.Seed), state: NewState()}
	s.leases = leasing.NewKeeper(s.node, s.state.Leases)
	s.locks = locking.NewKeeper(s.node, s.leases, s.state.Locks, config.Grace, config.History)
	s.keys = keys.NewKeeper(s.node, s.leases, s.state.Keys, config.KeyQuota)
	s.Leases, s.Locks, s.Keys = s.leases.Calls(), s.locks.Calls(), s.keys.Calls()
	s.keepers = []proposer.Keeper{s.leases, s.locks, s.keys}
	return s
}

// Load implements replica.App.
func (s *Service) Load(r io.Reader) (func(replica.Progress), error) {
	state := NewState()
	if err := state.Load(r); err != nil {
		return nil, fmt.Errorf("reading locks, leases and keys: %w", err)
	}
	ledger := leasing.NewLedger(state.Leases)
	installLocks, installKeys := s.locks.Prepare(state.Locks, ledger), s.keys.Prepare(state.Keys, ledger)
	return func(progress replica.Progress) {
		s.state = state
		s.leases.Install(ledger)
		installLocks(progress)
		installKeys(progress)
		s.notify()
		state, ledger, installLocks, installKeys = nil, nil, nil, nil // whoever keeps this function must not keep them alive
	}, nil
}

// RestoredCluster makes the id of a cluster that is restored now, from random text. Spaces take their revision from it.
func RestoredCluster(random string, now time.Time) membership.ClusterID {
	return keys.RestoredCluster(random, now)
}

// Freeze implements replica.App.
func (s *Service) Freeze() io.WriterTo { return s.state.Freeze() }

// Apply implements replica.App.
func (s *Service) Apply(cmd replica.Applied) (highest caesar.Timestamp) {
	stamp := machine.Stamp{Timestamp: uint64(cmd.Timestamp), Wall: cmd.Wall.UnixNano(), Rules: cmd.Rules}
	for _, op := range cmd.Ops {
		if s.config.Trace != nil {
			s.state.Used = new(caesar.Footprint)
		}
		outcome := s.state.Apply(stamp, op.Payload)
		if used := s.state.Used; used != nil {
			s.state.Used = nil
			s.config.Trace(cmd.Footprint, *used)
		}
		if s.config.Observe != nil {
			s.config.Observe(cmd.ID, s.state)
		}
		proposal, mine := s.node.Finish(op.Ticket)
		for _, k := range s.keepers {
			k.Absorb(cmd.Leader, proposal.Session)
		}
		if mine {
			proposal.Then(outcome, nil)
		}
		s.notify()
	}
	for _, k := range s.keepers {
		highest = max(highest, k.EndCommand(cmd))
	}
	return highest
}

func (s *Service) notify() {
	for _, k := range slices.Backward(s.keepers) {
		k.Notify()
	}
}

// Abandon implements replica.App.
func (s *Service) Abandon(ticket replica.Ticket, cause error) {
	if proposal, mine := s.node.Finish(ticket); mine {
		proposal.Then(0, proposer.HostError(cause))
	}
}

// Readable implements replica.App.
func (s *Service) Readable(ticket replica.Ticket) {
	if proposal, mine := s.node.Finish(ticket); mine {
		proposal.Then(machine.Done, nil)
	}
}

// BeginEpoch implements replica.App.
func (s *Service) BeginEpoch(epoch uint64) {
	for _, k := range s.keepers {
		k.BeginEpoch(epoch)
	}
}

// Hear implements replica.App.
func (s *Service) Hear(from membership.NodeID, note []byte) { s.leases.Hear(from, note) }

// Tick implements replica.App.
func (s *Service) Tick() time.Duration {
	now, serving := s.node.Now(), s.node.View().Serving
	next := now + time.Second
	for _, k := range slices.Backward(s.keepers) {
		next = min(next, k.Tick(now, serving))
	}
	return min(next, s.node.HoldOff(now))
}

// Ping fails as soon as the node suspects that it is cut off. The node rides that out for a while, but a client that
// only listens would hear nothing meanwhile, and is better off elsewhere.
func (s *Service) Ping() *api.Error {
	if s.node.View().Outnumbered {
		return proposer.NoMajority()
	}
	return nil
}

// LeaseDueWithin reports whether some lease needs a renewal in that time.
func (s *Service) LeaseDueWithin(span time.Duration) bool { return s.leases.DueWithin(span) }

// Stats counts what a node keeps, and the leases that it has seen expire since it started.
type Stats struct {
	Locks, Waiters, Leases, Watchers int
	Expiries                         uint64
	Keys, Spaces, KeyWatchers        int
	// KeyBytes is what counts against KeyQuota.
	KeyBytes, KeyHistoryBytes, KeyQuota int64
	// Paused is for how much longer nothing is granted, after a restore.
	Paused time.Duration
}

// Stats takes constant time.
func (s *Service) Stats() Stats {
	return Stats{
		Locks: s.state.Locks.View().Len(), Waiters: s.state.Locks.Waiters(), Watchers: s.locks.Watchers(), Paused: s.locks.Paused(),
		Leases: s.state.Leases.View().Len(), Expiries: s.leases.Expiries,
		Keys: int(s.state.Keys.Total.Keys), Spaces: s.state.Keys.Len(), KeyWatchers: s.keys.Watchers(),
		KeyBytes: s.state.Keys.Total.LiveBytes, KeyHistoryBytes: s.state.Keys.Total.HistoryBytes, KeyQuota: s.config.KeyQuota,
	}
}
