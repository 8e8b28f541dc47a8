package lockops

import (
	"slices"

	"rubicon/caesar"
	"rubicon/caesar/wire"
	"rubicon/coord/api"
	"rubicon/coord/internal/leasing/leaseops"
	"rubicon/coord/internal/machine"
	"rubicon/leases"
	"rubicon/locks"
)

const (
	kindAcquire   machine.Kind = 2
	kindRelease   machine.Kind = 3
	kindCancel    machine.Kind = 4
	kindForce     machine.Kind = 5
	kindUpdate    machine.Kind = 6
	kindRenewHold machine.Kind = 7
	kindEvict     machine.Kind = 12
	kindSweep     machine.Kind = 13
	kindResume    machine.Kind = 14
)

// prefix starts the footprint's key of every name.
const prefix = "n"

// Touch names a lock in a footprint.
func Touch(name string, exclusive bool) caesar.Touch {
	return caesar.Touch{Key: prefix + name, Exclusive: exclusive}
}

// Read orders a read of one lock or, with asPrefix, of all whose names start so.
func Read(name string, asPrefix bool) machine.Read {
	return machine.Read{Key: prefix + name, Prefix: asPrefix}
}

// touchNames touches names exclusively, and leaves room for a lease.
func touchNames(names ...string) caesar.Footprint {
	f := make(caesar.Footprint, len(names), len(names)+1)
	for i, name := range names {
		f[i] = Touch(name, true)
	}
	return f
}

// touchNamesOf touches each of the items' names once.
func touchNamesOf[T any](items []T, name func(T) string) caesar.Footprint {
	names := make([]string, len(items))
	for i, item := range items {
		names[i] = name(item)
	}
	slices.Sort(names)
	return touchNames(slices.Compact(names)...)
}

// WriteSet is the leases that an operation may end along with their claims: none, one, or any.
type WriteSet struct {
	Lease leases.Key
	All   bool
}

// Widen returns a write set that allows c to be ended as well.
func (w WriteSet) Widen(c *locks.Claim) WriteSet {
	switch {
	case c == nil || w.allows(c):
		return w
	case w == WriteSet{}:
		return WriteSet{Lease: leases.ID(c.Lease).Key()}
	}
	return WriteSet{All: true}
}

func (w WriteSet) allows(c *locks.Claim) bool {
	return !c.OwnLease || w.All || w.Lease == leases.ID(c.Lease).Key()
}

func (w WriteSet) addTo(f caesar.Footprint) caesar.Footprint {
	switch {
	case w.All:
		return append(f, caesar.Touch{Key: leaseops.Prefix, Prefix: true, Exclusive: true})
	case w == WriteSet{}:
		return f
	}
	return append(f, leaseops.Touch(w.Lease, true))
}

func (w WriteSet) encode(b []byte) []byte {
	return wire.AppendBool(wire.AppendBytes(b, w.Lease[:]), w.All)
}

func readWrites(r *wire.Reader) WriteSet { return WriteSet{machine.ReadID[leases.Key](r), r.Bool()} }

func readID(r *wire.Reader) locks.ClaimID { return machine.ReadID[locks.ClaimID](r) }

func readReason(r *wire.Reader) locks.Reason {
	reason := locks.Reason(r.UintUpTo(uint64(locks.ByTimeout)))
	if reason == 0 {
		r.Fail("a reason is missing")
	}
	return reason
}

func appendNames(b []byte, names []string) []byte {
	b = wire.AppendUint(b, len(names))
	for _, name := range names {
		b = wire.AppendString(b, name)
	}
	return b
}

// readNames fills an empty list.
func readNames(r *wire.Reader, names []string) []string {
	for range r.UintUpTo(api.MaxNamesPerRequest) {
		name := machine.ReadName(r)
		if slices.Contains(names, name) {
			r.Fail("a name occurs twice")
		}
		names = append(names, name)
	}
	if len(names) == 0 {
		r.Fail("there are no names")
	}
	return names
}

// Claims makes the attachments of a lease from a list of its claims.
func Claims(lease leases.ID, list []leaseops.Attachment) leaseops.Attachments {
	return leaseops.Attachments{Lease: lease, List: list, Touches: touchNamesOf(list, func(c leaseops.Attachment) string { return c.Name })}
}

// Evict removes claims that have outlived their lease.
type Evict struct {
	leaseops.Attachments
	Reason locks.Reason
}

func (op *Evict) Footprint() caesar.Footprint {
	return append(caesar.Footprint{leaseops.Touch(op.Lease.Key(), false)}, op.Touches...)
}

func (op *Evict) Encode(b []byte) []byte {
	return wire.AppendUint(op.EncodeAs(b, kindEvict), op.Reason)
}
func (op *Evict) Decode(r *wire.Reader) { *op = Evict{leaseops.ReadAttachments(r), readReason(r)} }

func (op *Evict) Apply(s *State) machine.Outcome {
	if _, alive := s.leases.Get(op.Lease); alive {
		return machine.NoTarget
	}
	s.evict(op.Attachments, leaseops.Reason(op.Reason))
	return machine.Done
}

// Resume ends a pause, and grants what has waited for that.
type Resume struct{}

func (*Resume) Footprint() caesar.Footprint { return caesar.Everything() }
func (*Resume) Encode(b []byte) []byte      { return wire.AppendUint(b, kindResume) }
func (*Resume) Decode(*wire.Reader)         {}

func (*Resume) Apply(s *State) machine.Outcome {
	if !s.Step.Paused {
		return machine.Done
	}
	s.machine.SetPause(0)
	s.Step.Paused = false
	for l := range s.FrozenView().Locks("", "") {
		if len(l.Waiters()) > 0 {
			s.table.Settle(&s.Step, l.Name)
		}
	}
	return machine.Done
}
