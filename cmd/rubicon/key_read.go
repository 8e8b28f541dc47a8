package main

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"io"
	"iter"
	"strconv"
	"strings"
	"time"

	"github.com/urfave/cli/v2"

	"rubicon/clients/rubicon"
	"rubicon/cmd/rubicon/internal/display"
	"rubicon/coord/api"
)

// listedKeyValue is how many characters of a key's value a listing shows on a terminal.
const listedKeyValue = 80

func revisionFlag() cli.Flag { return textFlag("revision", "read as of revision `N`") }

func keyGetCommand() *cli.Command {
	return &cli.Command{
		Name:      "get",
		Usage:     "print the value of a key",
		ArgsUsage: "KEY",
		Description: `
A pipe or a file gets the value's bytes and nothing else. --json adds its revisions, version and lease.

Examples:
  mode=$(rubicon key get config/mode)
  rubicon key get tls/cert > cert.pem`,
		Flags:  []cli.Flag{revisionFlag(), staleFlag()},
		Action: inSpace(getKey),
	}
}

func getKey(r *remote, space *rubicon.Space) error {
	revision, err := r.revision("revision", 1)
	if err != nil {
		return err
	}
	ctx, cancel := r.limited()
	defer cancel()
	entry, err := space.Get(ctx, r.args[0], r.readOptions(rubicon.AtRevision(revision))...)
	switch {
	case errors.Is(err, rubicon.ErrNotFound):
		return exitError{exitFailure, err}
	case err != nil:
		return err
	case r.json:
		return r.print(entry)
	case display.IsTerminal(r.stdout):
		entry.Value = display.Lines(entry.Value)
	}
	_, err = io.WriteString(r.stdout, entry.Value)
	return err
}

func keyLsCommand() *cli.Command {
	return &cli.Command{
		Name:      "ls",
		Aliases:   []string{"list"},
		Usage:     "list keys with their values, as they were at one revision",
		ArgsUsage: "[PREFIX]",
		Description: `
Examples:
  rubicon key ls services/web/
  rubicon key ls --json | jq -r '.keys[].value'`,
		Flags: []cli.Flag{
			switchFlag("keys-only", "print a key a line, and no heading"),
			textFlag("prefix", "another way to give `PREFIX`"), revisionFlag(), staleFlag(),
		},
		Action: inSpace(listKeys),
	}
}

func listKeys(r *remote, space *rubicon.Space) error {
	prefix, prefixErr := r.prefix()
	revision, revisionErr := r.revision("revision", 1)
	if err := cmp.Or(prefixErr, revisionErr); err != nil {
		return err
	}
	all := rubicon.KeyPage{Revision: revision, Keys: []rubicon.Entry{}}
	err := r.eachPage(func(ctx context.Context, options ...rubicon.ReadOption) (string, error) {
		page, err := space.List(ctx, prefix, append(options, rubicon.AtRevision(all.Revision))...)
		all.Revision, all.Keys = cmp.Or(all.Revision, page.Revision), append(all.Keys, page.Keys...)
		return page.Next, err
	})
	switch {
	case err != nil:
		return err
	case r.json:
		return r.print(all)
	case len(all.Keys) == 0 && prefix != "":
		r.notef("no key starts with %s", api.Quote(prefix))
		return nil
	case len(all.Keys) == 0:
		r.notef("there are no keys")
		return nil
	case r.Bool("keys-only"):
		keys := make([]string, len(all.Keys))
		for i, entry := range all.Keys {
			keys[i] = display.Text(entry.Key)
		}
		return r.print(nil, strings.Join(keys, "\n"))
	}
	table, shorten := display.NewTable("KEY", "REVISION", "LEASE", "VALUE"), display.IsTerminal(r.stdout)
	for _, entry := range all.Keys {
		if shorten {
			entry.Value = display.Shorten(entry.Value, listedKeyValue)
		}
		table.Add(entry.Key, formatRevision(entry.ModRevision), entry.Lease, entry.Value)
	}
	return table.Print(r.stdout)
}

func keyWatchCommand() *cli.Command {
	return &cli.Command{
		Name:      "watch",
		Usage:     "follow what happens to a key, or to many",
		ArgsUsage: "[KEY]",
		Description: `
Prints the present keys, then each change. It moves to another node when it must, and misses nothing.
Without KEY and --prefix it watches the whole space.

Examples:
  rubicon key watch config/mode
  rubicon key watch --prefix services/ --json`,
		Flags: []cli.Flag{
			textFlag("prefix", "watch every key that starts with `PREFIX`"),
			textFlag("after", "begin with the changes after revision `N`, and not with the present keys"),
		},
		Action: inSpace(watchKeys),
	}
}

func watchKeys(r *remote, space *rubicon.Space) error {
	after, err := r.revision("after", 0)
	if err != nil {
		return err
	}
	var options []rubicon.WatchOption
	if r.IsSet("after") {
		options = append(options, rubicon.AfterRevision(after))
	}
	var changes iter.Seq2[rubicon.KeyChange, error]
	switch {
	case len(r.args) == 0:
		changes = space.WatchPrefix(r.Context.Context, r.String("prefix"), options...)
	case r.IsSet("prefix"):
		return usagef("give either a KEY or --prefix")
	default:
		changes = space.Watch(r.Context.Context, r.args[0], options...)
	}
	for change, err := range changes {
		if err == nil {
			err = r.print(change, describeKeyChange(change, time.Now())...)
		}
		if err != nil {
			return err
		}
	}
	return nil
}

func describeKeyChange(change rubicon.KeyChange, now time.Time) []string {
	var lines []string
	if change.Reset {
		lines = append(lines, watchLine(now, "reset", "events were missed; this is the present state"))
	}
	if change.Type == rubicon.ChangeState && len(change.Keys) == 0 {
		lines = append(lines, watchLine(now, "empty", "there is no such key"))
	}
	for _, entry := range change.Keys {
		lines = append(lines, watchLine(now, "present", describeEntry(entry)))
	}
	for _, event := range change.Events {
		details := describeEntry(event.KeyEntry)
		if event.Kind == rubicon.EventDeleted {
			details = fmt.Sprintf("%s  revision=%d", display.Text(event.Key), event.ModRevision)
		}
		lines = append(lines, watchLine(now, string(event.Kind), details))
	}
	return lines
}

func describeEntry(entry rubicon.Entry) string {
	return fmt.Sprintf("%s  revision=%d value=%s", display.Text(entry.Key), entry.ModRevision, strconv.QuoteToGraphic(entry.Value))
}
