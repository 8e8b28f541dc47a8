package main

import "github.com/urfave/cli/v2"

func acquireCommand() *cli.Command {
	return &cli.Command{
		Name:      "acquire",
		Usage:     "take a lock and print its token",
		ArgsUsage: "NAME...",
		Description: `
Nothing renews the lock, so it needs --ttl or --lease. Several names are taken together, and give a token a line.

Examples:
  token=$(rubicon acquire deploy --ttl 5m)
  rubicon acquire -n deploy --lease "$lease"`,
		Flags:  claimFlags("the lock lasts for `DURATION` unless it is renewed"),
		Action: connected(acquire),
	}
}

func acquire(r *remote) error {
	wanted, err := r.claim(r.args)
	if err != nil {
		return err
	}
	if !r.IsSet("ttl") && !r.IsSet("lease") {
		return usagef("nothing will renew this lock, so say how long it lasts with --ttl, or use --lease or 'rubicon run'")
	}
	ctx, cancel := wanted.limit(r.Context.Context, r.timeout)
	defer cancel()
	grant, err := r.client.Acquire(ctx, wanted.names[0], wanted.options...)
	if err != nil {
		return wanted.refusal(err)
	}
	tokens := []string{formatToken(grant.Token)}
	for _, name := range wanted.names[1:] {
		tokens = append(tokens, formatToken(grant.Tokens[name]))
	}
	return r.print(grant, tokens...)
}
