package main

import (
	"github.com/urfave/cli/v2"

	"rubicon/coord"
)

func keygenCommand() *cli.Command {
	return &cli.Command{
		Name:  "keygen",
		Usage: "print a new secret",
		Description: `
The same file goes to every node, for 'rubicon serve --secret-file'.

Example:
  (umask 077; rubicon keygen > cluster.secret)`,
		Action: action(func(c *call) error {
			secret := coord.NewSecret()
			return c.print(struct {
				Secret string `json:"secret"`
			}{secret}, secret)
		}),
	}
}
