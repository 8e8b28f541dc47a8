package scenarios

import (
	"slices"
	"testing"
	"time"

	"rubicon/coord/sim/procs"
)

// The longest come first.
var scenarios = []struct {
	name string
	play func(*scene)
	only []string // the clients that it concerns, if not all
}{
	{name: "large value on a thin link", play: thinLink},
	{name: "slow renewals overlap", play: slowRenewals},
	{name: "slow renewals overlap from a slow grant on", play: slowGrantAndRenewals},
	{name: "node killed", play: failOver(procs.Options{}, func(c *procs.Cluster) { c.Nodes[0].Kill() })},
	{name: "node frozen", play: failOver(procs.Options{}, func(c *procs.Cluster) { c.Nodes[0].Pause() })},
	{name: "node cut off", play: failOver(procs.Options{Faults: true}, func(c *procs.Cluster) { c.Network.Isolate(c.Nodes[0].IP()) })},
	{name: "disk hung", play: failOver(procs.Options{SlowDisks: true}, func(c *procs.Cluster) { c.Nodes[0].Disk.SetSyncDelay(time.Hour) })},
	{name: "node that never renews", play: nodeNeverRenews},
	{name: "outage", play: outage},
	{name: "signal before the lock passes on", play: signalComesFirst},
	{name: "long wait", play: longWait},
	{name: "frozen holder", play: frozenHolder},
	{name: "registration", play: registration},
	{name: "lost answer", play: lostAnswer},
	{name: "TLS and secrets", play: security},
	{name: "no secret in the clear", play: secretStaysHidden},
	{name: "overload", play: overload},
	{name: "two clusters", play: twoClusters},
	{name: "exclusive", play: exclusive},
	{name: "shared and semaphore", play: sharedAndSemaphore},
	{name: "election", play: election},
	{name: "keys", play: keys},
	{name: "interrupted wait", play: interruptedWait},
	{name: "forced release", play: forcedRelease},
	{name: "close", play: closing},
	{name: "bad input", play: badInput},
	// The Go client's Txn takes conditions, and no guard.
	{name: "guarded transaction", play: guardedTxn, only: []string{"python", "asyncio", "node"}},
	// The Go client has no event loop, and its own tests give it a clock that jumps.
	{name: "busy process", play: heldUp("hog", "lost"), only: []string{"python", "asyncio", "node"}},
	{name: "suspended machine", play: heldUp("suspend", "lost"), only: []string{"python", "asyncio", "node"}},
	{name: "blocked event loop", play: heldUp("block", "held"), only: []string{"asyncio"}},
}

func TestScenarios(t *testing.T) {
	t.Parallel()
	for _, scenario := range scenarios {
		for _, c := range clients {
			if scenario.only == nil || slices.Contains(scenario.only, c.name) {
				t.Run(scenario.name+"/"+c.name, func(t *testing.T) {
					s := newScene(t, c)
					_, err := c.program() // installs it before any lease runs
					s.check(err)
					scenario.play(s)
				})
			}
		}
	}
}
