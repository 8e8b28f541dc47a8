package service

import (
	"slices"
	"time"

	"rubicon/coord/api"
	"rubicon/coord/internal/machine"
	"rubicon/leases"
	"rubicon/locks"
)

// Acquisition is one caller's acquire.
type Acquisition struct {
	op       machine.Acquire // once it is applied, its claim names the lease in full
	name     [1]string       // backs op.Names for a single name
	byNames  bool
	session  *Session
	deadline time.Duration
	queued   func(api.Queued)
	done     func(api.Grant, *api.Error) // nil once it has been called, or may no longer be

	stage     stage
	withdrawn bool
	incoming  *account // counts its names while it is proposed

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

// repeatable reports whether the caller can find its claims again, so that they outlast its connection.
func (a *Acquisition) repeatable() bool { return a.op.Claim.Copies != locks.OnlyCopy }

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

// cancel returns the operation that undoes the acquire.
func (a *Acquisition) cancel() *machine.Cancel {
	return &machine.Cancel{Names: a.op.Names, ID: a.op.Claim.ID, Reason: locks.ByRelease, Reach: machine.Reach{}.Widen(&a.op.Claim)}
}

// longQueue is so many waiters that one more loses nothing by joining a moment later. The releases, which all of them
// wait for, then have the lock's commands to themselves.
const longQueue = 4

// Acquire asks for locks. queued, which may be nil, is called if the request has to wait.
func (s *Service) Acquire(c Caller, req api.AcquireRequest, queued func(api.Queued), done func(api.Grant, *api.Error)) *Acquisition {
	a := &Acquisition{byNames: len(req.Names) > 0, session: c.Session, queued: queued, done: done}
	if req.Wait > 0 {
		a.deadline = after(s.host.Now(), time.Duration(req.Wait))
	}
	if err := s.prepare(a, c.Tenant, &req); err != nil {
		a.fail(err)
		return a
	}
	s.propose(&a.op, proposal{
		patient: req.Wait > 0 && len(s.machine.Lock(a.op.Names[0]).Waiters()) >= longQueue,
		then:    func(result machine.Result, err *api.Error) { s.acquired(a, result, err) },
	})
	return a
}

func (s *Service) prepare(a *Acquisition, tenant string, req *api.AcquireRequest) *api.Error {
	id := s.identify(forAcquire, tenant, req.Request)
	if a.op.Names = req.Names; !a.byNames {
		a.op.Names = append(a.name[:0], req.Name)
	}
	a.op.Claim = locks.Claim{
		ID: id.claim, OwnLease: req.Lease == "", Copies: copies(req.Retry), Wait: time.Duration(req.Wait),
		Shared: req.Mode == api.Shared, Limit: uint32(req.Limit), Tenant: tenant, Owner: req.Owner, Value: req.Value,
	}
	if a.op.Claim.OwnLease {
		a.op.Claim.Lease, a.op.TTL = locks.LeaseID(leases.NewID(id.lease, 0)), time.Duration(*req.TTL)
		a.op.Seal()
		return nil
	}
	lease, valid := leases.ParseID(req.Lease)
	if !valid {
		return errLeaseGone()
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
func (s *Service) checkLease(a *Acquisition) *api.Error {
	claim := &a.op.Claim
	if s.ledger.find(claim) != nil {
		return nil
	}
	if s.ledger.requests[claim.ID] != nil {
		return errOtherArguments()
	}
	if lease, found := s.machine.Leases().Get(a.lease()); !found || lease.Tenant != claim.Tenant {
		return nil
	}
	account := s.ledger.accounts[a.lease()]
	if account.claims+account.incoming+len(a.op.Names) > api.MaxLocksPerLease {
		return api.Errorf(api.CodeTooMany, "a lease may have %d locks: release some, or use another lease", api.MaxLocksPerLease)
	}
	a.incoming = account
	account.incoming += len(a.op.Names)
	return nil
}

// acquired takes the result of an acquire's operation.
func (s *Service) acquired(a *Acquisition, result machine.Result, err *api.Error) {
	if a.incoming != nil {
		a.incoming.incoming -= len(a.op.Names)
		a.incoming = nil
	}
	hungUp := a.done == nil
	switch {
	case err != nil && err.Code == api.CodeUnknown && (hungUp || a.op.Claim.Wait > 0):
		s.giveUp(a, err)
		return
	case err != nil:
		a.fail(err)
		return
	case result.Outcome != machine.Done && result.Outcome != machine.Waiting:
		s.refuse(a, result)
		return
	}
	a.op.Claim.Lease = locks.LeaseID(result.Lease)
	if a.withdrawn && result.Outcome == machine.Waiting {
		s.leaveQueue(a)
	}
	switch {
	case hungUp:
		s.giveUp(a, nil)
	case result.Outcome == machine.Done:
		s.grant(a)
	default:
		s.attach(a)
		s.review(a)
		s.tellQueued(a)
	}
}

func (s *Service) refuse(a *Acquisition, result machine.Result) {
	if a.stage = over; result.Outcome == machine.LeaseGone {
		s.sayGone(result.Lease, a.fail)
	} else {
		a.fail(s.refusal(result))
	}
}

func (s *Service) grant(a *Acquisition) {
	grant := api.Grant{
		Name:      a.op.Names[0],
		Lease:     a.lease().String(),
		ExpiresIn: api.Duration(s.ledger.accounts[a.lease()].clock.Left(s.host.Now())),
		Waited:    a.stage == waiting,
	}
	if a.byNames {
		grant.Tokens = make(map[string]uint64, len(a.op.Names))
	}
	for _, name := range slices.Backward(a.op.Names) {
		lock := s.machine.Lock(name)
		c, _ := lock.Find(a.op.Claim.ID)
		if grant.Token = c.Token; a.byNames {
			grant.Tokens[name] = c.Token
		}
		s.follow(a.session, lock.Name, c)
	}
	s.detach(a)
	a.stage = granted
	a.answer(grant, nil)
}

func (s *Service) tellQueued(a *Acquisition) {
	if a.queued == nil {
		return
	}
	for _, name := range a.op.Names {
		if _, place := s.machine.Lock(name).Find(a.op.Claim.ID); place > 0 {
			a.queued(api.Queued{Name: name, Position: place, Lease: a.lease().String(), Holders: s.firstHolders(name)})
			return
		}
	}
}

// HangUp says that the caller's connection closed before the answer was written, even if done has been called.
// An acquire without a request id leaves its queues or gives its grant back. No callback is called afterwards.
func (s *Service) HangUp(a *Acquisition) {
	a.done, a.queued = nil, nil
	if a.stage == waiting || a.stage == granted {
		s.giveUp(a, nil)
	}
}

// giveUp stops waiting for a caller, and undoes its acquire if it could never find that again.
func (s *Service) giveUp(a *Acquisition, err *api.Error) {
	if !a.repeatable() {
		cancel := a.cancel()
		cancel.Forestall = a.stage == proposed && err != nil
		s.cancels = append(s.cancels, cancel)
	}
	s.detach(a)
	a.fail(err)
}

// Withdraw takes an acquire out of its queues. It is answered with cancelled or, if that came first, the grant.
func (s *Service) Withdraw(a *Acquisition) {
	if a.stage == waiting && !a.withdrawn {
		s.leaveQueue(a)
	}
	a.withdrawn = true
}

// leaveQueue cancels an acquire unless it has been granted in full, in which case any copy of it may have told
// its caller so.
func (s *Service) leaveQueue(a *Acquisition) {
	cancel := a.cancel()
	cancel.IfWaiting = true
	s.cancels = append(s.cancels, cancel)
}
