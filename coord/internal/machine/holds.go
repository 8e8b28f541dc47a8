package machine

import (
	"slices"

	"rubicon/caesar"
	"rubicon/caesar/wire"
	"rubicon/leases"
	"rubicon/locks"
)

// Hold names a tenant's hold.
type Hold struct {
	Name   string
	Token  uint64
	Tenant string
}

func (h *Hold) encodeAs(b []byte, k kind) []byte {
	b = wire.AppendString(wire.AppendUint(b, k), h.Name)
	return wire.AppendString(wire.AppendUint(b, h.Token), h.Tenant)
}

func readHold(r *wire.Reader) Hold { return Hold{readName(r), r.Uint(), r.Text()} }

// find returns the claim, or why the tenant has no such hold.
func (h *Hold) find(m *Machine) (*locks.Claim, Outcome) {
	switch c := m.Lock(h.Name).Holder(h.Token); {
	case c == nil:
		return nil, NotHeld
	case c.Tenant != h.Tenant:
		return nil, OtherTenant
	default:
		return c, Done
	}
}

// Release ends a hold by its token.
type Release struct {
	Hold
	Settled bool // the client vouches that it sent the acquire only once
	Reach   Reach
}

func (op *Release) footprint() caesar.Footprint { return op.Reach.addTo(touchNames(op.Name)) }

func (op *Release) encode(b []byte) []byte {
	return op.Reach.encode(wire.AppendBool(op.encodeAs(b, kindRelease), op.Settled))
}

func (op *Release) decode(r *wire.Reader) {
	op.Hold, op.Settled = readHold(r), r.Bool()
	op.Reach.decode(r)
}

func (op *Release) apply(m *Machine) Result {
	c, outcome := op.find(m)
	if c == nil {
		return Result{Outcome: outcome}
	}
	if !op.Reach.allows(c) {
		return Result{Outcome: Again}
	}
	m.endClaim(op.Name, c, locks.ByRelease, op.Settled)
	m.locks.Settle(&m.step, op.Name)
	return Result{}
}

// Cancel undoes an acquire by its id. Its outcome is Done if it ended a hold, and otherwise NotHeld.
type Cancel struct {
	Names     []string
	ID        locks.ClaimID
	Reason    locks.Reason
	IfWaiting bool // do nothing if the acquire has been granted in full
	Forestall bool // the acquire may be yet to come: mark the names that it has no claim on
	Settled   bool
	Reach     Reach
}

func (op *Cancel) footprint() caesar.Footprint { return op.Reach.addTo(touchNames(op.Names...)) }

func (op *Cancel) encode(b []byte) []byte {
	b = wire.AppendBytes(appendNames(wire.AppendUint(b, kindCancel), op.Names), op.ID[:])
	b = wire.AppendBool(wire.AppendUint(b, op.Reason), op.IfWaiting)
	return op.Reach.encode(wire.AppendBool(wire.AppendBool(b, op.Forestall), op.Settled))
}

func (op *Cancel) decode(r *wire.Reader) {
	op.Names = readNames(r, op.Names)
	readFixed(r, op.ID[:])
	op.Reason, op.IfWaiting, op.Forestall, op.Settled = readReason(r), r.Bool(), r.Bool(), r.Bool()
	op.Reach.decode(r)
}

func (op *Cancel) apply(m *Machine) Result {
	waiting := false
	for _, name := range op.Names {
		if c, _ := m.Lock(name).Find(op.ID); c != nil {
			if !op.Reach.allows(c) {
				return Result{Outcome: Again}
			}
			waiting = waiting || !c.Held()
		}
	}
	result := Result{Outcome: NotHeld}
	if op.IfWaiting && !waiting {
		return result
	}
	for _, name := range op.Names {
		if c, _ := m.Lock(name).Find(op.ID); c != nil {
			if c.Held() {
				result.Outcome = Done
			}
			m.endClaim(name, c, op.Reason, op.Settled)
			m.locks.Settle(&m.step, name)
		} else if op.Forestall {
			m.mark(name, op.ID, Cancelled)
		}
	}
	return result
}

// Force ends holds whoever has them: those with the given tokens, or else all.
type Force struct {
	Name   string
	Tokens []uint64
	Once   locks.ClaimID // unless zero, copies of the operation with this id only repeat its outcome
	Reach  Reach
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

func (op *Force) footprint() caesar.Footprint { return op.Reach.addTo(touchNames(op.Name)) }

func (op *Force) encode(b []byte) []byte {
	b = wire.AppendUint(wire.AppendString(wire.AppendUint(b, kindForce), op.Name), len(op.Tokens))
	for _, token := range op.Tokens {
		b = wire.AppendUint(b, token)
	}
	return op.Reach.encode(wire.AppendBytes(b, op.Once[:]))
}

func (op *Force) decode(r *wire.Reader) {
	op.Name = readName(r)
	for range r.Count(1) {
		op.Tokens = append(op.Tokens, r.Uint())
	}
	readFixed(r, op.Once[:])
	op.Reach.decode(r)
}

func (op *Force) apply(m *Machine) Result {
	if outcome, marked := m.Marked(op.Name, op.Once); marked {
		return Result{Outcome: outcome}
	}
	victims := op.Victims(m.Lock(op.Name))
	if slices.ContainsFunc(victims, func(c *locks.Claim) bool { return !op.Reach.allows(c) }) {
		return Result{Outcome: Again}
	}
	outcome := NotHeld
	for _, c := range victims {
		m.endClaim(op.Name, c, locks.ByForce, false)
		outcome = Done
	}
	m.locks.Settle(&m.step, op.Name)
	m.mark(op.Name, op.Once, outcome)
	return Result{Outcome: outcome}
}

// Update changes the value of a hold.
type Update struct {
	Hold
	Value string
	Once  locks.ClaimID // unless zero, copies of the operation with this id change nothing
}

func (op *Update) footprint() caesar.Footprint { return touchNames(op.Name) }

func (op *Update) encode(b []byte) []byte {
	return wire.AppendBytes(wire.AppendString(op.encodeAs(b, kindUpdate), op.Value), op.Once[:])
}

func (op *Update) decode(r *wire.Reader) {
	op.Hold, op.Value = readHold(r), r.Text()
	readFixed(r, op.Once[:])
}

func (op *Update) apply(m *Machine) Result {
	c, outcome := op.find(m)
	if _, marked := m.Marked(op.Name, op.Once); c != nil && !marked {
		m.locks.SetValue(&m.step, op.Name, c.ID, op.Value)
		m.mark(op.Name, op.Once, Done)
	}
	return Result{Outcome: outcome}
}

// RenewHold renews the lease of a hold.
type RenewHold struct {
	Hold
	Lease leases.Key // the hold's, as far as the proposer knows
}

func (op *RenewHold) footprint() caesar.Footprint {
	return caesar.Footprint{touchName(op.Name, false), touchLease(op.Lease, false)}
}

func (op *RenewHold) encode(b []byte) []byte {
	return wire.AppendBytes(op.encodeAs(b, kindRenewHold), op.Lease[:])
}

func (op *RenewHold) decode(r *wire.Reader) {
	op.Hold = readHold(r)
	readFixed(r, op.Lease[:])
}

func (op *RenewHold) apply(m *Machine) Result {
	c, outcome := op.find(m)
	if c == nil {
		return Result{Outcome: outcome}
	}
	renewal := Renew{Lease: leases.ID(c.Lease), Tenant: op.Tenant}
	if renewal.Lease.Key() != op.Lease {
		return Result{Outcome: Again}
	}
	return renewal.apply(m)
}
