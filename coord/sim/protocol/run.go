// Package protocol runs caesar.Node, with its real encodings, over a simulated network, clock and disk.
//
// A seed draws a cluster and a storm of faults. After the storm a minority may be lost for good, and the rest must
// finish everything on their own timers. The same seed always gives the same run.
package protocol

import (
	"fmt"
	"io"
	"math/rand/v2"
	"runtime/debug"

	"rubicon/caesar"
)

// sizes favours the clusters that people run.
var sizes = [...]int{3, 5, 3, 5, 3, 4, 5, 7, 3, 2, 5, 6, 3, 1}

// outcome is what a run leaves behind.
type outcome struct {
	paths pathCounts
	// digest covers every byte that was sent or written, and every command that was applied.
	digest uint32
}

// run plays one seed, and returns the first promise that it saw broken. trace may be nil.
func run(seed uint64, trace io.Writer) (result outcome, err error) {
	const smallLog, largeLog, page = 600, 1 << 20, 700
	rng := rand.New(rand.NewPCG(seed, 0))
	config := caesar.Config{
		Epoch: 1, Voters: sizes[seed%uint64(len(sizes))], Window: 1 + rng.Uint64N(3),
		LogBudget: pick(rng, 0, smallLog, largeLog, largeLog), PageBudget: pick(rng, 1, page, largeLog),
	}
	defer func() {
		if cause := recover(); cause != nil {
			err = fmt.Errorf("panic: %v\n%s", cause, debug.Stack())
		}
		if err != nil {
			err = fmt.Errorf("seed %d, %d nodes: %w", seed, config.Voters, err)
		}
	}()
	c := newCluster(config, trace)
	newStorm(c, rng).blow()
	c.settle(rng, drawAftermath(c, rng))
	return outcome{c.countPaths(), c.digest}, c.ledger.verdict()
}

func pick[T any](rng *rand.Rand, from ...T) T { return from[rng.IntN(len(from))] }

func oneIn(rng *rand.Rand, n int) bool { return rng.IntN(n) == 0 }
