package keyops

import (
	"crypto/sha256"
	"encoding/binary"
	"errors"

	"rubicon/caesar"
	"rubicon/caesar/wire"
	"rubicon/coord/internal/keys/mvcc"
	"rubicon/coord/internal/leasing/leaseops"
	"rubicon/coord/internal/machine"
	"rubicon/leases"
)

// Evict deletes a space's keys that have outlived their lease, in one revision.
type Evict struct {
	onSpace
	Space string
	Lease leases.ID
}

func (op *Evict) Footprint() caesar.Footprint {
	return caesar.Footprint{Touch(op.Space, true), leaseops.Touch(op.Lease.Key(), false)}
}

func (op *Evict) Encode(b []byte) []byte {
	return wire.AppendBytes(wire.AppendString(wire.AppendUint(b, kindEvict), op.Space), op.Lease[:])
}

func (op *Evict) Decode(r *wire.Reader) { op.Space, op.Lease = machine.ReadName(r), leaseops.ReadID(r) }

func (op *Evict) Apply(s *State) machine.Outcome {
	if _, lives := s.leases.Get(op.Lease); lives {
		return machine.NoTarget
	}
	s.change(op.Space, func(space *Space) { _, s.Reply.Err = space.DeleteLeased(op.Lease) })
	return machine.Done
}

// A numbered lease is an ordinary one whose key is four bytes that stand for a space, and then a number that a client
// may choose and use again, as in etcd. So an operation knows its footprint from the number alone, and an entry's
// lease gives the number back, with no table to keep.
const numberStart = len(leases.Key{}) - 8

// ErrLeaseExists refuses a number that is in use.
var ErrLeaseExists = errors.New("a lease has that number")

// Numbered stands for whichever lease has a number in a space. Number 0 is no lease.
func Numbered(space string, number int64) leases.ID {
	if number == 0 {
		return leases.ID{}
	}
	var key leases.Key
	sum := sha256.Sum256([]byte(space))
	copy(key[:numberStart], sum[:])
	binary.BigEndian.PutUint64(key[numberStart:], uint64(number))
	return leases.NewID(key, 0)
}

// Number is the reverse of Numbered. A lease that was granted without one gets a number that finds nothing.
func Number(id leases.ID) int64 {
	key := id.Key()
	return int64(binary.BigEndian.Uint64(key[numberStart:]))
}

// EachNumbered visits the leases that have a number in a space.
func EachNumbered(all leases.View, space string, visit func(leases.Lease)) {
	start := Numbered(space, 1).Key()
	clear(start[numberStart:])
	for l := range all.After(start) {
		if [numberStart]byte(l.ID[:numberStart]) != [numberStart]byte(start[:numberStart]) {
			return
		}
		visit(l)
	}
}

// Grant makes a numbered lease. It touches the space, so that a read of that is ordered with it.
type Grant struct {
	onSpace
	Space string
	Lease leaseops.Grant
}

func (op *Grant) Footprint() caesar.Footprint {
	return caesar.Footprint{Touch(op.Space, true), leaseops.Touch(op.Lease.Key, true)}
}

func (op *Grant) Encode(b []byte) []byte {
	b = wire.AppendBytes(wire.AppendString(wire.AppendUint(b, kindGrant), op.Space), op.Lease.Key[:])
	return wire.AppendUint(wire.AppendString(b, op.Lease.Tenant), op.Lease.TTL)
}

func (op *Grant) Decode(r *wire.Reader) {
	op.Space = machine.ReadName(r)
	op.Lease.Decode(r)
}

func (op *Grant) Apply(s *State) machine.Outcome {
	s.Reply.Revision = s.Space(op.Space).Revision()
	if _, found := s.leases.At(op.Lease.Key); found {
		s.Reply.Err = ErrLeaseExists
		return machine.Done
	}
	outcome := op.Lease.Apply(s.leases)
	s.Reply.Lease, _ = s.leases.At(op.Lease.Key)
	return outcome
}

// Renew renews a numbered lease. It stays off the space, and so never waits for writes.
type Renew struct {
	Key    leases.Key
	Tenant string
}

func (*Renew) Needs() machine.Needs           { return machine.Needs{Rules: Rules} }
func (op *Renew) Footprint() caesar.Footprint { return caesar.Footprint{leaseops.Touch(op.Key, false)} }

func (op *Renew) Encode(b []byte) []byte {
	return wire.AppendString(wire.AppendBytes(wire.AppendUint(b, kindRenew), op.Key[:]), op.Tenant)
}

func (op *Renew) Decode(r *wire.Reader) { *op = Renew{machine.ReadID[leases.Key](r), r.Text()} }

func (op *Renew) Apply(s *State) machine.Outcome {
	if l, found := s.leases.At(op.Key); found && l.Tenant == op.Tenant {
		s.leases.Renew(l)
		s.Reply.Lease = l
	} else {
		s.Reply.Err = mvcc.ErrLeaseNotFound
	}
	return machine.Done
}

// Revoke ends a numbered lease, and in the same step deletes its keys in the space.
type Revoke struct {
	onSpace
	Space  string
	Key    leases.Key
	Tenant string
	Admin  bool
}

func (op *Revoke) Footprint() caesar.Footprint {
	return caesar.Footprint{Touch(op.Space, true), leaseops.Touch(op.Key, true)}
}

func (op *Revoke) Encode(b []byte) []byte {
	b = wire.AppendBytes(wire.AppendString(wire.AppendUint(b, kindRevoke), op.Space), op.Key[:])
	return wire.AppendBool(wire.AppendString(b, op.Tenant), op.Admin)
}

func (op *Revoke) Decode(r *wire.Reader) {
	op.Space, op.Key, op.Tenant, op.Admin = machine.ReadName(r), machine.ReadID[leases.Key](r), r.Text(), r.Bool()
}

func (op *Revoke) Apply(s *State) machine.Outcome {
	l, found := s.leases.At(op.Key)
	if !found || l.Tenant != op.Tenant && !op.Admin {
		s.Reply = Reply{Revision: s.Space(op.Space).Revision(), Err: mvcc.ErrLeaseNotFound}
		return machine.Done
	}
	end := leaseops.Revoke{Attachments: leaseops.Attachments{Lease: l.ID}, Admin: true}
	if outcome := end.Apply(s.leases); outcome != machine.Done {
		return outcome
	}
	s.Reply.Lease = l
	return (&Evict{Space: op.Space, Lease: l.ID}).Apply(s)
}
