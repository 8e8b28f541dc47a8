package chaos

import (
	"context"
	"slices"
	"testing"
	"time"

	"rubicon/clients/rubicon"
	"rubicon/coord/api"
)

func TestStallDuringAFaultFailsTheRound(t *testing.T) {
	const s = time.Second
	served := []time.Duration{9 * s, 14 * s, 18 * s, 22 * s, 26 * s, 31 * s}
	for name, c := range map[string]struct {
		strain strain
		a, b   []time.Duration
		fails  bool
	}{
		"served":                       {a: served, b: served},
		"one client stalls":            {a: served, b: []time.Duration{11 * s, 19 * s, 23 * s, 27 * s}, fails: true},
		"served only before and after": {a: served, b: []time.Duration{9 * s, 31 * s}, fails: true},
		"stalls to the end":            {a: served, b: served[:4], fails: true},
		"slow disks excuse some":       {strain: strain{Sync: s}, a: served, b: served[:4]},
		"slow disks do not excuse all": {strain: strain{Sync: s}, a: served, b: served[:3], fails: true},
		"late links excuse some":       {strain: strain{Delay: 300 * ms}, a: served, b: served[:4]},
		"no majority":                  {strain: strain{MajorityLost: true}},
		"a flood is served in part":    {strain: strain{Flooded: true}, a: served[3:], b: served[:3]},
		"a flood stops all":            {strain: strain{Flooded: true}, a: served[:2], b: served[:3], fails: true},
	} {
		t.Run(name, func(t *testing.T) {
			h := &history{Strain: c.strain, Completions: map[string][]time.Duration{"a": c.a, "b": c.b}}
			h.Strain.From, h.Strain.To = 10*s, 30*s
			if err := h.check(); c.fails {
				wantProblem(t, err, "no progress")
			} else if err != nil {
				t.Error(err)
			}
		})
	}
}

func TestLostHoldFailsTheRoundUnlessTheMajorityWasLost(t *testing.T) {
	h := &history{}
	for _, harmless := range []error{nil, rubicon.ErrUnlocked, rubicon.ErrClosed, rubicon.ErrUnavailable} {
		h.noteLoss(harmless)
	}
	if err := h.check(); err != nil {
		t.Error(err)
	}
	h.noteLoss(&rubicon.LostError{Name: "a", Reason: rubicon.ReasonUnrenewed})
	wantProblem(t, h.check(), "healthy holder lost")
	h.Strain.MajorityLost = true
	if err := h.check(); err != nil {
		t.Error(err)
	}
}

func TestFaultsOwnCheckFailsTheRound(t *testing.T) {
	h := &history{}
	h.noteFailure(context.DeadlineExceeded)
	wantProblem(t, h.check(), "deadline exceeded")
}

func TestWarningMustNameTheDiskAndTheNode(t *testing.T) {
	for warning, want := range map[string]bool{
		`the disk of "n1" is slow`: true, `the disk of "n12" is slow`: false, `the link to "n1" is slow`: false, "": false,
	} {
		if got := warnsOfDisk(api.Cluster{Warnings: []string{warning}}, "n1"); got != want {
			t.Errorf("%q counts: %v, want %v", warning, got, want)
		}
	}
}

func TestEveryFaultIsDealtToSomeSize(t *testing.T) {
	for seed := range uint64(2) {
		o := Options{Sizes: []int{3, 5}, Faults: Faults(), Seed: seed}
		for _, fault := range Faults() {
			three, five := slices.Contains(o.firstDeck(0), fault), slices.Contains(o.firstDeck(1), fault)
			if !three && !five || (three != five) != slices.Contains(lasting, fault) {
				t.Errorf("seed %d: %s is dealt to three nodes: %v, to five: %v", seed, fault, three, five)
			}
		}
	}
}
