package main

import (
	"cmp"
	"time"

	"github.com/urfave/cli/v2"

	"rubicon/clients/rubicon"
	"rubicon/coord/api"
)

func barrierCommand() *cli.Command {
	return &cli.Command{
		Name:      "barrier",
		Usage:     "wait until a number of callers have come",
		ArgsUsage: "NAME",
		Description: `
Returns in all N callers once the Nth has come. Later callers make up the next round. One that gives up no longer
counts, and exits with 75. One that is killed counts until its TTL has passed.

Example:
  ./prepare && rubicon barrier load-test --count 8 -w 5m && ./start`,
		Flags: []cli.Flag{
			textFlag("count", "wait until `N` callers have come, with this one"),
			textFlag("wait", "give up after `DURATION` (default: forever)", "w"),
			textFlag("ttl", "this caller counts for `DURATION` after a crash (default: 10s)"),
		},
		Action: inSpace(awaitBarrier),
	}
}

func awaitBarrier(r *remote, space *rubicon.Space) error {
	if !r.IsSet("count") {
		return usagef("--count is missing: say how many callers to wait for")
	}
	count, countErr := r.number("count", 0, 1, rubicon.MaxBarrierCount)
	wait, waitErr := r.wait()
	ttl, ttlErr := r.ttl()
	if err := cmp.Or(countErr, waitErr, ttlErr); err != nil {
		return err
	}
	options := []rubicon.PresenceOption{rubicon.PresenceTTL(ttl)}
	if wait != api.Forever {
		options = append(options, rubicon.BarrierWait(time.Duration(wait)))
	}
	ctx, cancel := claim{wait: wait}.limit(r.Context.Context, r.timeout)
	defer cancel()
	if err := space.Barrier(ctx, r.args[0], count, options...); err != nil {
		return err
	}
	return r.print(struct {
		Name  string `json:"name"`
		Count int    `json:"count"`
	}{r.args[0], count})
}
