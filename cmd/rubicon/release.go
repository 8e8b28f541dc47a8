package main

import (
	"context"

	"github.com/urfave/cli/v2"

	"rubicon/coord/api"
)

func releaseCommand() *cli.Command {
	return &cli.Command{
		Name:      "release",
		Usage:     "give a lock back, or take it from its holders",
		ArgsUsage: "NAME [TOKEN]",
		Description: `
With --force the lock passes on at once, while its holders may still be at work. A token then limits it to that holder.

Examples:
  rubicon release deploy "$token"
  rubicon release --force deploy`,
		Flags:  []cli.Flag{switchFlag("force", "remove the present holders", "f")},
		Action: request(release),
	}
}

func release(ctx context.Context, r *remote) error {
	name := r.args[0]
	var tokens []uint64
	if len(r.args) > 1 {
		token, err := parseToken(r.args[1])
		if err != nil {
			return err
		}
		tokens = append(tokens, token)
	}
	if r.Bool("force") {
		return forceRelease(ctx, r, name, tokens)
	}
	if len(tokens) == 0 {
		return usagef("TOKEN is missing: give the number that acquire printed, or --force to remove whoever holds the lock")
	}
	released, err := r.client.Release(ctx, name, tokens[0])
	if err == nil {
		err = r.print(api.Released{Released: released})
	}
	if err == nil && !released {
		return api.Errorf(api.CodeNotHeld, "%s is not held with token %d: it was released before, or has expired", api.Quote(name), tokens[0])
	}
	return err
}

func forceRelease(ctx context.Context, r *remote, name string, tokens []uint64) error {
	released, err := r.client.ForceRelease(ctx, name, tokens...)
	if err != nil {
		return err
	}
	if !released {
		r.notef("%s had no holder to remove", api.Quote(name))
	}
	return r.print(api.Released{Released: released})
}
