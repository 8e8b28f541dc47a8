package lockops

import (
	"fmt"
	"slices"

	"rubicon/coord/internal/leasing/leaseops"
	"rubicon/coord/internal/machine"
	"rubicon/leases"
	"rubicon/locks"
)

// reference is the rules, written for reading: one list of claims, no index, no footprints, and no forgetting of tokens.
type reference struct {
	claims     []*placedClaim // of all names, in order of arrival
	last       map[string]uint64
	leases     map[leases.Key]leases.Lease
	tombstones map[claimRef]tombstone
	paused     bool
	now        uint64
}

type claimRef struct {
	name string
	id   locks.ClaimID
}

type placedClaim struct {
	name string
	locks.Claim
}

func newReference() *reference {
	return &reference{last: map[string]uint64{}, leases: map[leases.Key]leases.Lease{}, tombstones: map[claimRef]tombstone{}}
}

func (r *reference) where(test func(*placedClaim) bool) []*placedClaim {
	return slices.DeleteFunc(slices.Clone(r.claims), func(c *placedClaim) bool { return !test(c) })
}

func (r *reference) on(name string) []*placedClaim {
	return r.where(func(c *placedClaim) bool { return c.name == name })
}

func (r *reference) of(id locks.ClaimID, names []string) []*placedClaim {
	return r.where(func(c *placedClaim) bool { return c.ID == id && slices.Contains(names, c.name) })
}

func waits(c *placedClaim) bool { return !c.Held() }

func count(claims []*placedClaim, test func(*placedClaim) bool) (n int) {
	for _, c := range claims {
		if test(c) {
			n++
		}
	}
	return n
}

// fits reports whether c may hold together with all the claims before it.
func (r *reference) fits(before []*placedClaim, c *locks.Claim) bool {
	shared := c.Shared && count(before, func(o *placedClaim) bool { return !o.Shared }) == 0
	room := len(before) < testLimits.Holders && (c.Limit == 0 || len(before) < int(c.Limit))
	return !r.paused && (len(before) == 0 || shared && room)
}

func (r *reference) grant() {
	for _, name := range testNames {
		queue := r.on(name)
		for i, c := range queue {
			if waits(c) && r.fits(queue[:i], &c.Claim) {
				r.last[name] = max(r.last[name]+1, r.now)
				c.Token = r.last[name]
			}
		}
	}
}

func (r *reference) setTombstone(name string, id locks.ClaimID, outcome machine.Outcome) {
	if id != (locks.ClaimID{}) {
		r.tombstones[claimRef{name, id}] = tombstone{Garbage{name, id, r.now}, outcome}
	}
}

func (r *reference) lease(id leases.ID) (leases.Lease, bool) {
	l, found := r.leases[id.Key()]
	return l, found && l.ID == id
}

func (r *reference) renew(l leases.Lease) {
	l.Renewals++
	r.leases[l.ID.Key()] = l
}

func (r *reference) end(c *placedClaim, told machine.Outcome, sentOnce bool) {
	r.claims = r.where(func(o *placedClaim) bool { return o != c })
	switch {
	case c.Copies == locks.OnlyCopy:
	case c.Copies == locks.FirstCopy && c.Held() && sentOnce:
	case told == leaseops.Gone && !c.OwnLease:
	default:
		r.setTombstone(c.name, c.ID, told)
	}
	if l, alive := r.lease(leases.ID(c.Lease)); alive && c.OwnLease {
		l.Claims--
		if r.leases[l.ID.Key()] = l; l.Claims == 0 {
			delete(r.leases, l.ID.Key())
		}
	}
}

