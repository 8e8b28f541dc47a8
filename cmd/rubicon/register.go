package main

import (
	"cmp"
	"context"
	"slices"
	"strings"
	"time"

	"github.com/urfave/cli/v2"

	"rubicon/clients/rubicon"
	"rubicon/cmd/rubicon/internal/argv"
	"rubicon/cmd/rubicon/internal/job"
	"rubicon/coord/api"
)

func registerCommand() *cli.Command {
	return &cli.Command{
		Name:      "register",
		Usage:     "keep a key for as long as a command runs",
		ArgsUsage: "KEY VALUE -- COMMAND [ARGUMENT...]",
		Description: `
Puts the key, runs the command, deletes the key, and exits with the command's code. If this host dies, the key goes
within the TTL. An outage does not stop the command, and the key comes back after it.

Example:
  rubicon register "services/web/$HOSTNAME" "$HOSTNAME:8080" -- ./server`,
		Flags:  []cli.Flag{textFlag("ttl", "the key outlasts a crash of this process by `DURATION` (default: 10s)")},
		Action: runsJob(register),
	}
}

func register(r *remote) (job.Result, error) {
	entry, words := argv.Cut(r.Args().Slice())
	// As in run, what stands between two pairs of dashes is the rest of the entry only if it starts with a dash.
	if len(entry) < 2 && len(words) > 0 && strings.HasPrefix(words[0], "-") {
		var rest []string
		rest, words = argv.Cut(words)
		entry = slices.Concat(entry, rest)
	}
	if len(entry) != 2 || len(words) == 0 {
		return job.Result{}, usagef("give a key and its value, then --, then the command: rubicon register KEY VALUE -- COMMAND")
	}
	space, spaceErr := r.space()
	ttl, ttlErr := r.ttl()
	command, findErr := job.Find(words)
	if err := cmp.Or(spaceErr, ttlErr, startFailure(findErr)); err != nil {
		return job.Result{}, err
	}
	key := api.Quote(entry[0])
	signals := job.Catch()
	ctx, cancel := r.limited()
	defer cancel()
	registration, err := space.Register(ctx, entry[0], entry[1], rubicon.PresenceTTL(ttl), rubicon.OnLapse(func(err error) {
		if err != nil {
			r.notef("the key %s may be missing, and will be put back: %s", key, classify(err).Message)
		} else {
			r.notef("the key %s is back", key)
		}
	}))
	if err != nil {
		return job.Result{}, err
	}
	result, err := command.Run(job.Options{Lock: noLock{}, Signals: signals})
	leaving, cancel := context.WithTimeout(context.Background(), min(r.timeout, ttl))
	defer cancel()
	if err := registration.Close(leaving); err != nil {
		r.notef("could not delete the key %s, which will expire instead: %s", key, classify(err).Message)
	}
	return result, startFailure(err)
}

// noLock lets a job run whatever happens to the cluster.
type noLock struct{}

func (noLock) Remaining() time.Duration { return time.Hour }

func (noLock) Lost() <-chan struct{} { return nil }
