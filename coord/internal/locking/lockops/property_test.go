package lockops

import (
	"bytes"
	"fmt"
	"maps"
	"slices"
	"strings"
	"testing"

	"pgregory.net/rapid"

	"rubicon/caesar"
	"rubicon/coord/internal/machine"
	"rubicon/leases"
	"rubicon/locks"
)

const runLength = 80

func describe(c *locks.Claim) string {
	return fmt.Sprintf("{%x %x token %d value %q}", c.ID[:2], c.Lease, c.Token, c.Value)
}

// story is all that a caller or a watcher can learn of an operation. The count of renewals is not part of that.
func story(m *State, outcome machine.Outcome) string {
	text := fmt.Sprint(outcome, m.Acquired, m.leases.Ended, m.NewTombstones, m.Step.Floors)
	for _, l := range m.leases.Renewed {
		text += l.ID.String()
	}
	for _, e := range m.Step.Events {
		text += fmt.Sprint(e.Name, e.Kind, e.Reason, e.Claim.Since, describe(e.Claim))
	}
	return text
}

func (r *reference) compare(t *rapid.T, m *State) {
	same := func(a *locks.Claim, b *placedClaim) bool {
		return a.ID == b.ID && a.Lease == b.Lease && a.Token == b.Token && a.Value == b.Value && a.Copies == b.Copies
	}
	for _, name := range testNames {
		if !slices.EqualFunc(m.Lock(name).Claims(), r.on(name), same) {
			t.Fatalf("the claims on %q differ from the reference's", name)
		}
	}
	table, tombstones := map[leases.Key]leases.Lease{}, map[claimRef]tombstone{}
	for l := range m.leases.View().After(leases.Key{}) {
		table[l.ID.Key()] = l
	}
	m.tombstones.Ascend(func(found tombstone) bool { tombstones[claimRef{found.Name, found.ID}] = found; return true })
	if !maps.Equal(table, r.leases) || !maps.Equal(tombstones, r.tombstones) {
		t.Fatalf("leases %v and tombstones %v, want %v and %v", table, tombstones, r.leases, r.tombstones)
	}
}

func TestMachineMatchesTheReference(t *testing.T) {
	seen := map[machine.Outcome]bool{}
	rapid.Check(t, func(t *rapid.T) {
		g, plain := newGenerator(t), newReference()
		for range runLength {
			s, outcome := g.advance()
			if want := plain.apply(s); outcome != want {
				t.Fatalf("%T%+v has the outcome %d, want %d", s.op, s.op, outcome, want)
			}
			plain.compare(t, g.state)
			seen[outcome] = true
		}
	})
	for outcome := range machine.Malformed {
		if !seen[outcome] && !t.Failed() {
			t.Errorf("no run reached the outcome %d", outcome)
		}
	}
}

// A watcher that has only the events must arrive at the state, and see the tokens of a name rise.
func TestEventsTellTheWholeStory(t *testing.T) {
	rapid.Check(t, func(t *rapid.T) {
		g, mirror, last := newGenerator(t), map[string][]*locks.Claim{}, map[string]uint64{}
		g.careless = true
		for range runLength {
			g.advance()
			for _, e := range g.state.Step.Events {
				i := slices.IndexFunc(mirror[e.Name], func(c *locks.Claim) bool { return c.ID == e.Claim.ID })
				switch {
				case e.Kind == locks.Released || e.Kind == locks.Cancelled:
					if i < 0 || e.Reason == 0 || mirror[e.Name][i].Held() != (e.Kind == locks.Released) {
						t.Fatalf("%+v does not follow from the events before it", e)
					}
					mirror[e.Name] = slices.Delete(mirror[e.Name], i, i+1)
				case i < 0:
					mirror[e.Name] = append(mirror[e.Name], e.Claim)
				default:
					mirror[e.Name][i] = e.Claim
				}
				if e.Kind == locks.Acquired {
					if e.Claim.Token <= last[e.Name] {
						t.Fatalf("token %d of %q follows %d", e.Claim.Token, e.Name, last[e.Name])
					}
					last[e.Name] = e.Claim.Token
				}
			}
		}
		for _, name := range testNames {
			if !slices.EqualFunc(mirror[name], g.state.Lock(name).Claims(), func(a, b *locks.Claim) bool { return describe(a) == describe(b) }) {
				t.Fatalf("the events of %q do not add up to its claims", name)
			}
		}
	})
}

