package keys

import (
	"crypto/sha256"
	"errors"

	"rubicon/coord/api"
	"rubicon/coord/internal/keys/keyops"
	"rubicon/coord/internal/keys/mvcc"
	"rubicon/coord/internal/leasing"
	"rubicon/coord/internal/locking/lockops"
	"rubicon/coord/internal/machine"
	"rubicon/coord/internal/proposer"
	"rubicon/leases"
)

const (
	forWrite proposer.Purpose = iota + 5
	forNumber
)

// Reply is what the store said to a call. The node's own failures come beside it, as an *api.Error.
type Reply = keyops.Reply

// spaces answers the general calls, in the store's own terms.
type spaces struct{ *base }

// ReadSpace answers with a space as it is now or, if stale will do, as this node has it.
func (s spaces) ReadSpace(space string, stale bool, done func(*mvcc.View, *api.Error)) {
	read(s.base, space, stale, done, func(space *keyops.Space) { done(space.Frozen(), nil) })
}

// SpaceRevision is how far this node has come in a space.
func (s spaces) SpaceRevision(space string) int64 { return s.state.Space(space).Revision() }

// Transact runs a transaction that has passed its Check, and whose keys and values are within api.MaxKeyCall.
// With a request id it takes effect once.
func (s spaces) Transact(c proposer.Caller, space string, txn *mvcc.Txn, retry api.Retry, done func(Reply, *api.Error)) {
	op := &keyops.Transact{Space: space, Tenant: c.Tenant, Txn: txn}
	if txn.ReadOnly() {
		s.query(op, done)
		return
	}
	if err := s.checkRoomFor(space); err != nil {
		done(Reply{}, err)
		return
	}
	if retry.Request != "" {
		op.Repeat = retry.Attempt > 1
		id, digest := forWrite.Hash(c.Tenant, retry.Request).ID, sha256.Sum256(txn.Append(nil))
		copy(op.Once[copy(op.Once[:], id[:]):], digest[:])
	}
	s.transact(op, done)
}

// query runs a transaction that only reads. Unless it has a guard it is a read, and so raises no rules.
func (s spaces) query(op *keyops.Transact, done func(Reply, *api.Error)) {
	for range op.Guards {
		s.transact(op, done)
		return
	}
	read(s.base, op.Space, false, done, func(space *keyops.Space) {
		result, err := keyops.Query(space.Frozen(), op.Txn)
		if err == nil && singleBytes(result) > api.MaxKeyPage {
			result, err = nil, mvcc.ErrLargeAnswer
		}
		done(Reply{Result: result, Revision: space.Revision(), Err: err}, nil)
	})
}

func (s spaces) transact(op *keyops.Transact, done func(Reply, *api.Error)) {
	op.ListLeases(s.state)
	op.Quota = max(s.quota-s.state.Total.LiveBytes+s.state.Space(op.Space).LiveBytes(), 0)
	s.node.Propose(op, proposer.Proposal{Then: func(outcome machine.Outcome, err *api.Error) {
		if outcome == machine.Again { // this node had not yet seen the grant of a guard's hold
			s.transact(op, done)
			return
		}
		s.reply(outcome, err, op.Leases, done)
	}})
}

// CompactSpace gives up the history below a revision.
func (s spaces) CompactSpace(space string, revision int64, done func(Reply, *api.Error)) {
	if err := s.checkRoomFor(space); err != nil {
		done(Reply{}, err)
		return
	}
	s.node.Propose(&keyops.Compact{Space: space, Revision: revision}, proposer.Proposal{Then: func(outcome machine.Outcome, err *api.Error) {
		s.reply(outcome, err, nil, done)
	}})
}

func (s *base) checkRoomFor(space string) *api.Error {
	if s.state.Len() < api.MaxSpaces || s.state.Space(space).Name != "" {
		return nil
	}
	return api.Errorf(api.CodeTooMany, "the cluster has %d spaces, the most that it may have: use a prefix in one of them, not the new space %s",
		api.MaxSpaces, api.Quote(space))
}

// reply passes on what an operation said. That one of its leases is gone waits until nothing is left on it.
func (s *base) reply(outcome machine.Outcome, err *api.Error, named []leases.Key, done func(Reply, *api.Error)) {
	switch reply := s.state.Reply; {
	case err != nil:
		done(Reply{}, err)
	case outcome == lockops.Paused:
		done(Reply{}, api.Errorf(api.CodeUnavailable, "no hold can guard a write during the grace period after a restore: try again after it"))
	case outcome != machine.Done:
		done(Reply{}, proposer.Refusal(outcome))
	case errors.Is(reply.Err, mvcc.ErrLeaseNotFound):
		s.leases.OnceEmptyAt(named, func(err *api.Error) { done(reply, err) })
	default:
		done(reply, nil)
	}
}

// read calls answer with a space as it is now, or fails the call.
func read[T any](s *base, space string, stale bool, done func(T, *api.Error), answer func(*keyops.Space)) {
	if err := s.supported(); err != nil {
		done(*new(T), err)
		return
	}
	proposer.Read(s.node, keyops.ReadOf(space), stale, done, func() { answer(s.state.Space(space)) })
}

// supported fails while a node is left that knows no keys. Proposing makes the same check for writes.
func (s *base) supported() *api.Error {
	if err := s.node.Supports(keyops.Rules); err != nil {
		return proposer.HostError(err)
	}
	return nil
}

// explain puts what the store refused, at a space's revision, in the terms of Rubicon's own calls.
func (s *base) explain(err error, revision int64) *api.Error {
	switch {
	case errors.Is(err, mvcc.ErrLeaseNotFound):
		return leasing.ErrGone()
	case errors.Is(err, keyops.ErrForgotten):
		return api.Errorf(api.CodeUnknown, "%v: this one changed nothing; read the keys to see what happened", err)
	case errors.Is(err, mvcc.ErrQuota):
		return api.Errorf(api.CodeTooLarge, "this write would pass the quota on keys: all spaces hold %d bytes of %d, with %d counted for each key "+
			"beside its own; delete keys, or raise --key-quota", s.state.Total.LiveBytes, s.quota, mvcc.Overhead)
	case errors.Is(err, mvcc.ErrLargeAnswer):
		return api.Errorf(api.CodeTooLarge, "%v, so nothing was written: get fewer, and the rest at the same revision", err)
	case errors.Is(err, mvcc.ErrCompacted):
		return api.Errorf(api.CodeCompacted, "%v: start again from the present one, %d", err, revision)
	case errors.Is(err, mvcc.ErrFuture):
		return api.Errorf(api.CodeInvalid, "%v: the space is at %d", err, revision)
	case errors.Is(err, mvcc.ErrNotCounter):
		return api.Errorf(api.CodeInvalid, "%v: add needs a key that is missing, or holds only digits with perhaps a sign", err)
	}
	return api.Errorf(api.CodeInvalid, "%v", err)
}
