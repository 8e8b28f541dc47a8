package main

import (
	"context"

	"github.com/urfave/cli/v2"

	"rubicon/clients/rubicon"
)

func memberCommand() *cli.Command {
	return &cli.Command{
		Name:  "member",
		Usage: "list the nodes, or change which of them vote",
		Description: `
A new node first starts with 'rubicon serve --join'. A change that would leave no live majority is refused.

Example:
  rubicon serve --name d --join node-a:7500 ...
  rubicon member add d`,
		Subcommands: []*cli.Command{
			{
				Name: "list", Aliases: []string{"ls"}, Usage: "show the members, as status does", Action: request(status),
				Description: "Example:\n  rubicon member list",
			},
			{
				Name: "add", Usage: "give a vote to a node that has joined", ArgsUsage: "NAME",
				Description: "Example:\n  rubicon member add d",
				Action: changeMembers(func(ctx context.Context, r *remote) (rubicon.Cluster, error) {
					return r.client.AddMember(ctx, r.args[0])
				}),
			},
			{
				Name: "remove", Aliases: []string{"rm"}, Usage: "take a node out of the cluster, for good", ArgsUsage: "NAME",
				Description: "Example:\n  rubicon member remove c",
				Action: changeMembers(func(ctx context.Context, r *remote) (rubicon.Cluster, error) {
					return r.client.RemoveMember(ctx, r.args[0])
				}),
			},
			{
				Name: "replace", Usage: "give one node's vote to another, in one step", ArgsUsage: "OLD NEW",
				Description: "Example:\n  rubicon member replace c d",
				Action: changeMembers(func(ctx context.Context, r *remote) (rubicon.Cluster, error) {
					return r.client.ReplaceMember(ctx, r.args[0], r.args[1])
				}),
			},
		},
	}
}

func changeMembers(change func(context.Context, *remote) (rubicon.Cluster, error)) cli.ActionFunc {
	return connected(func(r *remote) error {
		// The new node may have to catch up first, so the usual timeout would be too short.
		ctx := r.Context.Context
		if r.String("timeout") != "" {
			var cancel context.CancelFunc
			ctx, cancel = r.limited()
			defer cancel()
		}
		cluster, err := change(ctx, r)
		if err != nil {
			return err
		}
		return r.printCluster(cluster)
	})
}
