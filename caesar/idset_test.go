package caesar

import (
	"bytes"
	"maps"
	"math/rand/v2"
	"slices"
	"testing"

	"rubicon/caesar/wire"
)

// plainSet is what an IDSet stands for.
type plainSet map[ID]bool

func (p plainSet) without(q plainSet) []ID {
	return slices.DeleteFunc(slices.Sorted(maps.Keys(p)), func(id ID) bool { return q[id] })
}

const testSeqs = 6

func randomSet(rng *rand.Rand) (IDSet, plainSet) {
	var set IDSet
	plain := plainSet{}
	for range rng.IntN(1 << rng.IntN(7)) {
		id := NewID([]Voter{0, 1, MaxVoters - 1}[rng.IntN(3)], rng.Uint64N(testSeqs))
		set.Add(id)
		plain[id] = true
	}
	return set, plain
}

func checkSet(t *testing.T, what string, set *IDSet, want plainSet) {
	t.Helper()
	var inOrder IDSet
	for seq := range uint64(testSeqs + 1) {
		for leader := range Voter(MaxVoters) {
			id := NewID(leader, seq)
			if set.Contains(id) != want[id] {
				t.Fatalf("%s: Contains(%v) is %t in %v", what, id, !want[id], want)
			}
			if want[id] {
				inOrder.Add(id)
			}
		}
	}
	if !bytes.Equal(set.Append(nil), inOrder.Append(nil)) {
		t.Fatalf("%s: equal sets %v and %v encode differently", what, *set, inOrder)
	}
}

func TestIDSetActsAsAPlainSet(t *testing.T) {
	rng := rand.New(rand.NewPCG(1, 0))
	for range 1000 {
		a, plainA := randomSet(rng)
		b, plainB := randomSet(rng)
		if got, want := a.Covers(&b), len(plainB.without(plainA)) == 0; got != want {
			t.Fatalf("%v covers %v: got %t", plainA, plainB, got)
		}
		if got, want := slices.Sorted(a.without(&b)), plainA.without(plainB); !slices.Equal(got, want) {
			t.Fatalf("%v without %v: got %v", plainA, plainB, got)
		}
		decoded := ReadIDSet(wire.NewReader(a.Append(nil)))
		checkSet(t, "decoded", &decoded, plainA)

		union := a.Clone()
		union.AddAll(&b)
		checkSet(t, "after its clone grew", &a, plainA)
		maps.Copy(plainA, plainB)
		checkSet(t, "union", &union, plainA)
	}
}

func TestIDSetStaysSmallOnceItsGapsAreFilled(t *testing.T) {
	const count = 1000
	var set IDSet
	for _, seq := range rand.New(rand.NewPCG(2, 0)).Perm(count) {
		set.Add(NewID(3, uint64(seq)))
	}
	if set.dense[3] != count || len(set.beyond) != 0 {
		t.Errorf("the set is %v", set)
	}
}
