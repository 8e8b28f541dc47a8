package main

import "testing"

func TestOnlyASmallHeapGetsMoreRoomThanGoGivesIt(t *testing.T) {
	for live, want := range map[uint64]int{0: 300, 4 << 20: 300, 6 << 20: 200, 12 << 20: 100, 1 << 30: 100} {
		if got := gcPercent(live); got != want {
			t.Errorf("%d live bytes give GOGC=%d, want %d", live, got, want)
		}
	}
}