func TestOperationsThatDoNotConflictCommute(t *testing.T) {
	pairs := 0
	rapid.Check(t, func(t *rapid.T) {
		g := newGenerator(t)
		g.careless = true
		for range 3 {
			for range runLength / 4 {
				g.advance()
			}
			start := bytesOf(g.state.machine.Freeze())
			var steps []step
			for range 8 {
				b := g.step()
				for _, a := range steps {
					if g.checkCommute(start, a, b) {
						pairs++
					}
				}
				steps = append(steps, b)
			}
		}
	})
	if pairs < 1000 && !t.Failed() {
		t.Errorf("only %d pairs were free of conflict", pairs)
	}
}

// checkCommute runs two steps in both orders, unless they conflict, and reports whether it did.
func (g *generator) checkCommute(start []byte, a, b step) bool {
	ofA, _ := machine.Prepare(a.op, a.pause)
	if ofB, _ := machine.Prepare(b.op, b.pause); ofA.Conflicts(ofB) {
		return false
	}
	one, other := g.reload(start), g.reload(start)
	aFirst, bSecond := story(one, a.run(one)), story(one, b.run(one))
	bFirst, aSecond := story(other, b.run(other)), story(other, a.run(other))
	if aFirst != aSecond || bFirst != bSecond || !bytes.Equal(bytesOf(one.machine.Freeze()), bytesOf(other.machine.Freeze())) {
		g.t.Fatalf("the order matters for %T%+v and %T%+v:\n%s\n%s\nor\n%s\n%s", a.op, a.op, b.op, b.op, aFirst, bSecond, aSecond, bFirst)
	}
	return true
}

func TestLoadedMachineGoesOnAsTheOriginal(t *testing.T) {
	rapid.Check(t, func(t *rapid.T) {
		g := newGenerator(t)
		g.careless = true
		frozen := g.state.machine.Freeze()
		then := bytesOf(frozen)
		twin := g.reload(then)
		for range runLength {
			s, outcome := g.advance()
			if want, got := story(g.state, outcome), story(twin, s.run(twin)); got != want {
				t.Fatalf("%T%+v gives %s after a load, and otherwise %s", s.op, s.op, got, want)
			}
			if pick(g, false, false, false, true) {
				if !bytes.Equal(bytesOf(frozen), then) {
					t.Fatal("a snapshot changed with its machine")
				}
				frozen = g.state.machine.Freeze()
				if then = bytesOf(frozen); !bytes.Equal(bytesOf(twin.machine.Freeze()), then) {
					t.Fatal("equal states wrote different bytes")
				}
				twin = g.reload(then)
			}
		}
	})
}

func TestOperationsStayWithinTheirFootprints(t *testing.T) {
	seen := map[string]bool{}
	rapid.Check(t, func(t *rapid.T) {
		g := newGenerator(t)
		g.careless = true
		for range runLength {
			s := g.step()
			var used caesar.Footprint
			g.state.machine.Used = &used
			g.run(s)
			g.state.machine.Used = nil
			declared, _ := machine.Prepare(s.op, s.pause)
			for _, u := range used {
				seen[fmt.Sprintf("%.1s %v", u.Key, u.Exclusive)] = true
				if !slices.ContainsFunc(declared, func(d caesar.Touch) bool {
					return (d.Exclusive || !u.Exclusive) && (d.Key == u.Key && !u.Prefix || d.Prefix && strings.HasPrefix(u.Key, d.Key))
				}) {
					t.Fatalf("%T%+v uses %+v, outside %+v", s.op, s.op, u, declared)
				}
			}
		}
	})
	if len(seen) != 5 && !t.Failed() {
		t.Errorf("saw %v, want reads and writes of names and of leases, and writes of the pause", seen)
	}
}
