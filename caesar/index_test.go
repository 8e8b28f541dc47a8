package caesar

import (
	"math/rand/v2"
	"slices"
	"testing"
)

func randomFootprint(rng *rand.Rand) Footprint {
	keys := []string{"", "a", "a/", "a/b", "a/bc", "ab", "b", "b\xff"}
	f := make(Footprint, 1+rng.IntN(3))
	for i := range f {
		f[i] = Touch{Key: keys[rng.IntN(len(keys))], Prefix: rng.IntN(4) == 0, Exclusive: rng.IntN(2) == 0}
	}
	return f
}

func TestConflicts(t *testing.T) {
	read := func(key string) Touch { return Touch{Key: key} }
	write := func(key string) Touch { return Touch{Key: key, Exclusive: true} }
	under := func(touch Touch) Touch { touch.Prefix = true; return touch }
	for _, c := range []struct {
		a, b Touch
		want bool
	}{
		{write("a"), write("a"), true},
		{write("a"), read("a"), true},
		{read("a"), read("a"), false},
		{write("a"), write("ab"), false},
		{under(read("a")), write("a"), true},
		{under(read("a")), write("ab"), true},
		{under(write("ab")), write("a"), false},
		{under(read("a")), under(read("ab")), false},
		{under(read("a")), under(write("ab")), true},
		{under(write("a")), under(write("b")), false},
		{Everything()[0], read("b"), true},
	} {
		a, b := Footprint{c.a}, Footprint{c.b}
		if a.Conflicts(b) != c.want || b.Conflicts(a) != c.want {
			t.Errorf("%+v and %+v: want conflict %t", c.a, c.b, c.want)
		}
	}
}

func TestIndexFindsWhatAScanFinds(t *testing.T) {
	rng := rand.New(rand.NewPCG(3, 0))
	for range 100 {
		x := newIndex()
		var records []*record
		for seq := range uint64(40) {
			if at := rng.IntN(2*len(records) + 1); at < len(records) {
				x.remove(records[at])
				records = slices.Delete(records, at, at+1)
			}
			for leader := range Voter(rng.IntN(3)) {
				r := &record{savedRecord: savedRecord{id: NewID(leader, seq)}}
				r.Command = &Command{Footprint: randomFootprint(rng)}
				x.add(r)
				records = append(records, r)
			}
			checkLookup(t, &x, records, randomFootprint(rng))
		}
		for _, r := range records {
			x.remove(r)
		}
		if len(x.keys.byKey)+x.keys.ordered.Len()+len(x.keys.unsorted)+len(x.prefixes.unsorted)+len(x.prefixes.byKey)+x.prefixes.ordered.Len()+
			len(x.prefixLengths)+len(x.prefixCounts) > 0 {
			t.Fatalf("an index without commands holds %+v", x)
		}
	}
}

func checkLookup(t *testing.T, x *index, records []*record, f Footprint) {
	t.Helper()
	var got, want []ID
	for _, touch := range f {
		x.overlapping(touch, func(s *slot) {
			s.conflicting(touch.Exclusive, func(r *record) { got = append(got, r.id) })
		})
	}
	for _, r := range records {
		if r.Command.Footprint.Conflicts(f) {
			want = append(want, r.id)
		}
	}
	slices.Sort(got)
	if got = slices.Compact(got); !slices.Equal(got, want) {
		t.Fatalf("for %+v the index finds %v, a scan %v", f, got, want)
	}
}

// randomHistory fills a node with commands in rising places, the first few of them applied.
func randomHistory(rng *rand.Rand, applied, total int) (*Node, []*record) {
	n := New(Config{Voters: 3}, 0)
	records := make([]*record, total)
	for i := range records {
		r := n.recordOf(NewID(1, uint64(i)))
		at := Timestamp(i + 1)
		value := Value{Command: &Command{Proposed: 1 + Timestamp(rng.IntN(i+1)), Footprint: randomFootprint(rng)}, Timestamp: at}
		if i < applied || rng.IntN(2) == 0 {
			n.settle(r, value, 0)
			r.hidden = i >= applied && rng.IntN(4) == 0
		} else {
			n.learn(r, value.Command)
			r.status, r.Timestamp = Waiting+Status(rng.IntN(4)), at
		}
		if i < applied {
			n.apply(r)
		}
		records[i] = r
	}
	return n, records
}

