package lockops

import (
	"bytes"
	"io"
	"slices"
	"time"

	"pgregory.net/rapid"

	"rubicon/coord/api"
	"rubicon/coord/internal/leasing/leaseops"
	"rubicon/coord/internal/machine"
	"rubicon/leases"
	"rubicon/locks"
)

// A small world, so that operations meet often and limits are reached.
var (
	testNames   = []string{"a", "a/", "b", "c"}
	testTenants = []string{"", "", "", "", "other"}
	testLimits  = locks.Limits{Holders: 3, Waiters: 3}
)

var realLimits = locks.Limits{Holders: api.MaxHoldersPerLock, Waiters: api.MaxWaitersPerLock}

// newState returns locks on a machine of their own. The operations on leases are tested here too, along with the
// claims that hang on them.
func newState(limits locks.Limits) *State {
	m := new(machine.Machine)
	return New(m, leaseops.New(m), limits)
}

func load(limits locks.Limits, r io.Reader) (*State, error) {
	s := newState(limits)
	if err := s.machine.Load(r); err != nil {
		return nil, err
	}
	return s, nil
}

// step is an operation as it is decided.
type step struct {
	op    machine.Op
	pause time.Duration
	stamp machine.Stamp
}

func (s step) run(m *State) machine.Outcome {
	_, payload := machine.Prepare(s.op, s.pause)
	return m.machine.Apply(s.stamp, payload)
}

// generator draws operations that mostly make sense in its machine's state, and sometimes come late or twice.
type generator struct {
	t       *rapid.T
	state   *State
	now     uint64
	earlier []machine.Op
	leases  []leases.ID
	// careless proposers guess which leases an operation will touch, as a node does that lags.
	careless bool
}

func newGenerator(t *rapid.T) *generator {
	return &generator{t: t, state: newState(testLimits), now: 1, leases: []leases.ID{leases.NewID(leases.Key{9}, 9)}}
}

func pick[T any](g *generator, from ...T) T {
	// rapid favours small numbers, and the remainder evens that out.
	return from[rapid.IntRange(0, 1<<16).Draw(g.t, "choice")%len(from)]
}

func (g *generator) flip() bool { return pick(g, false, true) }

// advance draws a step and runs it.
func (g *generator) advance() (step, machine.Outcome) {
	return g.run(g.step())
}

func (g *generator) run(s step) (step, machine.Outcome) {
	outcome := s.run(g.state)
	for _, l := range g.state.leases.Renewed {
		if !slices.Contains(g.leases, l.ID) {
			g.leases = append(g.leases, l.ID)
		}
	}
	return s, outcome
}

func (g *generator) step() step {
	g.now += pick[uint64](g, 0, 0, 1, 4)
	s := step{stamp: machine.Stamp{Timestamp: g.now, Wall: int64(g.now) * 1e6, Rules: machine.Rules}}
	if len(g.earlier) > 0 && pick(g, false, false, false, true) {
		s.op = pick(g, g.earlier...)
		return s
	}
	s.op = pick(g, g.acquire, g.acquire, g.acquire, g.onHold, g.onHold, g.onLease, g.onLease, g.cancel, g.other)()
	if _, read := s.op.(machine.Read); read && g.flip() {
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

func (g *generator) acquire() machine.Op {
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
	if claims := g.state.Lock(name).Claims(); len(claims) > 0 {
		return pick(g, claims[0], pick(g, claims...))
	}
	return new(locks.Claim)
}

func (g *generator) writes(c *locks.Claim) WriteSet {
	if !g.careless {
		return WriteSet{All: true}
	}
	return pick(g, WriteSet{}.Widen(c), WriteSet{}.Widen(c), WriteSet{}, WriteSet{All: true})
}

func (g *generator) onHold() machine.Op {
	name := pick(g, testNames...)
	c, once := g.claim(name), locks.ClaimID{2: pick[byte](g, 0, 1, 2)}
	hold := Hold{Name: name, Token: c.Token, Tenant: pick(g, testTenants...)}
	renewal := &RenewHold{Hold: hold, Lease: leases.ID(c.Lease).Key()}
	if g.careless && g.flip() {
		renewal.Lease = leases.Key{}
	}
	release := &Release{Hold: hold, SentOnce: g.flip(), Writes: g.writes(c)}
	return pick[machine.Op](g, release, release, renewal,
		&Update{Hold: hold, Value: pick(g, "x", "y"), Once: once},
		&Force{Name: name, Tokens: pick(g, nil, []uint64{c.Token, c.Token}), Once: once, Writes: g.writes(c)})
}

func (g *generator) cancel() machine.Op {
	names := g.names()
	c := g.claim(names[0])
	return &Cancel{
		Names: names, ID: pick(g, c.ID, c.ID, locks.ClaimID{g.request()}), Reason: pick(g, locks.ByRelease, locks.ByTimeout),
		IfWaiting: g.flip(), Forestall: g.flip(), SentOnce: g.flip(), Writes: g.writes(c),
	}
}

func (g *generator) onLease() machine.Op {
	e, tenant := leaseops.Attachments{Lease: pick(g, g.leases...)}, pick(g, testTenants...)
	for l := range g.state.View().Locks("", "") {
		for _, c := range l.Claims() {
			if (leases.ID(c.Lease) == e.Lease) == pick(g, true, true, true, false) {
				e = Claims(e.Lease, append(e.List, leaseops.Attachment{Name: l.Name, ID: c.ID}))
			}
		}
	}
	lease, _ := g.state.leases.View().Get(e.Lease)
	grant := &leaseops.Grant{Key: leases.Key{pick[byte](g, 1, 2, 3)}, Tenant: tenant, TTL: time.Second}
	return pick[machine.Op](g, grant, grant,
		&leaseops.Renew{Lease: e.Lease, Tenant: tenant},
		&leaseops.Revoke{Attachments: e, Tenant: tenant, Admin: g.flip()},
		&leaseops.Expire{Attachments: e, Renewals: lease.Renewals + pick[uint64](g, 0, 0, 1)},
		&Evict{Attachments: e, Reason: locks.ByExpiry})
}

func (g *generator) other() machine.Op {
	garbage := slices.DeleteFunc(slices.Collect(g.state.AllGarbage), func(Garbage) bool { return g.flip() })
	return pick[machine.Op](g, &Sweep{garbage}, &Sweep{garbage}, &Resume{}, &Resume{}, Read("a", true))
}

func bytesOf(s io.WriterTo) []byte {
	var b bytes.Buffer
	if n, err := s.WriteTo(&b); err != nil || n != int64(b.Len()) {
		panic("a snapshot miscounted, or failed on a buffer")
	}
	return b.Bytes()
}

// reload returns what a machine's snapshot loads as, within the small limits.
func (g *generator) reload(snapshot []byte) *State {
	m, err := load(testLimits, bytes.NewReader(snapshot))
	if err != nil {
		g.t.Fatal(err)
	}
	return m
}
