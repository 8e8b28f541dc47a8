package lockops

import (
	"slices"

	"rubicon/caesar"
	"rubicon/caesar/wire"
	"rubicon/coord/internal/leasing/leaseops"
	"rubicon/coord/internal/machine"
	"rubicon/leases"
	"rubicon/locks"
)

// Hold names a tenant's hold.
type Hold struct {
	Name   string
	Token  uint64
	Tenant string
}

func (h *Hold) encodeAs(b []byte, k machine.Kind) []byte {
	b = wire.AppendString(wire.AppendUint(b, k), h.Name)
	return wire.AppendString(wire.AppendUint(b, h.Token), h.Tenant)
}

func readHold(r *wire.Reader) Hold { return Hold{machine.ReadName(r), r.Uint(), r.Text()} }

// find returns the claim, or why the tenant has no such hold.
func (h *Hold) find(s *State) (*locks.Claim, machine.Outcome) {
	switch c := s.Lock(h.Name).Holder(h.Token); {
	case c == nil:
		return nil, machine.NoTarget
	case c.Tenant != h.Tenant:
		return nil, OtherTenant
	default:
		return c, machine.Done
	}
}

// Release ends a hold by its token.
type Release struct {
	Hold
	SentOnce bool // the client vouches that it sent the acquire only once
	Writes   WriteSet
}

func (op *Release) Footprint() caesar.Footprint { return op.Writes.addTo(touchNames(op.Name)) }

func (op *Release) Encode(b []byte) []byte {
	return op.Writes.encode(wire.AppendBool(op.encodeAs(b, kindRelease), op.SentOnce))
}

func (op *Release) Decode(r *wire.Reader) { *op = Release{readHold(r), r.Bool(), readWrites(r)} }

func (op *Release) Apply(s *State) machine.Outcome {
	c, outcome := op.find(s)
	if c == nil {
		return outcome
	}
	if !op.Writes.allows(c) {
		return machine.Again
	}
	s.endClaim(op.Name, c, locks.ByRelease, op.SentOnce)
	s.table.Settle(&s.Step, op.Name)
	return machine.Done
}

// Cancel undoes an acquire by its id. Its outcome is Done if it ended a hold, and otherwise NoTarget.
type Cancel struct {
	Names     []string
	ID        locks.ClaimID
	Reason    locks.Reason
	IfWaiting bool // do nothing if the acquire has been granted in full
	Forestall bool // the acquire may be yet to come: leave tombstones on the names that it has no claim on
	SentOnce  bool
	Writes    WriteSet
}

func (op *Cancel) Footprint() caesar.Footprint { return op.Writes.addTo(touchNames(op.Names...)) }

func (op *Cancel) Encode(b []byte) []byte {
	b = wire.AppendBytes(appendNames(wire.AppendUint(b, kindCancel), op.Names), op.ID[:])
	b = wire.AppendBool(wire.AppendUint(b, op.Reason), op.IfWaiting)
	return op.Writes.encode(wire.AppendBool(wire.AppendBool(b, op.Forestall), op.SentOnce))
}

func (op *Cancel) Decode(r *wire.Reader) {
	*op = Cancel{readNames(r, nil), readID(r), readReason(r), r.Bool(), r.Bool(), r.Bool(), readWrites(r)}
}

func (op *Cancel) Apply(s *State) machine.Outcome {
	waiting := false
	for _, name := range op.Names {
		if c, _ := s.Lock(name).Find(op.ID); c != nil {
			if !op.Writes.allows(c) {
				return machine.Again
			}
			waiting = waiting || !c.Held()
		}
	}
	outcome := machine.NoTarget
	if op.IfWaiting && !waiting {
		return outcome
	}
	for _, name := range op.Names {
		if c, _ := s.Lock(name).Find(op.ID); c != nil {
			if c.Held() {
				outcome = machine.Done
			}
			s.endClaim(name, c, op.Reason, op.SentOnce)
			s.table.Settle(&s.Step, name)
		} else if op.Forestall {
			s.setTombstone(name, op.ID, Cancelled)
		}
	}
	return outcome
}

