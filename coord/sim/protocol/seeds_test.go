package protocol

import (
	"flag"
	"os"
	"strings"
	"testing"
)

var (
	seedCount = flag.Uint64("seeds", 1000, "how many seeds TestSeeds plays")
	firstSeed = flag.Uint64("first", 0, "the first seed that TestSeeds plays")
	replay    = flag.Int64("replay", -1, "play only this seed in TestSeeds, and print every step")
)

func TestSeeds(t *testing.T) {
	if *replay >= 0 {
		if _, err := run(uint64(*replay), os.Stdout); err != nil {
			t.Fatal(err)
		}
		return
	}
	var times, seeds pathCounts
	for seed := *firstSeed; seed < *firstSeed+*seedCount; seed++ {
		result, err := run(seed, nil)
		if err != nil {
			t.Fatalf("%v\nTo see every step, add -replay %d", err, seed)
		}
		for which, count := range result.paths {
			times[which] += count
			seeds[which] += min(count, 1)
		}
	}
	t.Logf("%-40s %10s %8s", "path", "times", "seeds")
	for which, name := range pathNames {
		t.Logf("%-40s %10d %8d", name, times[which], seeds[which])
		if times[which] == 0 {
			t.Errorf("no seed reached the path %q", name)
		}
	}
}

func TestSeedReplaysExactly(t *testing.T) {
	digests := map[uint32]bool{}
	const seeds = 3 * uint64(len(sizes))
	for seed := range seeds {
		var firstTrace, secondTrace strings.Builder
		first, _ := run(seed, &firstTrace)
		second, _ := run(seed, &secondTrace)
		untraced, _ := run(seed, nil)
		if first != second || first != untraced || firstTrace.String() != secondTrace.String() {
			t.Errorf("seed %d gave different runs", seed)
		}
		digests[first.digest] = true
	}
	if uint64(len(digests)) != seeds {
		t.Errorf("%d seeds gave only %d different digests", seeds, len(digests))
	}
}
