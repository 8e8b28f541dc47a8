package main

import (
	"context"
	"fmt"
	"iter"

	"github.com/urfave/cli/v2"

	"rubicon/clients/rubicon"
	"rubicon/cmd/rubicon/internal/display"
	"rubicon/coord/api"
)

func showCommand() *cli.Command {
	return &cli.Command{
		Name:      "show",
		Usage:     "show the holders and waiters of a lock",
		ArgsUsage: "NAME",
		Description: `
Examples:
  rubicon show nightly
  rubicon show leader --json | jq -r '.holders[0].value'`,
		Flags:  []cli.Flag{staleFlag()},
		Action: request(show),
	}
}

func show(ctx context.Context, r *remote) error {
	lock, err := r.client.Show(ctx, r.args[0], r.readOptions()...)
	if err != nil {
		return err
	}
	if len(lock.Holders)+len(lock.Waiters) == 0 {
		return r.print(lock, display.Text(lock.Name)+" is free")
	}
	table := display.NewTable("STATE", "OWNER", "MODE", "TOKEN", "AGE", "LEFT", "LEASE", "VALUE")
	for state, c := range claimsOf(lock) {
		table.Add(state, c.Owner, formatMode(c), formatToken(c.Token), formatTime(c.Age), formatTime(c.ExpiresIn), c.Lease, c.Value)
	}
	return r.printTable(lock, table)
}

// claimsOf yields the holders and then the waiters, each with its state.
func claimsOf(lock rubicon.LockInfo) iter.Seq2[string, rubicon.Claim] {
	return func(yield func(string, rubicon.Claim) bool) {
		for _, holder := range lock.Holders {
			if !yield("held", holder) {
				return
			}
		}
		for i, waiter := range lock.Waiters {
			if !yield(fmt.Sprintf("waiting %d", i+1), waiter) {
				return
			}
		}
	}
}

func formatMode(claim rubicon.Claim) string {
	if claim.Mode == api.Shared && claim.Limit > 0 {
		return fmt.Sprintf("limit %d", claim.Limit)
	}
	return string(claim.Mode)
}