// Force ends holds whoever has them: those with the given tokens, or else all.
type Force struct {
	Name   string
	Tokens []uint64
	Once   locks.ClaimID // unless zero, copies of the operation with this id only repeat its outcome
	Writes WriteSet
}

// Victims returns the holds of a lock that the operation would end.
func (op *Force) Victims(l locks.Lock) []*locks.Claim {
	if len(op.Tokens) == 0 {
		return slices.Clone(l.Holders())
	}
	var victims []*locks.Claim
	for _, token := range slices.Compact(slices.Sorted(slices.Values(op.Tokens))) {
		if c := l.Holder(token); c != nil {
			victims = append(victims, c)
		}
	}
	return victims
}

func (op *Force) Footprint() caesar.Footprint { return op.Writes.addTo(touchNames(op.Name)) }

func (op *Force) Encode(b []byte) []byte {
	b = wire.AppendUint(wire.AppendString(wire.AppendUint(b, kindForce), op.Name), len(op.Tokens))
	for _, token := range op.Tokens {
		b = wire.AppendUint(b, token)
	}
	return op.Writes.encode(wire.AppendBytes(b, op.Once[:]))
}

func (op *Force) Decode(r *wire.Reader) {
	op.Name = machine.ReadName(r)
	for range r.Count(1) {
		op.Tokens = append(op.Tokens, r.Uint())
	}
	op.Once, op.Writes = readID(r), readWrites(r)
}

func (op *Force) Apply(s *State) machine.Outcome {
	if outcome, over := s.Tombstone(op.Name, op.Once); over {
		return outcome
	}
	victims := op.Victims(s.Lock(op.Name))
	if slices.ContainsFunc(victims, func(c *locks.Claim) bool { return !op.Writes.allows(c) }) {
		return machine.Again
	}
	outcome := machine.NoTarget
	for _, c := range victims {
		s.endClaim(op.Name, c, locks.ByForce, false)
		outcome = machine.Done
	}
	s.table.Settle(&s.Step, op.Name)
	s.setTombstone(op.Name, op.Once, outcome)
	return outcome
}

// Update changes the value of a hold.
type Update struct {
	Hold
	Value string
	Once  locks.ClaimID // unless zero, copies of the operation with this id change nothing
}

func (op *Update) Footprint() caesar.Footprint { return touchNames(op.Name) }

func (op *Update) Encode(b []byte) []byte {
	return wire.AppendBytes(wire.AppendString(op.encodeAs(b, kindUpdate), op.Value), op.Once[:])
}

func (op *Update) Decode(r *wire.Reader) { *op = Update{readHold(r), r.Text(), readID(r)} }

func (op *Update) Apply(s *State) machine.Outcome {
	c, outcome := op.find(s)
	if _, over := s.Tombstone(op.Name, op.Once); c != nil && !over {
		s.table.SetValue(&s.Step, op.Name, c.ID, op.Value)
		s.setTombstone(op.Name, op.Once, machine.Done)
	}
	return outcome
}

// RenewHold renews the lease of a hold.
type RenewHold struct {
	Hold
	Lease leases.Key // the hold's, as far as the proposer knows
}

func (op *RenewHold) Footprint() caesar.Footprint {
	return caesar.Footprint{Touch(op.Name, false), leaseops.Touch(op.Lease, false)}
}

func (op *RenewHold) Encode(b []byte) []byte {
	return wire.AppendBytes(op.encodeAs(b, kindRenewHold), op.Lease[:])
}

func (op *RenewHold) Decode(r *wire.Reader) {
	op.Hold, op.Lease = readHold(r), machine.ReadID[leases.Key](r)
}

func (op *RenewHold) Apply(s *State) machine.Outcome {
	c, outcome := op.find(s)
	if c == nil {
		return outcome
	}
	renewal := leaseops.Renew{Lease: leases.ID(c.Lease), Tenant: op.Tenant}
	if renewal.Lease.Key() != op.Lease {
		return machine.Again
	}
	return renewal.Apply(s.leases)
}
