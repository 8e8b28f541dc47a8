package machine

import (
	"time"

	"rubicon/caesar"
	"rubicon/caesar/wire"
	"rubicon/leases"
	"rubicon/locks"
)

// Grant makes a lease, or renews the one that an earlier copy of it made.
type Grant struct {
	Key    leases.Key
	Tenant string
	TTL    time.Duration
}

func (op *Grant) footprint() caesar.Footprint { return caesar.Footprint{touchLease(op.Key, true)} }

func (op *Grant) encode(b []byte) []byte {
	b = wire.AppendBytes(wire.AppendUint(b, kindGrant), op.Key[:])
	return wire.AppendUint(wire.AppendString(b, op.Tenant), op.TTL)
}

func (op *Grant) decode(r *wire.Reader) {
	if readFixed(r, op.Key[:]); op.Key == (leases.Key{}) {
		r.Fail("a lease has no key")
	}
	op.Tenant, op.TTL = r.Text(), readTTL(r)
}

func (op *Grant) apply(m *Machine) Result {
	l, found := m.leaseAt(op.Key)
	if !found {
		l = leases.Lease{ID: leases.NewID(op.Key, m.step.Timestamp), TTL: op.TTL, Tenant: op.Tenant}
	} else if l.TTL != op.TTL || l.Tenant != op.Tenant || l.Claims > 0 {
		return Result{Outcome: OtherArguments}
	}
	m.renew(l)
	return Result{Lease: l.ID}
}

// Renew counts a renewal. Renewals commute, so it touches its lease only shared.
type Renew struct {
	Lease  leases.ID
	Tenant string
}

func (op *Renew) footprint() caesar.Footprint {
	return caesar.Footprint{touchLease(op.Lease.Key(), false)}
}

func (op *Renew) encode(b []byte) []byte {
	return wire.AppendString(wire.AppendBytes(wire.AppendUint(b, kindRenew), op.Lease[:]), op.Tenant)
}

func (op *Renew) decode(r *wire.Reader) {
	readFixed(r, op.Lease[:])
	op.Tenant = r.Text()
}

func (op *Renew) apply(m *Machine) Result {
	l, found := m.leaseOf(op.Tenant, op.Lease)
	if !found {
		return Result{Outcome: LeaseGone, Lease: op.Lease}
	}
	m.renew(l)
	return Result{Lease: l.ID}
}

// ClaimRef points to a claim.
type ClaimRef struct {
	Name string
	ID   locks.ClaimID
}

// Estate is a lease, and some or all of the claims that the proposer knows it to have.
type Estate struct {
	Lease  leases.ID
	Claims []ClaimRef
}

func (e *Estate) touch(exclusive bool) caesar.Footprint {
	names := touchNamesOf(e.Claims, func(c ClaimRef) string { return c.Name })
	return append(caesar.Footprint{touchLease(e.Lease.Key(), exclusive)}, names...)
}

func (e *Estate) encodeAs(b []byte, k kind) []byte {
	b = wire.AppendUint(wire.AppendBytes(wire.AppendUint(b, k), e.Lease[:]), len(e.Claims))
	for _, c := range e.Claims {
		b = wire.AppendBytes(wire.AppendString(b, c.Name), c.ID[:])
	}
	return b
}

func readEstate(r *wire.Reader) (e Estate) {
	readFixed(r, e.Lease[:])
	e.Claims = make([]ClaimRef, r.Count(len(locks.ClaimID{})))
	for i := range e.Claims {
		e.Claims[i].Name = readName(r)
		readFixed(r, e.Claims[i].ID[:])
	}
	return e
}

// evict removes the listed claims of the lease, which has ended. All go before any name is handed on, so that none
// of them is granted on the way.
func (e *Estate) evict(m *Machine, reason locks.Reason) Result {
	for _, ref := range e.Claims {
		if c, _ := m.Lock(ref.Name).Find(ref.ID); c != nil && leases.ID(c.Lease) == e.Lease {
			m.endClaim(ref.Name, c, reason, false)
		}
	}
	for _, ref := range e.Claims {
		m.locks.Settle(&m.step, ref.Name)
	}
	return Result{Lease: e.Lease}
}

// Revoke ends a lease at a client's wish.
type Revoke struct {
	Estate
	Tenant string
	Admin  bool // it may be any tenant's
}

func (op *Revoke) footprint() caesar.Footprint { return op.touch(true) }

func (op *Revoke) encode(b []byte) []byte {
	return wire.AppendBool(wire.AppendString(op.encodeAs(b, kindRevoke), op.Tenant), op.Admin)
}

func (op *Revoke) decode(r *wire.Reader) {
	op.Estate, op.Tenant, op.Admin = readEstate(r), r.Text(), r.Bool()
}

func (op *Revoke) apply(m *Machine) Result {
	l, found := m.lease(op.Lease)
	switch {
	case !found || l.Tenant != op.Tenant && !op.Admin:
		return Result{Outcome: LeaseGone, Lease: op.Lease}
	case l.ID.Born() >= m.step.Timestamp:
		// A late copy of its grant could share this timestamp too, and bring the same id back.
		return Result{Outcome: Again}
	}
	m.endLease(op.Lease, locks.ByRevocation)
	op.evict(m, locks.ByRevocation)
	return Result{Lease: l.ID, TTL: l.TTL}
}

// Expire ends a lease whose count of renewals has stood for its TTL at the proposer, unless the count has moved.
type Expire struct {
	Estate
	Renewals uint64
}

func (op *Expire) footprint() caesar.Footprint { return op.touch(true) }
func (op *Expire) encode(b []byte) []byte {
	return wire.AppendUint(op.encodeAs(b, kindExpire), op.Renewals)
}
func (op *Expire) decode(r *wire.Reader) { op.Estate, op.Renewals = readEstate(r), r.Uint() }

func (op *Expire) apply(m *Machine) Result {
	m.accessLease(op.Lease.Key(), true) // reading the count does not commute with renewals
	if l, found := m.lease(op.Lease); !found || l.Renewals != op.Renewals {
		return Result{Outcome: NotHeld}
	}
	m.endLease(op.Lease, locks.ByExpiry)
	return op.evict(m, locks.ByExpiry)
}

// Evict removes claims that have outlived their lease.
type Evict struct {
	Estate
	Reason locks.Reason
}

func (op *Evict) footprint() caesar.Footprint { return op.touch(false) }
func (op *Evict) encode(b []byte) []byte {
	return wire.AppendUint(op.encodeAs(b, kindEvict), op.Reason)
}
func (op *Evict) decode(r *wire.Reader) { op.Estate, op.Reason = readEstate(r), readReason(r) }

func (op *Evict) apply(m *Machine) Result {
	if _, alive := m.lease(op.Lease); alive {
		return Result{Outcome: NotHeld}
	}
	return op.evict(m, op.Reason)
}
