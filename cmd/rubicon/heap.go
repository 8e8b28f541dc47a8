package main

import (
	"os"
	"runtime"
	"runtime/debug"
	"runtime/metrics"
)

// heapHeadroom is the least garbage that a node lets gather. By default Go collects when the heap has doubled, which
// for a busy node with few locks is dozens of times a second.
const heapHeadroom = 40 << 20

// keepHeadroom tunes the collector now and after each collection, unless the operator has.
func keepHeadroom() {
	if os.Getenv("GOGC") != "" {
		return
	}
	live := []metrics.Sample{{Name: "/gc/heap/live:bytes"}}
	metrics.Read(live)
	debug.SetGCPercent(gcPercent(live[0].Value.Uint64()))
	runtime.AddCleanup(new(*byte), func(struct{}) { keepHeadroom() }, struct{}{})
}

func gcPercent(liveBytes uint64) int {
	const runtimeMinimum = 4 << 20 // the percentage also scales this
	return int(max(100, 100*heapHeadroom/max(liveBytes, runtimeMinimum)))
}
