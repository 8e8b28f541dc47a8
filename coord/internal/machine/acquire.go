package machine

import (
	"crypto/sha256"
	"encoding/binary"
	"time"

	"rubicon/caesar"
	"rubicon/caesar/wire"
	"rubicon/coord/api"
	"rubicon/leases"
	"rubicon/locks"
)

// Acquire joins the queues of all its names, or of none. It renews its lease, or makes it.
// Its outcome is Done if all are held, and Waiting if not yet.
type Acquire struct {
	Names []string
	// Claim is what joins each queue. With OwnLease, only the key of its lease counts.
	Claim locks.Claim
	TTL   time.Duration // of the lease that it makes
}

// Seal sets the claim's digest. The wait is left out, since a repeat rightly asks for what is left of it.
func (op *Acquire) Seal() {
	c := &op.Claim
	var scratch [256]byte
	b := append(appendNames(scratch[:0], op.Names), c.Lease[:]...)
	b = wire.AppendUint(wire.AppendUint(b, op.TTL), c.Limit)
	b = wire.AppendString(wire.AppendString(wire.AppendBool(b, c.Shared), c.Owner), c.Value)
	sum := sha256.Sum256(b)
	c.Digest = binary.BigEndian.Uint64(sum[:])
}

func (op *Acquire) lease() leases.ID { return leases.ID(op.Claim.Lease) }

func (op *Acquire) footprint() caesar.Footprint {
	return append(touchNames(op.Names...), touchLease(op.lease().Key(), op.Claim.OwnLease))
}

func (op *Acquire) encode(b []byte) []byte {
	b = appendNames(wire.AppendUint(b, kindAcquire), op.Names)
	return wire.AppendUint(appendTerms(b, &op.Claim), op.TTL)
}

func (op *Acquire) decode(r *wire.Reader) {
	op.Names = readNames(r, op.Names)
	readTerms(r, &op.Claim)
	op.TTL = readTTL(r)
}

// appendTerms encodes the part of a claim that its acquire decides.
func appendTerms(b []byte, c *locks.Claim) []byte {
	b = wire.AppendBytes(wire.AppendBytes(b, c.ID[:]), c.Lease[:])
	b = wire.AppendBool(wire.AppendBool(b, c.OwnLease), c.Shared)
	b = wire.AppendUint(wire.AppendUint(b, c.Limit), c.Copies)
	b = wire.AppendUint(wire.AppendUint(b, c.Wait), c.Digest)
	return wire.AppendString(wire.AppendString(wire.AppendString(b, c.Tenant), c.Owner), c.Value)
}

func readTerms(r *wire.Reader, c *locks.Claim) {
	readFixed(r, c.ID[:])
	c.Lease = locks.LeaseID(readLeaseID(r))
	c.OwnLease, c.Shared = r.Bool(), r.Bool()
	c.Limit, c.Copies = uint32(r.UintUpTo(api.MaxHoldersPerLock)), locks.Copies(r.UintUpTo(uint64(locks.ManyCopies)))
	c.Wait, c.Digest = readDuration(r), r.Uint()
	c.Tenant, c.Owner, c.Value = r.Text(), r.Text(), r.Text()
}

func (op *Acquire) apply(m *Machine) Result {
	var earlier *locks.Claim
	for _, name := range op.Names {
		if c, _ := m.Lock(name).Find(op.Claim.ID); c != nil {
			if !op.made(c) {
				return Result{Outcome: OtherArguments}
			}
			earlier = c
		}
	}
	if earlier != nil {
		return op.repeat(m, earlier)
	}
	for _, name := range op.Names {
		if outcome, marked := m.Marked(name, op.Claim.ID); marked {
			return Result{Outcome: outcome, Name: name}
		}
	}
	lease, outcome := op.findLease(m)
	if outcome != Done {
		return Result{Outcome: outcome, Lease: op.lease()}
	}
	if refusal := op.judge(m); refusal.Outcome != Done {
		return refusal
	}
	m.renew(lease)
	op.Claim.Lease, op.Claim.Tenant = locks.LeaseID(lease.ID), lease.Tenant
	for _, name := range op.Names {
		if !m.locks.Join(&m.step, name, op.Claim) {
			outcome = Waiting
		}
	}
	return Result{Outcome: outcome, Lease: lease.ID}
}

// made reports whether a claim with the acquire's id has its arguments too.
func (op *Acquire) made(c *locks.Claim) bool {
	return c.Digest == op.Claim.Digest && c.OwnLease == op.Claim.OwnLease && leases.ID(c.Lease).Key() == op.lease().Key()
}

// findLease returns the lease that a new acquire would use or make.
func (op *Acquire) findLease(m *Machine) (leases.Lease, Outcome) {
	if op.Claim.OwnLease {
		key := op.lease().Key()
		if _, taken := m.leaseAt(key); taken {
			return leases.Lease{}, OtherArguments
		}
		id := leases.NewID(key, m.step.Timestamp)
		return leases.Lease{ID: id, TTL: op.TTL, Tenant: op.Claim.Tenant, Claims: uint32(len(op.Names))}, Done
	}
	lease, found := m.leaseOf(op.Claim.Tenant, op.lease())
	switch {
	case !found:
		return lease, LeaseGone
	case lease.Claims > 0:
		return lease, LeaseTaken
	}
	return lease, Done
}

// judge returns why the acquire may not join its queues, or Done.
func (op *Acquire) judge(m *Machine) Result {
	worst, result := locks.WouldHold, Result{}
	for _, name := range op.Names {
		if verdict := m.locks.Judge(&m.step, name, &op.Claim); verdict > worst {
			worst, result.Name = verdict, name
		}
	}
	switch {
	case worst == locks.LimitMismatch:
		result.Outcome = LimitMismatch
	case worst == locks.TooManyHolders:
		return Result{Outcome: TooManyHolders, Name: result.Name}
	case worst == locks.WouldHold:
		return Result{}
	case op.Claim.Wait == 0 && m.step.Paused:
		result.Outcome = Paused
	case op.Claim.Wait == 0:
		result.Outcome = Busy
	case worst == locks.TooManyWaiters:
		return Result{Outcome: TooManyWaiters, Name: result.Name}
	default:
		return Result{}
	}
	// The caller takes this answer as final, so an earlier copy that is still on its way must not do better.
	if op.Claim.Copies == locks.ManyCopies {
		m.mark(result.Name, op.Claim.ID, result.Outcome)
	}
	return result
}

// repeat answers a copy of an acquire that has claims.
func (op *Acquire) repeat(m *Machine, earlier *locks.Claim) Result {
	result := Result{Lease: leases.ID(earlier.Lease)}
	lease, found := m.lease(result.Lease)
	if !found {
		result.Outcome = LeaseGone
		return result
	}
	for _, name := range op.Names {
		c, _ := m.Lock(name).Find(earlier.ID)
		if c == nil {
			result.Name = name
			continue
		}
		if !c.Held() {
			result.Outcome = Waiting
		}
		m.locks.NoteRepeat(name, c.ID)
	}
	if result.Name != "" {
		// One name has gone. If the others still wait, they do so in vain; if not, their holder may be using them.
		rest := Cancel{Names: op.Names, ID: earlier.ID, Reason: locks.ByRelease, IfWaiting: true, Reach: Reach{}.Widen(earlier)}
		rest.apply(m)
		result.Outcome = Cancelled
		return result
	}
	m.renew(lease)
	return result
}