func (r *reference) acquire(op *Acquire) machine.Outcome {
	if earlier := r.of(op.Claim.ID, op.Names); len(earlier) > 0 {
		return r.repeat(op, earlier)
	}
	for _, name := range op.Names {
		if m, over := r.tombstones[claimRef{name, op.Claim.ID}]; over {
			return m.outcome
		}
	}
	lease, alive := r.lease(op.lease())
	switch _, taken := r.leases[op.lease().Key()]; {
	case op.Claim.OwnLease && taken:
		return machine.OtherArguments
	case op.Claim.OwnLease:
		lease = leases.Lease{ID: leases.NewID(op.lease().Key(), r.now), Claims: uint32(len(op.Names)), TTL: op.TTL, Tenant: op.Claim.Tenant}
	case !alive || lease.Tenant != op.Claim.Tenant:
		return leaseops.Gone
	case lease.Claims > 0:
		return LeaseTaken
	}
	outcome, name := r.judge(op)
	if final := outcome == Busy || outcome == Paused || outcome == LimitMismatch; final && op.Claim.Copies == locks.ManyCopies {
		r.setTombstone(name, op.Claim.ID, outcome)
	}
	if outcome == machine.Done || outcome == Waiting {
		r.renew(lease)
		for _, name := range op.Names {
			c := &placedClaim{name, op.Claim}
			c.Lease = locks.LeaseID(lease.ID)
			r.claims = append(r.claims, c)
		}
	}
	return outcome
}

// judge returns the gravest objection to an acquire, and the first name that has it.
func (r *reference) judge(op *Acquire) (machine.Outcome, string) {
	c, outcome, culprit := &op.Claim, machine.Done, ""
	gravity := []machine.Outcome{machine.Done, Waiting, TooManyWaiters, TooManyHolders, LimitMismatch}
	for _, name := range op.Names {
		queue, objection := r.on(name), Waiting
		holders := len(queue) - count(queue, waits)
		switch {
		case c.Shared && count(queue, func(o *placedClaim) bool { return o.Shared && o.Limit != c.Limit }) > 0:
			objection = LimitMismatch
		case r.fits(queue, c):
			objection = machine.Done
		case c.Shared && holders == testLimits.Holders && int(c.Limit) != holders:
			objection = TooManyHolders
		case count(queue, waits) == testLimits.Waiters:
			objection = TooManyWaiters
		}
		if slices.Index(gravity, objection) > slices.Index(gravity, outcome) {
			outcome, culprit = objection, name
		}
	}
	switch {
	case c.Wait > 0 || outcome != Waiting && outcome != TooManyWaiters:
		return outcome, culprit
	case r.paused:
		return Paused, culprit
	}
	return Busy, culprit
}

func (r *reference) repeat(op *Acquire, earlier []*placedClaim) machine.Outcome {
	lease, alive := r.lease(leases.ID(earlier[0].Lease))
	switch {
	case count(earlier, func(c *placedClaim) bool { return c.Digest != op.Claim.Digest }) > 0:
		return machine.OtherArguments
	case !alive:
		return leaseops.Gone
	}
	for _, c := range earlier {
		c.Copies = locks.ManyCopies
	}
	if len(earlier) < len(op.Names) {
		r.cancel(&Cancel{Names: op.Names, ID: op.Claim.ID, IfWaiting: true})
		return Cancelled
	}
	if r.renew(lease); count(earlier, waits) > 0 {
		return Waiting
	}
	return machine.Done
}

func (r *reference) cancel(op *Cancel) machine.Outcome {
	claims, told, outcome := r.of(op.ID, op.Names), Cancelled, machine.NoTarget
	if op.IfWaiting && count(claims, waits) == 0 {
		return machine.NoTarget
	}
	if op.Reason == locks.ByTimeout {
		told = Busy
	}
	for _, name := range op.Names {
		if op.Forestall && len(r.of(op.ID, []string{name})) == 0 {
			r.setTombstone(name, op.ID, Cancelled)
		}
	}
	for _, c := range claims {
		if r.end(c, told, op.SentOnce); c.Held() {
			outcome = machine.Done
		}
	}
	return outcome
}

func (r *reference) force(op *Force) machine.Outcome {
	if m, over := r.tombstones[claimRef{op.Name, op.Once}]; over {
		return m.outcome
	}
	outcome := machine.NoTarget
	for _, c := range r.on(op.Name) {
		if c.Held() && (len(op.Tokens) == 0 || slices.Contains(op.Tokens, c.Token)) {
			r.end(c, Cancelled, false)
			outcome = machine.Done
		}
	}
	r.setTombstone(op.Name, op.Once, outcome)
	return outcome
}

