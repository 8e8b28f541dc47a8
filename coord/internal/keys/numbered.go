package keys

import (
	"encoding/binary"
	"errors"
	"iter"
	"slices"
	"time"

	"rubicon/coord/api"
	"rubicon/coord/internal/keys/keyops"
	"rubicon/coord/internal/keys/mvcc"
	"rubicon/coord/internal/leasing/leaseops"
	"rubicon/coord/internal/machine"
	"rubicon/coord/internal/proposer"
	"rubicon/leases"
)

// numbered answers the calls on leases that go by a number in a space, as etcd's do.
type numbered struct{ *base }

// GrantNumbered makes a lease with a TTL that api.CheckTTL allows. For number 0 it picks one. If an earlier lease had
// the number, the answer waits until its keys are gone.
func (s numbered) GrantNumbered(c proposer.Caller, space string, number int64, ttl time.Duration, done func(Reply, *api.Error)) {
	chosen := number
	for chosen == 0 {
		random := s.node.Identify(forNumber, "", "").Key
		chosen = int64(binary.BigEndian.Uint64(random[:]) >> 1)
	}
	key := keyops.Numbered(space, chosen).Key()
	op := &keyops.Grant{Space: space, Lease: leaseops.Grant{Key: key, Tenant: c.Tenant, TTL: ttl}}
	s.node.Propose(op, proposer.Proposal{Then: func(outcome machine.Outcome, err *api.Error) {
		s.reply(outcome, err, nil, func(reply Reply, err *api.Error) {
			switch {
			case number == 0 && errors.Is(reply.Err, keyops.ErrLeaseExists):
				s.GrantNumbered(c, space, 0, ttl, done)
			case err != nil:
				done(reply, err)
			default:
				s.leases.OnceEmptyAt([]leases.Key{key}, func(err *api.Error) { done(reply, err) })
			}
		})
	}})
}

// RenewNumbered starts a lease's TTL anew. The reply's revision is this node's.
func (s numbered) RenewNumbered(c proposer.Caller, space string, number int64, done func(Reply, *api.Error)) {
	op := &keyops.Renew{Key: keyops.Numbered(space, number).Key(), Tenant: c.Tenant}
	s.node.Propose(op, proposer.Proposal{Priority: true, Then: func(outcome machine.Outcome, err *api.Error) {
		s.reply(outcome, err, []leases.Key{op.Key}, func(reply Reply, err *api.Error) {
			reply.Revision = s.state.Space(space).Revision()
			done(reply, err)
		})
	}})
}

// RevokeNumbered ends a lease, and answers once nothing is left on it.
func (s numbered) RevokeNumbered(c proposer.Caller, space string, number int64, done func(Reply, *api.Error)) {
	op := &keyops.Revoke{Space: space, Key: keyops.Numbered(space, number).Key(), Tenant: c.Tenant, Admin: c.Admin}
	s.node.Propose(op, proposer.Proposal{Priority: true, Then: func(outcome machine.Outcome, err *api.Error) {
		if outcome == machine.Again {
			s.RevokeNumbered(c, space, number, done)
			return
		}
		s.reply(outcome, err, []leases.Key{op.Key}, func(reply Reply, err *api.Error) {
			if err != nil {
				done(reply, err)
				return
			}
			s.leases.OnceEmpty(reply.Lease.ID, func(err *api.Error) { done(reply, err) })
		})
	}})
}

// LeaseInfo describes a numbered lease.
type LeaseInfo struct {
	Found     bool
	TTL, Left time.Duration
	Revision  int64            // of the space
	Keys      iter.Seq[string] // in the space, if they were asked for; any goroutine may walk them
}

// ShowNumbered describes a lease. Another tenant's is not found.
func (s numbered) ShowNumbered(c proposer.Caller, space string, number int64, withKeys bool, done func(LeaseInfo, *api.Error)) {
	key := keyops.Numbered(space, number).Key()
	show := func(view *mvcc.View) {
		proposer.ReadInCommand(s.node, machine.Read(leaseops.Touch(key, false)), false, done, func() {
			info := LeaseInfo{Revision: view.Revision(), Keys: slices.Values([]string(nil))}
			l, found := s.leases.Ledger.State.At(key)
			if !found || l.Tenant != c.Tenant && !c.Admin {
				s.leases.OnceEmptyAt([]leases.Key{key}, func(err *api.Error) { done(info, err) })
				return
			}
			info.Found, info.TTL, info.Left = true, l.TTL, s.leases.Ledger.TimeLeft(l.ID, s.node.Now())
			if withKeys {
				info.Keys = view.Leased(l.ID)
			}
			done(info, nil)
		})
	}
	read(s.base, space, !withKeys, done, func(space *keyops.Space) { show(space.Frozen()) })
}

// ListNumbered answers with the numbers of the caller's leases in a space.
func (s numbered) ListNumbered(c proposer.Caller, space string, done func(Later[[]int64], *api.Error)) {
	read(s.base, space, false, done, func(*keyops.Space) {
		all := s.leases.Ledger.State.FrozenView()
		done(func() (numbers []int64) {
			keyops.EachNumbered(all, space, func(l leases.Lease) {
				if c.Admin || l.Tenant == c.Tenant {
					numbers = append(numbers, keyops.Number(l.ID))
				}
			})
			return numbers
		}, nil)
	})
}
