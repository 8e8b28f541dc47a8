package main

import (
	"fmt"
	"iter"
	"strconv"
	"time"

	"github.com/urfave/cli/v2"

	"rubicon/clients/rubicon"
	"rubicon/cmd/rubicon/internal/display"
)

func watchCommand() *cli.Command {
	return &cli.Command{
		Name:      "watch",
		Usage:     "follow what happens to a lock, or to many",
		ArgsUsage: "[NAME]",
		Description: `
Prints the present holders and waiters, then each event. It moves to another node when it must, and misses nothing.

Examples:
  rubicon watch nightly
  rubicon watch --prefix jobs/ --json
  rubicon watch --prefix ''`,
		Flags: []cli.Flag{
			textFlag("prefix", "watch every lock whose name starts with `PREFIX`"),
			textFlag("cursor", "resume after `CURSOR`, which --json prints"),
		},
		Action: connected(watch),
	}
}

func watch(r *remote) error {
	var options []rubicon.WatchOption
	if cursor := r.String("cursor"); cursor != "" {
		options = append(options, rubicon.FromCursor(cursor))
	}
	var changes iter.Seq2[rubicon.Change, error]
	switch {
	case r.IsSet("prefix") == (len(r.args) == 1):
		return usagef("give either a NAME or --prefix; --prefix '' watches every lock")
	case r.IsSet("prefix"):
		changes = r.client.WatchPrefix(r.Context.Context, r.String("prefix"), options...)
	default:
		changes = r.client.Watch(r.Context.Context, r.args[0], options...)
	}
	for change, err := range changes {
		if err == nil {
			err = r.print(change, describeChange(change, time.Now())...)
		}
		if err != nil {
			return err
		}
	}
	return nil
}

func describeChange(change rubicon.Change, now time.Time) []string {
	var lines []string
	add := func(what, details string) { lines = append(lines, watchLine(now, what, details)) }
	if change.Reset {
		add("reset", "events were missed; this is the present state")
	}
	if change.Type == rubicon.ChangeState && len(change.Locks) == 0 {
		add("free", "nothing is held")
	}
	for _, lock := range change.Locks {
		for state, claim := range claimsOf(lock) {
			add(state, describeClaim(lock.Name, claim))
		}
	}
	for _, event := range change.Events {
		details := describeClaim(event.Name, event.Claim)
		if event.Reason != "" {
			details += " reason=" + display.Text(string(event.Reason))
		}
		add(string(event.Kind), details)
	}
	return lines
}

func watchLine(now time.Time, what, details string) string {
	return fmt.Sprintf("%s  %-10s %s", now.Format(time.TimeOnly), display.Text(what), details)
}

func describeClaim(name string, claim rubicon.Claim) string {
	text := display.Text(name) + "  owner=" + strconv.QuoteToGraphic(claim.Owner)
	if claim.Token != 0 {
		text += " token=" + formatToken(claim.Token)
	}
	if claim.Value != "" {
		text += " value=" + strconv.QuoteToGraphic(claim.Value)
	}
	return text
}