func (r *reference) onHold(h Hold, act func(*placedClaim) machine.Outcome) machine.Outcome {
	found := r.where(func(c *placedClaim) bool { return c.name == h.Name && c.Held() && c.Token == h.Token })
	switch {
	case len(found) == 0:
		return machine.NoTarget
	case found[0].Tenant != h.Tenant:
		return OtherTenant
	}
	return act(found[0])
}

func (r *reference) evict(e leaseops.Attachments) machine.Outcome {
	if _, alive := r.lease(e.Lease); alive {
		delete(r.leases, e.Lease.Key())
	}
	for _, c := range r.claims {
		if leases.ID(c.Lease) == e.Lease && slices.Contains(e.List, leaseops.Attachment{Name: c.name, ID: c.ID}) {
			r.end(c, leaseops.Gone, false)
		}
	}
	return machine.Done
}

func (r *reference) apply(s step) machine.Outcome {
	r.now, r.paused = s.stamp.Timestamp, r.paused || s.pause > 0
	defer r.grant()
	return r.run(s.op)
}

func (r *reference) run(op machine.Op) machine.Outcome {
	switch op := op.(type) {
	case *Acquire:
		return r.acquire(op)
	case *Cancel:
		return r.cancel(op)
	case *Force:
		return r.force(op)
	case *Release:
		return r.onHold(op.Hold, func(c *placedClaim) machine.Outcome { r.end(c, Cancelled, op.SentOnce); return machine.Done })
	case *RenewHold:
		return r.onHold(op.Hold, func(c *placedClaim) machine.Outcome {
			return r.run(&leaseops.Renew{Lease: leases.ID(c.Lease), Tenant: op.Tenant})
		})
	case *Update:
		return r.onHold(op.Hold, func(c *placedClaim) machine.Outcome {
			if _, over := r.tombstones[claimRef{op.Name, op.Once}]; !over {
				c.Value = op.Value
				r.setTombstone(op.Name, op.Once, machine.Done)
			}
			return machine.Done
		})
	case *Sweep:
		for _, l := range op.Garbage {
			if ref := (claimRef{l.Name, l.ID}); r.tombstones[ref].Garbage == l {
				delete(r.tombstones, ref)
			}
		}
	case *Resume:
		r.paused = false
	case machine.Read:
	default:
		return r.runOnLease(op)
	}
	return machine.Done
}

func (r *reference) runOnLease(op machine.Op) machine.Outcome {
	switch op := op.(type) {
	case *leaseops.Grant:
		l, found := r.leases[op.Key]
		if !found {
			l = leases.Lease{ID: leases.NewID(op.Key, r.now), TTL: op.TTL, Tenant: op.Tenant}
		}
		if l.TTL != op.TTL || l.Tenant != op.Tenant || l.Claims > 0 {
			return machine.OtherArguments
		}
		r.renew(l)
		return machine.Done
	case *leaseops.Renew:
		if l, alive := r.lease(op.Lease); alive && l.Tenant == op.Tenant {
			r.renew(l)
			return machine.Done
		}
		return leaseops.Gone
	case *leaseops.Revoke:
		if l, alive := r.lease(op.Lease); !alive || l.Tenant != op.Tenant && !op.Admin {
			return leaseops.Gone
		} else if l.ID.Born() == r.now {
			return machine.Again
		}
		return r.evict(op.Attachments)
	case *leaseops.Expire:
		if l, alive := r.lease(op.Lease); alive && l.Renewals == op.Renewals {
			return r.evict(op.Attachments)
		}
		return machine.NoTarget
	case *Evict:
		if _, alive := r.lease(op.Lease); !alive {
			return r.evict(op.Attachments)
		}
		return machine.NoTarget
	}
	panic(fmt.Sprintf("the reference has no rule for %T", op))
}
