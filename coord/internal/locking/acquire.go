package locking

import (
	"time"

	"rubicon/coord/api"
	"rubicon/coord/internal/leasing"
	"rubicon/coord/internal/locking/lockops"
	"rubicon/coord/internal/machine"
	"rubicon/coord/internal/proposer"
	"rubicon/leases"
	"rubicon/locks"
)

// Acquisition is one caller's acquire.
type Acquisition struct {
	op       lockops.Acquire // once it is applied, its claim names the lease in full
	byNames  bool
	session  *proposer.Session
	deadline time.Duration
	queued   func(api.Queued)
	done     func(api.Grant, *api.Error) // nil once it has been called, or may no longer be

	stage     stage
	withdrawn bool
	incoming  bool // its names are counted in acquires.incoming

	request  *request // nil if a snapshot has taken its claims away
	timer    leases.Timer[*Acquisition]
	renewing bool
	ended    locks.Reason // why the first of its claims ended, if one has
	endedOn  string
}

type stage uint8

const (
	proposed stage = iota
	waiting
	granted
	over
)

func (a *Acquisition) lease() leases.ID { return leases.ID(a.op.Claim.Lease) }

func (a *Acquisition) answer(grant api.Grant, err *api.Error) {
	if done := a.done; done != nil {
		a.done, a.queued = nil, nil
		done(grant, err)
	}
}

func (a *Acquisition) fail(err *api.Error) {
	a.stage = over
	a.answer(api.Grant{}, err)
}

// The purposes of calls on locks.
const (
	forAcquire proposer.Purpose = 1
	forUpdate  proposer.Purpose = 3
	forForce   proposer.Purpose = 4
)

// acquires takes an acquire as far as its grant, its refusal or its wait.
type acquires struct {
	*waiters
	incoming map[leases.ID]int // names that this node's acquires are about to add to a lease
}

// longQueue is so many waiters that one more loses nothing by joining a moment later. The releases, which all of them
// wait for, then have the lock's commands to themselves.
const longQueue = 4

// Acquire asks for locks. queued, which may be nil, is called if the request has to wait.
func (s acquires) Acquire(c proposer.Caller, req api.AcquireRequest, queued func(api.Queued), done func(api.Grant, *api.Error)) *Acquisition {
	a := &Acquisition{byNames: len(req.Names) > 0, session: c.Session, queued: queued, done: done}
	if req.Wait > 0 {
		a.deadline = after(s.node.Now(), time.Duration(req.Wait))
	}
	if err := s.prepare(a, c.Tenant, &req); err != nil {
		a.fail(err)
		return a
	}
	s.node.Propose(&a.op, proposer.Proposal{
		Linger: req.Wait > 0 && len(s.state.Lock(a.op.Names[0]).Waiters()) >= longQueue,
		Then:   func(outcome machine.Outcome, err *api.Error) { s.acquired(a, outcome, err) },
	})
	return a
}

func (s acquires) prepare(a *Acquisition, tenant string, req *api.AcquireRequest) *api.Error {
	id := s.node.Identify(forAcquire, tenant, req.Request)
	a.op.Names = req.Names
	if !a.byNames {
		a.op.SetName(req.Name)
	}
	a.op.Claim = locks.Claim{
		ID: id.ID, OwnLease: req.Lease == "", Copies: copies(req.Retry), Wait: time.Duration(req.Wait),
		Shared: req.Mode == api.Shared, Limit: uint32(req.Limit), Tenant: tenant, Owner: req.Owner, Value: req.Value,
	}
	if a.op.Claim.OwnLease {
		a.op.Claim.Lease, a.op.TTL = locks.LeaseID(leases.NewID(id.Key, 0)), time.Duration(*req.TTL)
		a.op.Seal()
		return nil
	}
	lease, valid := leases.ParseID(req.Lease)
	if !valid {
		return leasing.ErrGone()
	}
	a.op.Claim.Lease = locks.LeaseID(lease)
	a.op.Seal()
	return s.checkLease(a)
}

func copies(retry api.Retry) locks.Copies {
	switch {
	case retry.Request == "":
		return locks.OnlyCopy
	case retry.Attempt == 1:
		return locks.FirstCopy
	}
	return locks.ManyCopies
}

// checkLease makes the checks that span names, and so can only be made from this node's view.
func (s acquires) checkLease(a *Acquisition) *api.Error {
	claim := &a.op.Claim
	if s.ledger.find(claim) != nil {
		return nil
	}
	if s.ledger.requests[claim.ID] != nil {
		return proposer.Refusal(machine.OtherArguments)
	}
	if _, found := s.ledger.leases.State.Of(claim.Tenant, a.lease()); !found {
		return nil
	}
	if s.ledger.onLease[s.ledger.leases.Account(a.lease())].claims+s.incoming[a.lease()]+len(a.op.Names) > api.MaxLocksPerLease {
		return api.Errorf(api.CodeTooMany, "a lease may have %d locks: release some, or use another lease", api.MaxLocksPerLease)
	}
	a.incoming = true
	s.incoming[a.lease()] += len(a.op.Names)
	return nil
}

// acquired takes the outcome of an acquire's operation.
func (s acquires) acquired(a *Acquisition, outcome machine.Outcome, err *api.Error) {
	if a.incoming {
		s.incoming[a.lease()] -= len(a.op.Names)
		if s.incoming[a.lease()] == 0 {
			delete(s.incoming, a.lease())
		}
	}
	joined, hungUp := err == nil && (outcome == machine.Done || outcome == lockops.Waiting), a.done == nil
	if joined {
		a.op.Claim.Lease = locks.LeaseID(s.state.Acquired.Lease)
	}
	if a.withdrawn && outcome == lockops.Waiting {
		s.cancels.leaveQueue(a)
	}
	switch {
	case err != nil && err.Code == api.CodeUnknown && (hungUp || a.op.Claim.Wait > 0), joined && hungUp:
		s.giveUp(a, err)
	case err != nil:
		a.fail(err)
	case !joined:
		s.refuse(a, lockops.Result{Outcome: outcome, Lease: s.state.Acquired.Lease, Name: s.state.Acquired.Name})
	case outcome == machine.Done:
		s.grant(a)
	default:
		s.attach(a)
		s.review(a)
		s.tellQueued(a)
	}
}

func (s acquires) tellQueued(a *Acquisition) {
	for _, name := range a.op.Names {
		if _, place := s.state.Lock(name).Find(a.op.Claim.ID); place > 0 && a.queued != nil {
			a.queued(api.Queued{Name: name, Position: place, Lease: a.lease().String(), Holders: s.firstHolders(name)})
			return
		}
	}
}

// HangUp says that the caller's connection closed before the answer was written, even if done has been called.
// An acquire without a request id leaves its queues or gives its grant back. No callback is called afterwards.
func (s acquires) HangUp(a *Acquisition) {
	a.done, a.queued = nil, nil
	if a.stage == waiting || a.stage == granted {
		s.giveUp(a, nil)
	}
}

// Withdraw takes an acquire out of its queues. It is answered with cancelled or, if that came first, the grant.
func (s acquires) Withdraw(a *Acquisition) {
	if a.stage == waiting && !a.withdrawn {
		s.cancels.leaveQueue(a)
	}
	a.withdrawn = true
}

// HasClaim reports whether, as far as this node knows, an earlier copy of the acquire holds or waits.
func (s acquires) HasClaim(c proposer.Caller, req *api.AcquireRequest) bool {
	return req.Request != "" && s.ledger.requests[forAcquire.Hash(c.Tenant, req.Request).ID] != nil
}
