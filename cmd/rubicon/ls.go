package main

import (
	"context"
	"strconv"
	"strings"

	"github.com/urfave/cli/v2"

	"rubicon/clients/rubicon"
	"rubicon/cmd/rubicon/internal/display"
	"rubicon/coord/api"
)

// listedValue is how many characters of a value a listing shows.
const listedValue = 40

func lsCommand() *cli.Command {
	return &cli.Command{
		Name:      "ls",
		Aliases:   []string{"list"},
		Usage:     "list the locks that are held",
		ArgsUsage: "[PREFIX]",
		Description: `
Prints a line for each holder, with the number of waiters. 'rubicon show' and --json give the waiters themselves.

Examples:
  rubicon ls
  rubicon ls jobs/`,
		Flags:  []cli.Flag{staleFlag(), textFlag("prefix", "another way to give `PREFIX`")},
		Action: connected(ls),
	}
}

// prefix reads the argument of a listing, or --prefix.
func (c *call) prefix() (string, error) {
	if c.IsSet("prefix") && len(c.args) > 0 {
		return "", usagef("give the prefix once, with or without --prefix")
	}
	return c.String("prefix") + strings.Join(c.args, ""), nil
}

func ls(r *remote) error {
	prefix, err := r.prefix()
	if err != nil {
		return err
	}
	all := rubicon.LockPage{Locks: []rubicon.LockInfo{}}
	err = r.eachPage(func(ctx context.Context, options ...rubicon.ReadOption) (string, error) {
		page, err := r.client.List(ctx, prefix, options...)
		all.Locks = append(all.Locks, page.Locks...)
		return page.Next, err
	})
	switch {
	case err != nil:
		return err
	case r.json:
		return r.print(all)
	case len(all.Locks) == 0 && prefix != "":
		r.notef("no lock that starts with %s is held", api.Quote(prefix))
		return nil
	case len(all.Locks) == 0:
		r.notef("no lock is held")
		return nil
	}
	table := display.NewTable("NAME", "OWNER", "MODE", "TOKEN", "AGE", "LEFT", "WAITING", "VALUE")
	for _, lock := range all.Locks {
		for _, c := range lock.Holders {
			table.Add(lock.Name, c.Owner, formatMode(c), formatToken(c.Token), formatTime(c.Age), formatTime(c.ExpiresIn),
				strconv.Itoa(len(lock.Waiters)), display.Shorten(c.Value, listedValue))
		}
	}
	return table.Print(r.stdout)
}
