package main

import (
	"go/parser"
	"go/token"
	"slices"
	"testing"
)

func TestEveryFaultStillApplies(t *testing.T) {
	for _, f := range faults {
		text, err := f.plant("../../../caesar")
		if err == nil {
			_, err = parser.ParseFile(token.NewFileSet(), f.name, text, parser.SkipObjectResolution)
		}
		if err != nil {
			t.Error(err)
		}
	}
}

func TestOnlyABrokenPromiseCountsAsCaught(t *testing.T) {
	got := brokenPromises(`--- FAIL: TestScript (0.00s)
    script_test.go:12: no Retry about A0 is on its way to B
--- FAIL: TestSeeds (0.01s)
    seeds_test.go:27: seed 7, 3 nodes: order: B applied A0 too soon
        To see every step, add -replay 7
FAIL
`)
	if want := []string{"TestSeeds: seed 7, 3 nodes: order: B applied A0 too soon"}; !slices.Equal(got, want) {
		t.Errorf("got %q, want %q", got, want)
	}
}
