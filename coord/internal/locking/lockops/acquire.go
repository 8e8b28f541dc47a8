package lockops

import (
	"crypto/sha256"
	"encoding/binary"
	"time"

	"rubicon/caesar"
	"rubicon/caesar/wire"
	"rubicon/coord/api"
	"rubicon/coord/internal/leasing/leaseops"
	"rubicon/coord/internal/machine"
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

	first [1]string // backs Names while there is only one
}

// Result answers an Acquire.
type Result struct {
	Outcome machine.Outcome
	Lease   leases.ID // the lease concerned, if there is one
	Name    string    // the name that refused it
}

// SetName makes it the acquire of one name.
func (op *Acquire) SetName(name string) { op.Names = append(op.first[:0], name) }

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

func (op *Acquire) Footprint() caesar.Footprint {
	return append(touchNames(op.Names...), leaseops.Touch(op.lease().Key(), op.Claim.OwnLease))
}

func (op *Acquire) Encode(b []byte) []byte {
	b = appendNames(wire.AppendUint(b, kindAcquire), op.Names)
	return wire.AppendUint(appendTerms(b, &op.Claim), op.TTL)
}

func (op *Acquire) Decode(r *wire.Reader) {
	op.Names = readNames(r, op.first[:0])
	readTerms(r, &op.Claim)
	op.TTL = leaseops.ReadTTL(r)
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
	c.ID, c.Lease = readID(r), locks.LeaseID(leaseops.ReadID(r))
	c.OwnLease, c.Shared = r.Bool(), r.Bool()
	c.Limit, c.Copies = uint32(r.UintUpTo(api.MaxHoldersPerLock)), locks.Copies(r.UintUpTo(uint64(locks.ManyCopies)))
	c.Wait, c.Digest = machine.ReadDuration(r), r.Uint()
	c.Tenant, c.Owner, c.Value = r.Text(), r.Text(), r.Text()
}

func (op *Acquire) Apply(s *State) machine.Outcome {
	s.Acquired = op.join(s)
	return s.Acquired.Outcome
}

func (op *Acquire) join(s *State) Result {
	var earlier *locks.Claim
	for _, name := range op.Names {
		if c, _ := s.Lock(name).Find(op.Claim.ID); c != nil {
			if !op.made(c) {
				return Result{Outcome: machine.OtherArguments}
			}
			earlier = c
		}
	}
	if earlier != nil {
		return op.repeat(s, earlier)
	}
	for _, name := range op.Names {
		if outcome, over := s.Tombstone(name, op.Claim.ID); over {
			return Result{Outcome: outcome, Name: name}
		}
	}
	lease, outcome := op.findLease(s)
	if outcome != machine.Done {
		return Result{Outcome: outcome, Lease: op.lease()}
	}
	if refusal := op.judge(s); refusal.Outcome != machine.Done {
		return refusal
	}
	s.leases.Renew(lease)
	op.Claim.Lease, op.Claim.Tenant = locks.LeaseID(lease.ID), lease.Tenant
	for _, name := range op.Names {
		if !s.table.Join(&s.Step, name, op.Claim) {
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
func (op *Acquire) findLease(s *State) (leases.Lease, machine.Outcome) {
	if op.Claim.OwnLease {
		key := op.lease().Key()
		if _, taken := s.leases.At(key); taken {
			return leases.Lease{}, machine.OtherArguments
		}
		id := leases.NewID(key, s.Step.Timestamp)
		return leases.Lease{ID: id, TTL: op.TTL, Tenant: op.Claim.Tenant, Claims: uint32(len(op.Names))}, machine.Done
	}
	lease, found := s.leases.Of(op.Claim.Tenant, op.lease())
	switch {
	case !found:
		return lease, leaseops.Gone
	case lease.Claims > 0:
		return lease, LeaseTaken
	}
	return lease, machine.Done
}

// judge returns why the acquire may not join its queues, or Done.
func (op *Acquire) judge(s *State) Result {
	worst, result := locks.WouldHold, Result{}
	for _, name := range op.Names {
		if verdict := s.table.Judge(&s.Step, name, &op.Claim); verdict > worst {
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
	case op.Claim.Wait == 0 && s.Step.Paused:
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
		s.setTombstone(result.Name, op.Claim.ID, result.Outcome)
	}
	return result
}

// repeat answers a copy of an acquire that has claims.
func (op *Acquire) repeat(s *State, earlier *locks.Claim) Result {
	result := Result{Lease: leases.ID(earlier.Lease)}
	lease, found := s.leases.Get(result.Lease)
	if !found {
		return Result{Outcome: leaseops.Gone, Lease: result.Lease}
	}
	for _, name := range op.Names {
		c, _ := s.Lock(name).Find(earlier.ID)
		if c == nil {
			result.Name = name
			continue
		}
		if !c.Held() {
			result.Outcome = Waiting
		}
		s.table.NoteRepeat(name, c.ID)
	}
	if result.Name != "" {
		// One name has gone. If the others still wait, they do so in vain; if not, their holder may be using them.
		rest := Cancel{Names: op.Names, ID: earlier.ID, Reason: locks.ByRelease, IfWaiting: true, Writes: WriteSet{}.Widen(earlier)}
		rest.Apply(s)
		result.Outcome = Cancelled
		return result
	}
	s.leases.Renew(lease)
	return result
}
