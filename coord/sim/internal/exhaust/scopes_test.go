//go:build !race

// The race detector would only make these slow. The command coord/sim/planted runs each of them, but for the chosen one.

package exhaust

import (
	"flag"
	"testing"
)

var chosen scope

func init() {
	flag.StringVar(&chosen.leaders, "leaders", "", "for TestChosenScope: a letter for the leader of each command, such as AB")
	flag.IntVar(&chosen.recoveries, "recoveries", 0, "how many recoveries there may be in all")
	flag.StringVar(&chosen.recoverers, "recoverers", "ABC", "the nodes that may recover")
	flag.StringVar(&chosen.crashes, "crashes", "", "the nodes that may each crash once")
	flag.StringVar(&chosen.slow, "slow", "", "the nodes that go on while their disk writes")
}

func check(t *testing.T, sc scope) {
	t.Helper()
	s := newSearch(sc)
	if err := s.run(); err != nil {
		t.Fatal(err)
	}
	t.Logf("%+v: %v", sc, s)
}

func TestOneWriteWithARecoveryAndCrashes(t *testing.T) {
	check(t, scope{leaders: "A", recoveries: 1, recoverers: "ABC", crashes: "ABC"})
}

func TestOneWriteWithTwoRecoveries(t *testing.T) {
	check(t, scope{leaders: "A", recoveries: 2, recoverers: "ABC"})
}

func TestOneWriteWithARecoveryAndASlowLeaderThatCrashes(t *testing.T) {
	check(t, scope{leaders: "A", recoveries: 1, recoverers: "B", crashes: "A", slow: "A"})
}

func TestTwoWritesWithCrashes(t *testing.T) {
	check(t, scope{leaders: "AB", crashes: "ABC"})
}

func TestTwoWritesWithARecovery(t *testing.T) {
	check(t, scope{leaders: "AB", recoveries: 1, recoverers: "ABC"})
}

func TestChosenScope(t *testing.T) {
	if chosen.leaders == "" {
		t.Skip("no -leaders")
	}
	check(t, chosen)
}
