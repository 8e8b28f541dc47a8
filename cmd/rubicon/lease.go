package main

import (
	"context"
	"fmt"
	"time"

	"github.com/urfave/cli/v2"

	"rubicon/clients/rubicon"
	"rubicon/cmd/rubicon/internal/display"
	"rubicon/coord/api"
)

func leaseCommand() *cli.Command {
	return &cli.Command{
		Name:  "lease",
		Usage: "manage leases, each of which can keep many locks and keys",
		Description: `
Example:
  lease=$(rubicon lease grant --ttl 1m)
  rubicon acquire a --lease "$lease"
  rubicon acquire b --lease "$lease"
  rubicon lease revoke "$lease"`,
		Subcommands: []*cli.Command{
			{
				Name: "grant", Usage: "make a lease and print its id", ArgsUsage: "[TTL]", Action: request(grantLease),
				Flags:       []cli.Flag{textFlag("ttl", "the lease lasts for `DURATION` unless it is renewed (default: 10s)")},
				Description: "Example:\n  lease=$(rubicon lease grant --ttl 1m)",
			},
			{
				Name: "renew", Usage: "give a lease its whole TTL again", ArgsUsage: "ID", Action: request(renewLease),
				Description: "Example:\n  rubicon lease renew \"$lease\"",
			},
			{
				Name: "revoke", Usage: "end a lease, release its locks and delete its keys", ArgsUsage: "ID", Action: request(revokeLease),
				Description: "Example:\n  rubicon lease revoke \"$lease\"",
			},
			{
				Name: "show", Aliases: []string{"timetolive"}, Usage: "show a lease with its locks and keys", ArgsUsage: "ID", Action: request(showLease),
				Flags:       []cli.Flag{staleFlag()},
				Description: "Example:\n  rubicon lease show \"$lease\"",
			},
			{
				Name: "ls", Aliases: []string{"list"}, Usage: "list the leases", Action: connected(listLeases),
				Description: "Example:\n  rubicon lease ls --json",
			},
		},
	}
}

func grantLease(ctx context.Context, r *remote) error {
	ttl, err := r.leaseTTL()
	if err != nil {
		return err
	}
	lease, err := r.client.GrantLease(ctx, ttl)
	if err != nil {
		return err
	}
	return r.print(lease, display.Text(lease.Lease))
}

// leaseTTL reads --ttl, or the argument that etcdctl takes in its place.
func (c *call) leaseTTL() (time.Duration, error) {
	if len(c.args) == 0 {
		return c.ttl()
	}
	if c.IsSet("ttl") {
		return 0, usagef("give the TTL once, with or without --ttl")
	}
	ttl, err := api.ParseTTL(c.args[0])
	return time.Duration(ttl), err
}

func renewLease(ctx context.Context, r *remote) error {
	lease, err := r.client.RenewLease(ctx, r.args[0])
	if err != nil {
		return err
	}
	return r.print(lease, describeLease(lease))
}

func revokeLease(ctx context.Context, r *remote) error {
	lease, err := r.client.RevokeLease(ctx, r.args[0])
	if err != nil {
		return err
	}
	return r.print(lease)
}

func showLease(ctx context.Context, r *remote) error {
	lease, err := r.client.ShowLease(ctx, r.args[0], r.readOptions()...)
	if err != nil {
		return err
	}
	lines := []string{describeLease(lease) + ", and " + display.Count(len(lease.Locks), "lock")}
	for _, name := range lease.Locks {
		lines = append(lines, "  "+display.Text(name))
	}
	switch count := display.Count(len(lease.Keys), "key"); {
	case len(lease.Keys) == api.MaxKeysShown:
		lines = append(lines, "and at least "+count)
	case len(lease.Keys) > 0:
		lines = append(lines, "and "+count)
	}
	for _, key := range lease.Keys {
		lines = append(lines, "  "+display.Text(key.Key)+"  space="+display.Text(key.Space))
	}
	return r.print(lease, lines...)
}

func describeLease(lease rubicon.LeaseInfo) string {
	return fmt.Sprintf("lease %s has %s of %s left", display.Text(lease.Lease), formatTime(lease.ExpiresIn), formatTime(lease.TTL))
}

func listLeases(r *remote) error {
	all := rubicon.LeasePage{Leases: []rubicon.LeaseInfo{}}
	err := r.eachPage(func(ctx context.Context, options ...rubicon.ReadOption) (string, error) {
		page, err := r.client.ListLeases(ctx, options...)
		all.Leases = append(all.Leases, page.Leases...)
		return page.Next, err
	})
	if err != nil {
		return err
	}
	if len(all.Leases) == 0 && !r.json {
		r.notef("there are no leases")
		return nil
	}
	table := display.NewTable("LEASE", "TTL", "LEFT")
	for _, lease := range all.Leases {
		table.Add(lease.Lease, formatTime(lease.TTL), formatTime(lease.ExpiresIn))
	}
	return r.printTable(all, table)
}
