package main

import (
	"go/parser"
	"go/token"
	"testing"
)

func TestEveryFaultStillApplies(t *testing.T) {
	files, err := plant("../../..", faults)
	if err != nil {
		t.Fatal(err)
	}
	for path, text := range files {
		if _, err := parser.ParseFile(token.NewFileSet(), path, text, parser.SkipObjectResolution); err != nil {
			t.Error(err)
		}
	}
}

func TestEveryFaultHasANameOfItsOwnAndACheck(t *testing.T) {
	named := map[string]bool{"": true}
	for _, f := range faults {
		if named[f.name] || f.by.says == "" {
			t.Errorf("%+v", f)
		}
		named[f.name] = true
	}
}

func TestOnlyTheNamedCheckCountsAsCaught(t *testing.T) {
	for output, want := range map[string]bool{
		"--- FAIL: TestSeeds (0.01s)\n    seeds_test.go:27: seed 7: order: B applied A0 too soon\nFAIL\n": true,
		"--- FAIL: TestScript (0.00s)\n    script_test.go:12: no Retry about A0 is on its way\nFAIL\n":    false,
		"--- FAIL: TestSeeds (0.01s)\n    seeds_test.go:27: seed 7: panic: order: nil\nFAIL\n":            false,
		"    seeds_test.go:27: order: only logged\nPASS\n":                                                false,
		"panic: test timed out\n\t/src/order.go:12 +0x1d\n":                                               false,
	} {
		if _, got := (catcher{says: "order:"}).failure(output); got != want {
			t.Errorf("caught is %t for %q", got, output)
		}
	}
}