func conflict(a, b *record) bool { return a.Command.Footprint.Conflicts(b.Command.Footprint) }

func newProposal(rng *rand.Rand, at int) *record {
	command := &Command{Proposed: Timestamp(at), Footprint: randomFootprint(rng)}
	return &record{savedRecord: savedRecord{id: NewID(2, 1000), Value: Value{Command: command, Timestamp: command.Proposed}}}
}

// An answer may leave out a conflicting command below only if it is shown, and a listed one is sure to follow it.
func TestAnswerLeadsToEveryConflictBelow(t *testing.T) {
	const total = 16
	rng := rand.New(rand.NewPCG(4, 0))
	for round := range 1500 {
		applied := rng.IntN(total)
		n, records := randomHistory(rng, applied, total)
		c := newProposal(rng, applied+rng.IntN(total+1-applied))
		answer := n.answer(c, c.Timestamp)
		var followed []*record // the shown commands that delivery is sure to wait for
		for _, r := range slices.Backward(records) {
			place := Place{r.Command.Proposed, r.id}
			if r.shown() {
				place = r.place()
			}
			due, listed := conflict(r, c) && place.Below(c.place()), answer.Lists(r.id)
			implied := r.shown() && slices.ContainsFunc(followed, func(later *record) bool { return conflict(r, later) })
			if listed && !due || due && !listed && !implied {
				t.Fatalf("round %d: %v is due %t, listed %t, implied %t", round, r.id, due, listed, implied)
			}
			if r.shown() && (listed || implied) {
				followed = append(followed, r)
			}
		}
	}
}

// A conflicting command above may be missing from the blockers only if a later applied one stands in for it.
func TestBlockersStandForEveryConflictAbove(t *testing.T) {
	const total = 16
	rng := rand.New(rand.NewPCG(5, 0))
	for round := range 1500 {
		n, records := randomHistory(rng, rng.IntN(total), total)
		c := newProposal(rng, rng.IntN(total))
		n.fixBlockers(c)
		standIn := false
		for _, r := range slices.Backward(records) {
			due := conflict(r, c) && c.place().Below(r.place()) && r.status != Waiting && r.status != Rejected
			blocks := slices.Contains(c.blockers, r)
			if blocks && !due || due && !blocks && !standIn {
				t.Fatalf("round %d: %v is due %t, blocks %t", round, r.id, due, blocks)
			}
			standIn = standIn || blocks && r.applied
		}
	}
}

// commit runs a command to its end on a cluster of one, and returns the journal that this wrote.
func commit(n *Node, c *Command) (batches [][]byte) {
	sync := func() {
		batches = append(batches, n.TakeJournal(nil))
		n.Synced()
	}
	sync()
	n.Propose(c)
	sync()
	return batches
}

func TestBusyKeyCostsOnlyTheLastWriteAndTheReadsSince(t *testing.T) {
	const period = 4
	n := New(Config{Voters: 1, Window: 1}, 0)
	for i := range 200 {
		write := i%period == 0
		commit(n, &Command{Footprint: Footprint{{Key: "busy", Exclusive: write}}})
		want := min(i, 1)
		if write {
			want = min(i, period)
		}
		if got := n.TakeDelivered()[0].Preds.IDs; len(got) != want {
			t.Fatalf("command %d follows %v, want %d commands", i, got, want)
		}
		indexed := 0
		n.index.keys.byKey["busy"].conflicting(true, func(*record) { indexed++ })
		if indexed != 1+i%period {
			t.Fatalf("after command %d the index holds %d", i, indexed)
		}
	}
}
