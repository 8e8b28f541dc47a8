package main

import (
	"strconv"
	"strings"

	"github.com/urfave/cli/v2"

	"rubicon/clients/rubicon"
	"rubicon/cmd/rubicon/internal/argv"
	"rubicon/coord/api"
)

// keysCategory has the commands that work in a space.
const keysCategory = "Keys"

func usesSpace(line *argv.Line) bool {
	return len(line.Path) > 0 && line.Path[0].Category == keysCategory
}

func keyCommand() *cli.Command {
	return &cli.Command{
		Name:  "key",
		Usage: "read, write and watch keys",
		Description: `
A missing key or a failed condition exits with 1, and a lock that is not held with 76.

Examples:
  rubicon key put config/mode fast
  rubicon key get config/mode
  rubicon run deploy -- rubicon key put release 2.14 --if-held deploy`,
		Subcommands: []*cli.Command{
			keyPutCommand(), keyGetCommand(), keyLsCommand(), keyDelCommand(), keyAddCommand(), keyTxnCommand(), keyWatchCommand(),
		},
	}
}

// inSpace is connected for a command on keys.
func inSpace(do func(*remote, *rubicon.Space) error) cli.ActionFunc {
	return connected(func(r *remote) error {
		space, err := r.space()
		if err != nil {
			return err
		}
		return do(r, space)
	})
}

func (r *remote) space() (*rubicon.Space, error) {
	if err := refuseEmpty(r.call, "space"); err != nil {
		return nil, err
	}
	name, err := api.NormalizeSpace(r.String("space"))
	return r.client.Space(name), err
}

// revision reads a flag that takes one, and is 0 if that is not given. An int may be too small for it.
func (c *call) revision(flag string, lowest int64) (int64, error) {
	if !c.IsSet(flag) {
		return 0, nil
	}
	revision, err := strconv.ParseInt(strings.TrimSpace(c.String(flag)), 10, 54)
	if err != nil || revision < lowest {
		return 0, usagef("--%s takes a whole number from %d to below 2^53, not %s", flag, lowest, api.Quote(c.String(flag)))
	}
	return revision, nil
}

func formatRevision(revision int64) string { return strconv.FormatInt(revision, 10) }

func missingKey(key string) error {
	return exitError{exitFailure, api.Errorf(api.CodeNotFound, "there is no key %s", api.Quote(key))}
}
