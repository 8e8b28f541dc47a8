package main

import (
	"context"
	"fmt"

	"github.com/urfave/cli/v2"

	"rubicon/clients/rubicon"
	"rubicon/cmd/rubicon/internal/display"
)

func renewCommand() *cli.Command {
	return &cli.Command{
		Name:      "renew",
		Usage:     "give a lock that you hold its whole TTL again",
		ArgsUsage: "NAME TOKEN",
		Description: `
Example:
  rubicon renew deploy "$token" || exit`,
		Action: onHold(func(ctx context.Context, r *remote, token uint64) (rubicon.HoldInfo, error) {
			return r.client.Renew(ctx, r.args[0], token)
		}),
	}
}

func checkCommand() *cli.Command {
	return &cli.Command{
		Name:      "check",
		Usage:     "succeed if a token still holds a lock",
		ArgsUsage: "NAME TOKEN",
		Description: `
Example:
  rubicon check deploy "$token" && ./switch-traffic`,
		Action: onHold(func(ctx context.Context, r *remote, token uint64) (rubicon.HoldInfo, error) {
			return r.client.Check(ctx, r.args[0], token)
		}),
	}
}

func updateCommand() *cli.Command {
	return &cli.Command{
		Name:      "update",
		Usage:     "change the value that is published with a lock",
		ArgsUsage: "NAME TOKEN VALUE",
		Description: `
Example:
  rubicon update "$RUBICON_LOCK" "$RUBICON_TOKEN" "step 2 of 5"`,
		Action: onHold(func(ctx context.Context, r *remote, token uint64) (rubicon.HoldInfo, error) {
			return r.client.Update(ctx, r.args[0], token, r.args[2])
		}),
	}
}

// onHold is the action of a command whose first arguments are a name and a token, and whose result is the hold.
func onHold(do func(context.Context, *remote, uint64) (rubicon.HoldInfo, error)) cli.ActionFunc {
	return request(func(ctx context.Context, r *remote) error {
		token, err := parseToken(r.args[1])
		if err != nil {
			return err
		}
		hold, err := do(ctx, r, token)
		if err != nil {
			return err
		}
		return r.print(hold, fmt.Sprintf("%s is held, with %s left", display.Text(hold.Name), formatTime(hold.ExpiresIn)))
	})
}
