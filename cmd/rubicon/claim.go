package main

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"slices"
	"strings"
	"time"

	"github.com/urfave/cli/v2"

	"rubicon/clients/rubicon"
	"rubicon/cmd/rubicon/internal/display"
	"rubicon/coord/api"
)

// claimFlags are the flags that run and acquire share. The short ones, and their long names, are those of flock(1).
func claimFlags(ttlUsage string) []cli.Flag {
	return []cli.Flag{
		switchFlag("nonblock", "fail at once if the lock is taken", "n", "nb"),
		textFlag("wait", "fail after waiting for `DURATION` (default: forever)", "w"),
		textFlag("conflict-exit-code", "exit with `CODE` if the lock stays taken (default: 75)", "E"),
		switchFlag("shared", "share the lock with other shared holders", "s"),
		switchFlag("exclusive", "hold the lock alone (the default)", "x", "e"),
		textFlag("limit", "share the lock among at most `N` holders: a semaphore"),
		textFlag("ttl", ttlUsage),
		textFlag("lease", "hold the lock on the lease `ID`"),
		textFlag("owner", "`TEXT` that tells others who you are (default: user@host:pid)"),
		textFlag("value", "`TEXT` to publish with the lock"),
	}
}

// claim is what run or acquire asks for.
type claim struct {
	names    []string
	ttl      time.Duration
	wait     api.Wait
	options  []rubicon.Option
	busyCode int
}

func (c *call) claim(names []string) (claim, error) {
	ttl, ttlErr := c.ttl()
	wait, waitErr := c.wait()
	limit, limitErr := c.number("limit", 0, 1, api.MaxHoldersPerLock)
	busyCode, codeErr := c.number("conflict-exit-code", exitBusy, 0, 255)
	// Normalising here finds a bad name without a server, and gives the names under which the tokens come back.
	request := api.AcquireRequest{Names: names, Owner: c.String("owner"), Value: c.String("value")}
	err := cmp.Or(ttlErr, waitErr, limitErr, codeErr, request.Normalize(),
		c.exclude("nonblock", "wait", "either wait or don't"),
		c.exclude("ttl", "lease", "a lease has its own TTL"),
		c.exclude("exclusive", "shared", "choose one"),
		c.exclude("exclusive", "limit", "a semaphore is shared"))
	if err != nil {
		return claim{}, err
	}

	options := []rubicon.Option{rubicon.WithNames(request.Names[1:]...), rubicon.WithValue(request.Value)}
	addIf := func(wanted bool, option rubicon.Option) {
		if wanted {
			options = append(options, option)
		}
	}
	addIf(wait != api.Forever, rubicon.WithWait(time.Duration(wait)))
	addIf(c.Bool("shared"), rubicon.Shared())
	addIf(limit > 0, rubicon.WithLimit(limit))
	addIf(c.IsSet("lease"), rubicon.WithLeaseID(c.String("lease")))
	addIf(!c.IsSet("lease"), rubicon.WithTTL(ttl))
	addIf(c.IsSet("owner"), rubicon.WithOwner(request.Owner))
	addIf(display.IsTerminal(c.stderr), rubicon.OnQueued(c.noteQueued))
	if c.IsSet("lease") && c.String("lease") == "" {
		return claim{}, usagef("--lease is empty: give the id that 'rubicon lease grant' printed")
	}
	c.warnOfSlips(request.Names)
	return claim{names: request.Names, ttl: ttl, wait: wait, options: options, busyCode: busyCode}, nil
}

// warnOfSlips speaks up about lines that are valid, but mean something else to consul lock or flock.
func (c *call) warnOfSlips(names []string) {
	number := slices.IndexFunc(names, func(name string) bool { return strings.Trim(name, "0123456789") == "" })
	if number >= 0 && len(names) > 1 && (c.Bool("nonblock") || c.Bool("shared")) && !c.IsSet("limit") {
		c.notef("warning: -n and -s take no number, so %s is locked as a name; for a semaphore, use --limit %[1]s", names[number])
	}
	if c.line.Gives("timeout") && !c.IsSet("wait") && !c.Bool("nonblock") {
		c.notef("warning: --timeout does not limit the wait for the lock; to give up after that time, use -w %s", c.String("timeout"))
	}
}

func (c *call) wait() (api.Wait, error) {
	switch {
	case c.Bool("nonblock"):
		return 0, nil
	case !c.IsSet("wait"):
		return api.Forever, nil
	}
	wait, err := api.ParseWait(c.String("wait"))
	if err != nil {
		return 0, fmt.Errorf("--wait: %w", err)
	}
	return wait, nil
}

// limit gives the cluster timeout for its answer, on top of the wait for the lock.
func (c claim) limit(ctx context.Context, timeout time.Duration) (context.Context, context.CancelFunc) {
	if c.wait == api.Forever {
		return context.WithCancel(ctx)
	}
	return context.WithDeadline(ctx, time.Now().Add(time.Duration(c.wait)).Add(timeout))
}

// refusal gives a busy lock the exit code that was asked for. With 0 it is no failure, and cron must have nothing to mail.
func (c claim) refusal(err error) error {
	switch {
	case !errors.Is(err, rubicon.ErrBusy):
		return err
	case c.busyCode == 0:
		return exitError{}
	}
	return exitError{c.busyCode, err}
}

func (c *call) noteQueued(queued rubicon.Queued) {
	var holders []string
	for _, holder := range queued.Holders {
		holders = append(holders, fmt.Sprintf("%s for %s", display.Text(holder.Owner), formatTime(holder.Age)))
	}
	held := ""
	if len(holders) > 0 {
		held = ", held by " + strings.Join(holders, ", ")
	}
	c.notef("waiting for %s%s; number %d in the queue", display.Text(queued.Name), held, queued.Position)
}
