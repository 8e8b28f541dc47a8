package service

import (
	"testing"

	"rubicon/caesar"
	"rubicon/caesar/wire"
	"rubicon/coord/api"
	"rubicon/coord/internal/leasing"
	"rubicon/coord/internal/leasing/leaseops"
	"rubicon/coord/internal/machine"
	"rubicon/coord/internal/proposer"
	"rubicon/leases"
	"rubicon/membership"
)

// charms is a second resource that hangs on one lease. An operation of its own evicts one at a time.
type charms struct {
	proposer.Keeper
	keeper  *leasing.Keeper
	lease   leases.ID
	left    int
	evicted bool
}

type evictCharm struct{}

const kindEvictCharm machine.Kind = 200

func (*evictCharm) Footprint() caesar.Footprint { return caesar.Footprint{{Key: "c", Exclusive: true}} }
func (*evictCharm) Encode(b []byte) []byte      { return wire.AppendUint(b, kindEvictCharm) }
func (*evictCharm) Decode(*wire.Reader)         {}

func (*evictCharm) Apply(c *charms) machine.Outcome {
	c.evicted, c.left = c.left > 0, max(c.left-1, 0)
	return machine.Done
}

func (*charms) Rules() uint32                            { return 1 }
func (c *charms) Begin()                                 { c.evicted = false }
func (*charms) Freeze() func(*machine.Writer)            { return func(*machine.Writer) {} }
func (*charms) Load(machine.Tag, *machine.Reader) bool   { return false }
func (c *charms) Left(*leasing.Account) int              { return c.left }
func (*charms) Evict(*leasing.Account) (machine.Op, int) { return &evictCharm{}, 1 }
func (*charms) Describe(*leasing.Account, *api.Lease)    {}

// Absorb is that of the keeper that it stands in for, and then its own.
func (c *charms) Absorb(leader membership.NodeID, session *Session) {
	c.Keeper.Absorb(leader, session)
	if c.evicted {
		c.keeper.Detached(c.keeper.Ledger.Account(c.lease), leader)
	}
}

func TestLeaseIsGoneOnlyWhenNoResourceHasAnythingLeft(t *testing.T) {
	for _, reason := range []leaseops.Reason{leaseops.Revoked, leaseops.Expired} {
		c, a, _, _ := newCluster(t)
		lease := a.grantLease(nobody, ttl)
		a.acquire("x", onLease(lease)).ok()
		id, _ := leases.ParseID(lease)
		var all []*charms
		for _, n := range c.nodes {
			r := &charms{Keeper: n.keepers[1], keeper: n.leases, lease: id, left: 5}
			n.state.Add(r)
			machine.Handle[evictCharm](&n.state.Machine, r, kindEvictCharm)
			n.keepers[1], n.leases.Resources, all = r, append(n.leases.Resources, r), append(all, r)
		}
		want(t, "the size", a.LeaseSize(lease), 6)
		if reason == leaseops.Revoked {
			a.revoke(lease).ok()
		} else {
			want(t, "it ends", c.runUntil(2*ttl, func() bool { return a.Stats().Leases == 0 }), true)
			want(t, "charms when it ends", all[0].left, 5)
			a.renewLease(lease).fails(api.CodeLeaseGone)
		}
		want(t, "charms at the answer", all[0].left, 0)
		a.wantClaims("x", 0, 0)
		c.run(2 * api.RequestMemory)
		c.wantNothingLeft()
	}
}
