package replica

import (
	"slices"

	"rubicon/caesar"
)

// renewals is the part of the queue that goes first. Renewals commute, so they need no lanes. They ride in commands of
// their own, where no other operation's conflicts delay them.
type renewals struct {
	waiting []queuedOp
	flights int
	byLease map[string]*renewing
}

// renewing is a lease with renewals that are queued or in flight.
type renewing struct {
	count int
	// behind would end the lease. They wait for one renewal, since the protocol may order two commands either way.
	behind []queuedOp
}

// isRenewal is true for a priority operation that excludes nothing. Its last key is its lease.
func (op *Op) isRenewal() bool {
	return op.Priority && !slices.ContainsFunc(op.Footprint, func(t caesar.Touch) bool { return t.Exclusive })
}

func (op *Op) lease() string { return op.Footprint[len(op.Footprint)-1].Key }

func (rs *renewals) add(op queuedOp) {
	rs.waiting = append(rs.waiting, op)
	if rs.byLease[op.lease()] == nil {
		rs.byLease[op.lease()] = new(renewing)
	}
	rs.byLease[op.lease()].count++
}

// holdBack keeps an operation, such as an expiry, that could overtake a renewal of its lease.
func (rs *renewals) holdBack(op queuedOp) bool {
	for _, touch := range op.Footprint {
		if lease := rs.byLease[touch.Key]; lease != nil && touch.Exclusive {
			lease.behind = append(lease.behind, op)
			return true
		}
	}
	return false
}

// end notes that a renewal is over, and returns what waited for it.
func (rs *renewals) end(op queuedOp) (freed []queuedOp) {
	lease := rs.byLease[op.lease()]
	freed, lease.behind = lease.behind, nil
	lease.count--
	if lease.count == 0 {
		delete(rs.byLease, op.lease())
	}
	return freed
}

// drop removes the operations that are due, and returns what waited for them.
func (rs *renewals) drop(due func(queuedOp) bool) (freed []queuedOp) {
	for _, lease := range rs.byLease {
		lease.behind = slices.DeleteFunc(lease.behind, due)
	}
	rs.waiting = slices.DeleteFunc(rs.waiting, func(op queuedOp) bool {
		isDue := due(op)
		if isDue {
			freed = append(freed, rs.end(op)...)
		}
		return isDue
	})
	return freed
}

// proposeRenewals does not wait for the disk unless many fly: peers order an expiry after the renewals that they have
// heard of.
func (r *Replica) proposeRenewals() {
	rs := &r.queue.renewals
	if len(rs.waiting) == 0 || r.disk.writing && rs.flights >= eagerRenewals {
		return
	}
	var quiet, contended []queuedOp
	for _, op := range rs.waiting {
		if r.node.Contended(op.Footprint) {
			contended = append(contended, op)
		} else {
			quiet = append(quiet, op)
		}
	}
	rs.waiting = nil
	for _, ops := range [][]queuedOp{quiet, contended} {
		for len(ops) > 0 && r.node.CanPropose() {
			_, ops = r.launch(ops, nil)
			rs.flights++
		}
		rs.waiting = append(rs.waiting, ops...)
	}
}
