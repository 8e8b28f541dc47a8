package chaos

import (
	"fmt"
	"maps"
	"slices"
	"strings"
	"time"

	"rubicon/coord/sim/keycheck"
)

// Summary counts what a run did.
type Summary struct {
	seed     uint64
	elapsed  time.Duration
	rounds   int
	calls    int
	repeated int
	outcomes map[string]map[string]int // by label, then by outcome
	actions  map[string]int

	events, resets        int
	endings               map[string]int // by reason, as the first watch saw them
	increments, fencedOff int
	snapshots             int

	keyEvents, keyResets int
	guarded, unguarded   int // writes whose guard held, and did not
}

func newSummary(seed uint64) *Summary {
	return &Summary{seed: seed, outcomes: map[string]map[string]int{}, actions: map[string]int{}, endings: map[string]int{}}
}

func (s *Summary) add(h *history) {
	s.rounds++
	if h.Keys != nil {
		s.addKeys(h.Keys)
	}
	for _, c := range h.Calls {
		if c.Kind != kindKeys {
			s.addCall(c.label(), c.outcome())
		}
		if c.Repeated {
			s.repeated++
		}
	}
	for i, watch := range h.Streams {
		for _, change := range watch.Changes {
			if s.events += len(change.Events); change.Reset {
				s.resets++
			}
			for _, e := range change.Events {
				if i == 0 && e.Reason != "" {
					s.endings[string(e.Reason)]++
				}
			}
		}
	}
}

func (s *Summary) addCall(label, outcome string) {
	s.calls++
	if s.outcomes[label] == nil {
		s.outcomes[label] = map[string]int{}
	}
	s.outcomes[label][outcome]++
}

func (s *Summary) addKeys(h *keycheck.History) {
	for _, c := range h.Calls {
		door := "keys"
		if strings.HasPrefix(c.Client, "etcd") {
			door = "etcd"
		}
		s.addCall(door+" "+string(c.Kind), c.Outcome())
		if guarded, held := c.Guarded(); guarded && held {
			s.guarded++
		} else if guarded {
			s.unguarded++
		}
	}
	for _, w := range h.Watches {
		for _, m := range w.Messages {
			if s.keyEvents += len(m.Events); m.Reset {
				s.keyResets++
			}
		}
	}
}

func (s *Summary) addTestbed(bed *testbed) {
	s.increments += bed.counter.accepted
	s.fencedOff += bed.counter.refused
	for _, node := range bed.cluster.Nodes {
		s.snapshots += strings.Count(node.Log(), "catching up from a snapshot")
	}
}

func (s *Summary) String() string {
	var text strings.Builder
	row := func(label, format string, args ...any) {
		fmt.Fprintf(&text, "%-19s %s\n", label, fmt.Sprintf(format, args...))
	}
	row("rounds passed", "%d in %v, seed %d", s.rounds, s.elapsed.Round(time.Second), s.seed)
	row("faults", "%s", tally(s.actions))
	row("snapshots", "%d fetched to catch up", s.snapshots)
	row("calls", "%d, of which %d were repeated after an unknown outcome", s.calls, s.repeated)
	for _, label := range slices.Sorted(maps.Keys(s.outcomes)) {
		row("  "+label, "%s", tally(s.outcomes[label]))
	}
	row("watches", "%d events, %d resets", s.events, s.resets)
	row("claims ended", "%s", tally(s.endings))
	row("counter", "%d increments, %d stale tokens refused", s.increments, s.fencedOff)
	if s.keyEvents > 0 {
		row("key watches", "%d events, %d resets", s.keyEvents, s.keyResets)
		row("guarded counter", "%d increments, %d writes after the lease refused", s.guarded, s.unguarded)
	}
	return text.String()
}

func tally(counts map[string]int) string {
	var parts []string
	for _, name := range slices.Sorted(maps.Keys(counts)) {
		parts = append(parts, fmt.Sprintf("%s %d", name, counts[name]))
	}
	return strings.Join(parts, ", ")
}
