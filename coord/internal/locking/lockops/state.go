// Package lockops is what every node holds alike about locks, and the operations that change it.
//
// A hand-off never looks at leases, which are outside its footprint: a lease ends first, and its claims are evicted
// by whoever knows of them.
package lockops

import (
	"time"

	"github.com/google/btree"

	"rubicon/caesar/wire"
	"rubicon/coord/internal/leasing/leaseops"
	"rubicon/coord/internal/machine"
	"rubicon/leases"
	"rubicon/locks"
)

// The outcomes that only operations on locks have.
const (
	Waiting        machine.Outcome = 1 // the acquire stands in a queue
	Busy           machine.Outcome = 3
	Cancelled      machine.Outcome = 4
	LimitMismatch  machine.Outcome = 6
	TooManyWaiters machine.Outcome = 7
	TooManyHolders machine.Outcome = 8
	Paused         machine.Outcome = 9  // nothing is granted for now
	LeaseTaken     machine.Outcome = 11 // the lease belongs to the acquire that made it
	OtherTenant    machine.Outcome = 12
)

// State is a machine.Resource.
type State struct {
	// Step has the events of the last operation, and the token floors that it left.
	Step locks.Step
	// NewTombstones are those that it set.
	NewTombstones []Garbage
	// Acquired is its result, if it was an Acquire.
	Acquired Result

	machine    *machine.Machine
	leases     *leaseops.State
	table      *locks.Table
	tombstones *btree.BTreeG[tombstone]
}

// New adds locks to a machine that has leases.
func New(m *machine.Machine, leases *leaseops.State, limits locks.Limits) *State {
	const degree = 16
	s := &State{machine: m, leases: leases, table: locks.NewTable(limits), tombstones: btree.NewG(degree, tombstone.before)}
	leases.Evict = s.evict
	m.Add(s)
	machine.Handle[Acquire](m, s, kindAcquire)
	machine.Handle[Release](m, s, kindRelease)
	machine.Handle[Cancel](m, s, kindCancel)
	machine.Handle[Force](m, s, kindForce)
	machine.Handle[Update](m, s, kindUpdate)
	machine.Handle[RenewHold](m, s, kindRenewHold)
	machine.Handle[Evict](m, s, kindEvict)
	machine.Handle[Sweep](m, s, kindSweep)
	machine.Handle[Resume](m, s, kindResume)
	return s
}

func (*State) Rules() uint32 { return 1 }

func (s *State) Begin() {
	stamp := s.machine.Stamp
	clear(s.Step.Events)
	s.Step = locks.Step{Timestamp: stamp.Timestamp, Wall: stamp.Wall, Paused: s.Pause() > 0, Events: s.Step.Events[:0], Floors: s.Step.Floors[:0]}
	s.NewTombstones, s.Acquired = s.NewTombstones[:0], Result{}
	if s.machine.Used != nil {
		s.table.Observer = s
	}
}

// AccessName implements locks.Observer.
func (s *State) AccessName(name string, write bool) { s.machine.Use(prefix, name, write) }

// Lock returns the claims on a name. An operation of any resource may call it that has Touch in its footprint.
func (s *State) Lock(name string) locks.Lock { return s.table.Lock(name) }

// View returns all locks, valid until the next change.
func (s *State) View() locks.View {
	s.machine.Use(prefix, "", false)
	return s.table.View
}

// FrozenView returns the present locks, in constant time.
func (s *State) FrozenView() locks.View {
	s.machine.Use(prefix, "", false)
	return s.table.Freeze()
}

// Waiters counts the waiting claims.
func (s *State) Waiters() int { return s.table.Waiters() }

// Pause returns for how long grants were stopped, or zero if they are not. Only a Resume starts them again.
func (s *State) Pause() time.Duration { return s.machine.Pause() }

// endClaim removes a claim, and with the last of them the lease that their acquire made. Settle must follow, to hand
// the name on. With sentOnce, the client vouches that it sent the acquire only once.
func (s *State) endClaim(name string, c *locks.Claim, reason locks.Reason, sentOnce bool) {
	s.table.Remove(&s.Step, name, c.ID, reason)
	outcome := OutcomeOf(reason)
	noLateCopy := c.Copies == locks.OnlyCopy || sentOnce && c.Held() && c.Copies == locks.FirstCopy
	stoppedByLease := outcome == leaseops.Gone && !c.OwnLease
	if !noLateCopy && !stoppedByLease {
		s.setTombstone(name, c.ID, outcome)
	}
	if c.OwnLease {
		s.leases.Detach(leases.ID(c.Lease), leaseops.Reason(reason))
	}
}

// evict removes the listed claims of a lease that has ended. All go before any name is handed on, so that none
// of them is granted on the way.
func (s *State) evict(claims leaseops.Attachments, reason leaseops.Reason) {
	for _, ref := range claims.List {
		if c, _ := s.Lock(ref.Name).Find(ref.ID); c != nil && leases.ID(c.Lease) == claims.Lease {
			s.endClaim(ref.Name, c, locks.Reason(reason), false)
		}
	}
	for _, ref := range claims.List {
		s.table.Settle(&s.Step, ref.Name)
	}
}

// OutcomeOf returns what an acquire is told whose claim ended for a reason.
func OutcomeOf(reason locks.Reason) machine.Outcome {
	switch reason {
	case locks.ByTimeout:
		return Busy
	case locks.ByExpiry, locks.ByRevocation:
		return leaseops.Gone
	}
	return Cancelled
}

// The records of a snapshot, in this order and each kind in the order of its table. A lock is followed by its claims.
const (
	tagLock machine.Tag = iota + 2
	tagTokenFloor
	tagTombstone
)

func (s *State) Freeze() func(*machine.Writer) {
	view, tombstones := s.table.Freeze(), s.tombstones.Clone()
	return func(w *machine.Writer) {
		for l := range view.Locks("", "") {
			if !w.Put(wire.AppendUint(wire.AppendUint(wire.AppendString(w.Start(tagLock), l.Name), l.LastToken()), len(l.Claims()))) {
				return
			}
			for _, c := range l.Claims() {
				w.Put(wire.AppendUint(wire.AppendUint(appendTerms(w.Block, c), c.Token), c.Since))
			}
		}
		for floor := range view.Floors() {
			w.Put(wire.AppendUint(wire.AppendString(w.Start(tagTokenFloor), floor.Name), floor.Token))
		}
		tombstones.Ascend(func(t tombstone) bool { return w.Put(wire.AppendUint(t.encode(w.Start(tagTombstone)), t.outcome)) })
	}
}

func (s *State) Load(tag machine.Tag, in *machine.Reader) bool {
	switch r := in.Reader; tag {
	case tagLock:
		in.Check(s.table.Restore(machine.ReadName(r), r.Uint(), readClaims(in)))
	case tagTokenFloor:
		in.Check(s.table.RestoreFloor(locks.Floor{Name: machine.ReadName(r), Token: r.Uint()}))
	case tagTombstone:
		s.tombstones.ReplaceOrInsert(tombstone{readGarbage(r), machine.Outcome(r.UintUpTo(uint64(Paused)))})
	default:
		return false
	}
	return true
}

func readClaims(in *machine.Reader) (claims []*locks.Claim) {
	for count := in.Uint(); count > 0 && in.Next(); count-- {
		c := new(locks.Claim)
		readTerms(in.Reader, c)
		c.Token, c.Since = in.Uint(), int64(in.Uint())
		claims = append(claims, c)
	}
	return claims
}
