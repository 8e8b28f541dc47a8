package exhaust

import (
	"slices"
	"testing"
)

type clusterState [voters]int32

// plainSearch interleaves single steps, and delivers late replies too.
func plainSearch(s *search) map[clusterState]bool {
	type state struct {
		locals clusterState
		net    network
	}
	var first state
	for i, m := range s.members {
		first.locals[i] = m.first.number
	}
	seen, reached := map[state]bool{first: true}, map[clusterState]bool{}
	for queue := []state{first}; len(queue) > 0; queue = queue[1:] {
		at := queue[0]
		reached[at.locals] = true
		for i, m := range s.members {
			for _, st := range m.stepsFrom(nil, s.locals[at.locals[i]], m.inputs(at.net)) {
				next := state{at.locals, at.net.union(s.sent.values[st.sent])}
				next.locals[i] = st.to
				if !seen[next] {
					seen[next], queue = true, append(queue, next)
				}
			}
		}
	}
	return reached
}

func TestReductionsLoseNoState(t *testing.T) {
	for _, sc := range []scope{
		{leaders: "AB"},
		{leaders: "A", recoveries: 1, recoverers: "B"},
		{leaders: "A", crashes: "A", slow: "A"},
	} {
		var explored [][voters]*view
		s := newSearch(sc)
		s.explored = func(views [voters]*view) { explored = append(explored, views) }
		if err := s.run(); err != nil {
			t.Fatal(err)
		}
		reached := plainSearch(s)
		t.Logf("%+v: %d combinations of states", sc, len(reached))
		for state := range reached {
			holds := func(views [voters]*view) bool {
				return slices.Contains(views[0].locals, state[0]) && slices.Contains(views[1].locals, state[1]) &&
					slices.Contains(views[2].locals, state[2])
			}
			if !slices.ContainsFunc(explored, holds) {
				t.Fatalf("%+v: no network has the states %v", sc, state)
			}
		}
	}
}

// A step is looked up by a fingerprint, so another way to the same fingerprint has to go on in the same way.
func TestNodesWithOneFingerprintBehaveAlike(t *testing.T) {
	s := newSearch(scope{leaders: "A", recoveries: 1, recoverers: "B", crashes: "A"})
	if err := s.run(); err != nil {
		t.Fatal(err)
	}
	compared := 0
	for _, m := range s.members {
		for _, l := range m.locals {
			for i, way := range l.steps {
				if way.to < 0 || way.to == l.number {
					continue
				}
				other := *s.locals[way.to]
				other.parent, other.by, other.cut = l, way.by, i > 0 && l.steps[i-1].by == way.by
				for _, want := range other.steps {
					compared++
					if got := m.run(&other, want.by); !slices.Contains(got, want) {
						t.Fatalf("after %v, %v leads to %v and not to %v", s.events.get(way.by), s.events.get(want.by), got, want)
					}
				}
			}
		}
	}
	if compared == 0 {
		t.Fatal("no steps were compared")
	}
}
