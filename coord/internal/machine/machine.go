// Package machine is the state that every node holds alike, and the operations that change it.
//
// Nodes apply operations whose footprints do not conflict in different orders. So an operation reads and writes
// only what its footprint names, and beyond that knows only its payload and its Stamp. Two things follow.
// A hand-off never looks at leases: a lease ends first, and its claims are evicted by whoever knows of them.
// And an operation that finds it needs a lease outside its footprint does nothing and answers Again.
package machine

import (
	"time"

	"rubicon/caesar"
	"rubicon/coord/api"
	"rubicon/leases"
	"rubicon/locks"
)

// Rules is the version of the rules that this package applies. Whatever changes the effect of an operation,
// the limits on holders and waiters included, needs a new one.
const Rules = 1

// Stamp is what the operations of one command share.
type Stamp struct {
	Timestamp uint64
	Wall      int64 // Unix nanoseconds
	Rules     uint32
}

// Outcome says how an operation went.
type Outcome uint8

// The outcomes. Marks store them, so their values are fixed.
const (
	Done    Outcome = iota
	Waiting         // the acquire stands in a queue
	NotHeld         // there was nothing to act on
	Busy
	Cancelled
	LeaseGone
	LimitMismatch
	TooManyWaiters
	TooManyHolders
	Paused         // nothing is granted for now
	OtherArguments // the request id belongs to a different call
	LeaseTaken     // the lease belongs to the acquire that made it
	OtherTenant
	Again // nothing happened: propose it anew, from the state as it is now
	Malformed
)

// Result answers an operation.
type Result struct {
	Outcome Outcome
	Lease   leases.ID     // the lease concerned, if there is one
	TTL     time.Duration // of the lease that was revoked
	Name    string        // the name that refused an acquire
}

// Ending is the end of a lease.
type Ending struct {
	Lease  leases.ID
	Reason locks.Reason
}

// Effects is what one operation changed, in the order of the fields.
type Effects struct {
	Renewed []leases.Lease // leases made or renewed
	Events  []locks.Event
	Ended   []Ending
	Litter  []Litter // what it left for a later Sweep
}

// Machine is the replicated state.
type Machine struct {
	locks  *locks.Table
	leases *leases.Table
	marks  marks
	pause  time.Duration

	decoder decoder
	step    locks.Step
	effects Effects
	used    *caesar.Footprint // nil unless an operation is being traced
}

// New returns the state of a new cluster.
func New() *Machine {
	return newMachine(locks.Limits{Holders: api.MaxHoldersPerLock, Waiters: api.MaxWaitersPerLock})
}

func newMachine(limits locks.Limits) *Machine {
	return &Machine{locks: locks.NewTable(limits), leases: leases.NewTable(), marks: newMarks()}
}

// Apply runs a payload that Prepare made. The effects are valid until the next call.
func (m *Machine) Apply(stamp Stamp, payload []byte) (Result, *Effects) {
	m.step = locks.Step{Timestamp: stamp.Timestamp, Wall: stamp.Wall, Events: reuse(m.step.Events), Floors: reuse(m.step.Floors)}
	m.effects = Effects{Renewed: reuse(m.effects.Renewed), Ended: reuse(m.effects.Ended), Litter: reuse(m.effects.Litter)}
	op, pause, err := m.decoder.decode(payload)
	if err != nil {
		return Result{Outcome: Malformed}, &m.effects
	}
	if m.pause == 0 && pause > 0 {
		m.setPause(pause)
	}
	m.step.Paused = m.pause > 0
	result := op.apply(m)
	m.effects.Events = m.step.Events
	for _, name := range m.step.Floors {
		m.effects.Litter = append(m.effects.Litter, Litter{Name: name})
	}
	return result, &m.effects
}

func reuse[T any](s []T) []T {
	clear(s)
	return s[:0]
}

// Lock returns the claims on a name.
func (m *Machine) Lock(name string) locks.Lock { return m.locks.Lock(name) }

// Locks returns the locks, valid until the next change.
func (m *Machine) Locks() locks.View { return m.locks.View }

// Waiters counts the waiting claims.
func (m *Machine) Waiters() int { return m.locks.Waiters() }

// Leases returns the leases, valid until the next change.
func (m *Machine) Leases() leases.View { return m.leases.View }

// Pause returns for how long grants were stopped, or zero if they are not. Only a Resume starts them again.
func (m *Machine) Pause() time.Duration { return m.pause }

func (m *Machine) putLease(l leases.Lease) {
	m.storeLease(l)
	m.effects.Renewed = append(m.effects.Renewed, l)
}

func (m *Machine) renew(l leases.Lease) {
	l.Renewals++
	m.putLease(l)
}

func (m *Machine) endLease(id leases.ID, reason locks.Reason) {
	m.accessLease(id.Key(), true)
	m.leases.Delete(id.Key())
	m.effects.Ended = append(m.effects.Ended, Ending{id, reason})
}

// leaseOf returns a tenant's lease. Another tenant's looks as if it had ended.
func (m *Machine) leaseOf(tenant string, id leases.ID) (leases.Lease, bool) {
	l, found := m.lease(id)
	return l, found && l.Tenant == tenant
}

// endClaim removes a claim, and with the last of them the lease that their acquire made. The name must be
// settled afterwards. With settled, the client vouches that it sent the acquire only once.
func (m *Machine) endClaim(name string, c *locks.Claim, reason locks.Reason, settled bool) {
	m.locks.Remove(&m.step, name, c.ID, reason)
	outcome := OutcomeOf(reason)
	noLateCopy := c.Copies == locks.OnlyCopy || settled && c.Held() && c.Copies == locks.FirstCopy
	stoppedByLease := outcome == LeaseGone && !c.OwnLease
	if !noLateCopy && !stoppedByLease {
		m.mark(name, c.ID, outcome)
	}
	if !c.OwnLease {
		return
	}
	switch l, found := m.lease(leases.ID(c.Lease)); {
	case found && l.Claims > 1:
		l.Claims--
		m.storeLease(l)
	case found:
		m.endLease(l.ID, reason)
	}
}

// OutcomeOf returns what an acquire is told whose claim ended for a reason.
func OutcomeOf(reason locks.Reason) Outcome {
	switch reason {
	case locks.ByTimeout:
		return Busy
	case locks.ByExpiry, locks.ByRevocation:
		return LeaseGone
	default:
		return Cancelled
	}
}
