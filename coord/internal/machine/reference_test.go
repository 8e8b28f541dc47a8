package machine

import (
	"fmt"
	"slices"

	"rubicon/leases"
	"rubicon/locks"
)

// reference is the rules, written for reading: one list of claims, no index, no footprints, and no forgetting of tokens.
type reference struct {
	claims []*placedClaim // of all names, in order of arrival
	last   map[string]uint64
	leases map[leases.Key]leases.Lease
	marks  map[ClaimRef]mark
	paused bool
	now    uint64
}

type placedClaim struct {
	name string
	locks.Claim
}

func newReference() *reference {
	return &reference{last: map[string]uint64{}, leases: map[leases.Key]leases.Lease{}, marks: map[ClaimRef]mark{}}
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

func (r *reference) mark(name string, id locks.ClaimID, outcome Outcome) {
	if id != (locks.ClaimID{}) {
		r.marks[ClaimRef{name, id}] = mark{Litter{name, id, r.now}, outcome}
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

func (r *reference) end(c *placedClaim, told Outcome, settled bool) {
	r.claims = r.where(func(o *placedClaim) bool { return o != c })
	switch {
	case c.Copies == locks.OnlyCopy:
	case c.Copies == locks.FirstCopy && c.Held() && settled:
	case told == LeaseGone && !c.OwnLease:
	default:
		r.mark(c.name, c.ID, told)
	}
	if l, alive := r.lease(leases.ID(c.Lease)); alive && c.OwnLease {
		l.Claims--
		if r.leases[l.ID.Key()] = l; l.Claims == 0 {
			delete(r.leases, l.ID.Key())
		}
	}
}

func (r *reference) acquire(op *Acquire) Outcome {
	if earlier := r.of(op.Claim.ID, op.Names); len(earlier) > 0 {
		return r.repeat(op, earlier)
	}
	for _, name := range op.Names {
		if m, marked := r.marks[ClaimRef{name, op.Claim.ID}]; marked {
			return m.outcome
		}
	}
	lease, alive := r.lease(op.lease())
	switch _, taken := r.leases[op.lease().Key()]; {
	case op.Claim.OwnLease && taken:
		return OtherArguments
	case op.Claim.OwnLease:
		lease = leases.Lease{ID: leases.NewID(op.lease().Key(), r.now), Claims: uint32(len(op.Names)), TTL: op.TTL, Tenant: op.Claim.Tenant}
	case !alive || lease.Tenant != op.Claim.Tenant:
		return LeaseGone
	case lease.Claims > 0:
		return LeaseTaken
	}
	outcome, name := r.judge(op)
	if final := outcome == Busy || outcome == Paused || outcome == LimitMismatch; final && op.Claim.Copies == locks.ManyCopies {
		r.mark(name, op.Claim.ID, outcome)
	}
	if outcome == Done || outcome == Waiting {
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
func (r *reference) judge(op *Acquire) (Outcome, string) {
	c, outcome, culprit := &op.Claim, Done, ""
	gravity := []Outcome{Done, Waiting, TooManyWaiters, TooManyHolders, LimitMismatch}
	for _, name := range op.Names {
		queue, objection := r.on(name), Waiting
		holders := len(queue) - count(queue, waits)
		switch {
		case c.Shared && count(queue, func(o *placedClaim) bool { return o.Shared && o.Limit != c.Limit }) > 0:
			objection = LimitMismatch
		case r.fits(queue, c):
			objection = Done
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

func (r *reference) repeat(op *Acquire, earlier []*placedClaim) Outcome {
	lease, alive := r.lease(leases.ID(earlier[0].Lease))
	switch {
	case count(earlier, func(c *placedClaim) bool { return c.Digest != op.Claim.Digest }) > 0:
		return OtherArguments
	case !alive:
		return LeaseGone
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
	return Done
}

func (r *reference) cancel(op *Cancel) Outcome {
	claims, told, outcome := r.of(op.ID, op.Names), Cancelled, NotHeld
	if op.IfWaiting && count(claims, waits) == 0 {
		return NotHeld
	}
	if op.Reason == locks.ByTimeout {
		told = Busy
	}
	for _, name := range op.Names {
		if op.Forestall && len(r.of(op.ID, []string{name})) == 0 {
			r.mark(name, op.ID, Cancelled)
		}
	}
	for _, c := range claims {
		if r.end(c, told, op.Settled); c.Held() {
			outcome = Done
		}
	}
	return outcome
}

func (r *reference) force(op *Force) Outcome {
	if m, marked := r.marks[ClaimRef{op.Name, op.Once}]; marked {
		return m.outcome
	}
	outcome := NotHeld
	for _, c := range r.on(op.Name) {
		if c.Held() && (len(op.Tokens) == 0 || slices.Contains(op.Tokens, c.Token)) {
			r.end(c, Cancelled, false)
			outcome = Done
		}
	}
	r.mark(op.Name, op.Once, outcome)
	return outcome
}

func (r *reference) onHold(h Hold, act func(*placedClaim) Outcome) Outcome {
	found := r.where(func(c *placedClaim) bool { return c.name == h.Name && c.Held() && c.Token == h.Token })
	switch {
	case len(found) == 0:
		return NotHeld
	case found[0].Tenant != h.Tenant:
		return OtherTenant
	}
	return act(found[0])
}

func (r *reference) evict(e Estate) Outcome {
	if _, alive := r.lease(e.Lease); alive {
		delete(r.leases, e.Lease.Key())
	}
	for _, c := range r.claims {
		if leases.ID(c.Lease) == e.Lease && slices.Contains(e.Claims, ClaimRef{c.name, c.ID}) {
			r.end(c, LeaseGone, false)
		}
	}
	return Done
}

func (r *reference) apply(s step) Outcome {
	r.now, r.paused = s.stamp.Timestamp, r.paused || s.pause > 0
	defer r.grant()
	return r.run(s.op)
}

func (r *reference) run(op Op) Outcome {
	switch op := op.(type) {
	case *Acquire:
		return r.acquire(op)
	case *Cancel:
		return r.cancel(op)
	case *Force:
		return r.force(op)
	case *Release:
		return r.onHold(op.Hold, func(c *placedClaim) Outcome { r.end(c, Cancelled, op.Settled); return Done })
	case *RenewHold:
		return r.onHold(op.Hold, func(c *placedClaim) Outcome { return r.run(&Renew{leases.ID(c.Lease), op.Tenant}) })
	case *Update:
		return r.onHold(op.Hold, func(c *placedClaim) Outcome {
			if _, marked := r.marks[ClaimRef{op.Name, op.Once}]; !marked {
				c.Value = op.Value
				r.mark(op.Name, op.Once, Done)
			}
			return Done
		})
	case *Sweep:
		for _, l := range op.Litter {
			if ref := (ClaimRef{l.Name, l.ID}); r.marks[ref].Litter == l {
				delete(r.marks, ref)
			}
		}
	case *Resume:
		r.paused = false
	case *Read:
	default:
		return r.runOnLease(op)
	}
	return Done
}

func (r *reference) runOnLease(op Op) Outcome {
	switch op := op.(type) {
	case *Grant:
		l, found := r.leases[op.Key]
		if !found {
			l = leases.Lease{ID: leases.NewID(op.Key, r.now), TTL: op.TTL, Tenant: op.Tenant}
		}
		if l.TTL != op.TTL || l.Tenant != op.Tenant || l.Claims > 0 {
			return OtherArguments
		}
		r.renew(l)
		return Done
	case *Renew:
		if l, alive := r.lease(op.Lease); alive && l.Tenant == op.Tenant {
			r.renew(l)
			return Done
		}
		return LeaseGone
	case *Revoke:
		if l, alive := r.lease(op.Lease); !alive || l.Tenant != op.Tenant && !op.Admin {
			return LeaseGone
		} else if l.ID.Born() == r.now {
			return Again
		}
		return r.evict(op.Estate)
	case *Expire:
		if l, alive := r.lease(op.Lease); alive && l.Renewals == op.Renewals {
			return r.evict(op.Estate)
		}
		return NotHeld
	case *Evict:
		if _, alive := r.lease(op.Lease); !alive {
			return r.evict(op.Estate)
		}
		return NotHeld
	}
	panic(fmt.Sprintf("the reference has no rule for %T", op))
}
