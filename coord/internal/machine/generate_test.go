package machine

import (
	"bytes"
	"slices"
	"time"

	"pgregory.net/rapid"

	"rubicon/leases"
	"rubicon/locks"
)

// A small world, so that operations meet often and limits are reached.
var (
	testNames   = []string{"a", "a/", "b", "c"}
	testTenants = []string{"", "", "", "", "other"}
	testLimits  = locks.Limits{Holders: 3, Waiters: 3}
)

// step is an operation as it is decided.
type step struct {
	op    Op
	pause time.Duration
	stamp Stamp
}

func (s step) run(m *Machine) (Result, *Effects) {
	_, payload := Prepare(s.op, s.pause)
	return m.Apply(s.stamp, payload)
}

// generator draws operations that mostly make sense in its machine's state, and sometimes come late or twice.
type generator struct {
	t       *rapid.T
	machine *Machine
	now     uint64
	earlier []Op
	leases  []leases.ID
	// careless proposers guess which leases an operation will touch, as a node does that lags.
	careless bool
}

func newGenerator(t *rapid.T) *generator {
	return &generator{t: t, machine: newMachine(testLimits), now: 1, leases: []leases.ID{leases.NewID(leases.Key{9}, 9)}}
}

func pick[T any](g *generator, from ...T) T {
	// rapid favours small numbers, and the remainder evens that out.
	return from[rapid.IntRange(0, 1<<16).Draw(g.t, "choice")%len(from)]
}

func (g *generator) flip() bool { return pick(g, false, true) }

// advance draws a step and runs it.
func (g *generator) advance() (step, Result, *Effects) {
	return g.run(g.step())
}

func (g *generator) run(s step) (step, Result, *Effects) {
	result, effects := s.run(g.machine)
	for _, l := range effects.Renewed {
		if !slices.Contains(g.leases, l.ID) {
			g.leases = append(g.leases, l.ID)
		}
	}
	return s, result, effects
}

func (g *generator) step() step {
	g.now += pick[uint64](g, 0, 0, 1, 4)
	s := step{stamp: Stamp{Timestamp: g.now, Wall: int64(g.now) * 1e6, Rules: Rules}}
	if len(g.earlier) > 0 && pick(g, false, false, false, true) {
		s.op = pick(g, g.earlier...)
		return s
	}
	s.op = pick(g, g.acquire, g.acquire, g.acquire, g.onHold, g.onHold, g.onLease, g.onLease, g.cancel, g.other)()
	if _, read := s.op.(*Read); read && g.flip() {
		s.pause = time.Second
	}
	g.earlier = append(g.earlier, s.op)
	return s
}

func (g *generator) names() []string {
	first := pick(g, testNames...)
	return slices.Compact([]string{first, pick(g, first, first, pick(g, testNames...))})
}

func (g *generator) request() byte { return pick(g, []byte("abcdefghijklmnopqrstuvwx")...) }

func (g *generator) acquire() Op {
	request := g.request()
	op := &Acquire{Names: g.names(), Claim: locks.Claim{
		ID: locks.ClaimID{request}, OwnLease: pick(g, true, true, false), Shared: g.flip(), Tenant: pick(g, testTenants...),
		Copies: pick(g, locks.OnlyCopy, locks.FirstCopy, locks.ManyCopies), Wait: pick(g, time.Second, time.Second, 0),
	}}
	op.Claim.ID[1] = byte(len(op.Claim.Tenant)) // as ids are made of the tenant and the request
	if op.Claim.Shared {
		op.Claim.Limit = pick[uint32](g, 0, 0, 0, 2)
	}
	if op.Claim.Lease = locks.LeaseID(pick(g, g.leases...)); op.Claim.OwnLease {
		op.Claim.Lease, op.TTL = locks.LeaseID(leases.NewID(leases.Key(op.Claim.ID), 0)), time.Second
	}
	op.Seal()
	return op
}

// claim returns a claim on a name, or a blank one.
func (g *generator) claim(name string) *locks.Claim {
	if claims := g.machine.Lock(name).Claims(); len(claims) > 0 {
		return pick(g, claims[0], pick(g, claims...))
	}
	return new(locks.Claim)
}

func (g *generator) reach(c *locks.Claim) Reach {
	if !g.careless {
		return Reach{All: true}
	}
	return pick(g, Reach{}.Widen(c), Reach{}.Widen(c), Reach{}, Reach{All: true})
}

func (g *generator) onHold() Op {
	name := pick(g, testNames...)
	c, once := g.claim(name), locks.ClaimID{2: pick[byte](g, 0, 1, 2)}
	hold := Hold{Name: name, Token: c.Token, Tenant: pick(g, testTenants...)}
	renewal := &RenewHold{Hold: hold, Lease: leases.ID(c.Lease).Key()}
	if g.careless && g.flip() {
		renewal.Lease = leases.Key{}
	}
	release := &Release{Hold: hold, Settled: g.flip(), Reach: g.reach(c)}
	return pick[Op](g, release, release, renewal,
		&Update{Hold: hold, Value: pick(g, "x", "y"), Once: once},
		&Force{Name: name, Tokens: pick(g, nil, []uint64{c.Token, c.Token}), Once: once, Reach: g.reach(c)})
}

func (g *generator) cancel() Op {
	names := g.names()
	c := g.claim(names[0])
	return &Cancel{
		Names: names, ID: pick(g, c.ID, c.ID, locks.ClaimID{g.request()}), Reason: pick(g, locks.ByRelease, locks.ByTimeout),
		IfWaiting: g.flip(), Forestall: g.flip(), Settled: g.flip(), Reach: g.reach(c),
	}
}

func (g *generator) onLease() Op {
	e, tenant := Estate{Lease: pick(g, g.leases...)}, pick(g, testTenants...)
	for l := range g.machine.Locks().Locks("", "") {
		for _, c := range l.Claims() {
			if (leases.ID(c.Lease) == e.Lease) == pick(g, true, true, true, false) {
				e.Claims = append(e.Claims, ClaimRef{l.Name, c.ID})
			}
		}
	}
	lease, _ := g.machine.Leases().Get(e.Lease)
	grant := &Grant{Key: leases.Key{pick[byte](g, 1, 2, 3)}, Tenant: tenant, TTL: time.Second}
	return pick[Op](g, grant, grant,
		&Renew{Lease: e.Lease, Tenant: tenant},
		&Revoke{Estate: e, Tenant: tenant, Admin: g.flip()},
		&Expire{Estate: e, Renewals: lease.Renewals + pick[uint64](g, 0, 0, 1)},
		&Evict{Estate: e, Reason: locks.ByExpiry})
}

func (g *generator) other() Op {
	litter := slices.DeleteFunc(slices.Collect(g.machine.Litter()), func(Litter) bool { return g.flip() })
	return pick[Op](g, &Sweep{litter}, &Sweep{litter}, &Resume{}, &Resume{}, ReadPrefix("a"))
}

func bytesOf(s *Snapshot) []byte {
	var b bytes.Buffer
	if n, err := s.WriteTo(&b); err != nil || n != int64(b.Len()) {
		panic("a snapshot miscounted, or failed on a buffer")
	}
	return b.Bytes()
}

// reload returns what a machine's snapshot loads as, within the small limits.
func (g *generator) reload(snapshot []byte) *Machine {
	m := newMachine(testLimits)
	if err := m.load(bytes.NewReader(snapshot)); err != nil {
		g.t.Fatal(err)
	}
	return m
}
