package main

import (
	"cmp"
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"os"
	"strings"
	"syscall"
	"time"

	"github.com/urfave/cli/v2"

	"rubicon/clients/rubicon"
	"rubicon/cmd/rubicon/internal/argv"
	"rubicon/cmd/rubicon/internal/display"
	"rubicon/cmd/rubicon/internal/job"
	"rubicon/coord/api"
)

const (
	// The time from TERM to KILL is taken from the end of the TTL, which must leave room for a renewal and a failover.
	defaultKillShare = 5
	largestKillShare = 3
	// hastyUnlock bounds a release when the user is waiting for an exit, or the cluster is probably out of reach.
	hastyUnlock = 500 * time.Millisecond
)

func runCommand() *cli.Command {
	return &cli.Command{
		Name:      "run",
		Usage:     "run a command while holding locks",
		ArgsUsage: "NAME... -- COMMAND [ARGUMENT...]",
		Description: `
Waits for the locks, renews them while the command runs, releases them when it ends, and exits with its code.
The command gets RUBICON_LOCK, RUBICON_TOKEN and RUBICON_TOKENS. If the lock is in doubt, the command's whole
process group is stopped before anyone else can have the lock, and the exit code is 76.

Examples:
  rubicon run nightly -- ./job
  rubicon run -n --hold-for 5m report -- ./send-report
  rubicon run --limit 3 builds -- make
  rubicon run db/a db/b -w 30s -- ./migrate`,
		Flags: append(claimFlags("the lock outlasts a crash of this process by `DURATION` (default: 10s)"),
			textFlag("kill-after", "`DURATION` from TERM to KILL, at most a third of the TTL (default: a fifth)"),
			textFlag("hold-for", "keep the lock until `DURATION` after the grant, even if the command ends sooner")),
		Action: runsJob(run),
	}
}

// runsJob is the action of a command that ends as the job that it has run did.
func runsJob(run func(*remote) (job.Result, error)) cli.ActionFunc {
	return func(ctx *cli.Context) error {
		var result job.Result
		err := newCall(ctx).withClient(func(r *remote) (err error) {
			result, err = run(r)
			return err
		})
		if err != nil {
			return err
		}
		if result.Typed && result.Signal == syscall.SIGINT {
			flush(ctx.App.ErrWriter)
			job.PassOnInterrupt(true)
		}
		return exitError{code: result.Code}
	}
}

// runPlan is a checked command line of run.
type runPlan struct {
	claim
	command job.Command
	holdFor time.Duration
}

func planRun(c *call) (runPlan, error) {
	names, command := argv.Cut(c.Args().Slice())
	// Names stand between two pairs of dashes only if the first starts with a dash, as no command does. Otherwise
	// "run $UNSET -- git checkout -- file" would lock git and checkout, and run the file.
	if len(names) == 0 && len(command) > 0 && strings.HasPrefix(command[0], "-") {
		names, command = argv.Cut(command)
	}
	if len(names) == 0 || len(command) == 0 {
		return runPlan{}, usagef("give a lock, then --, then the command: rubicon run NAME -- COMMAND")
	}
	wanted, claimErr := c.claim(names)
	holdFor, holdErr := c.duration("hold-for", 0)
	ttl := wanted.ttl
	if c.IsSet("lease") {
		ttl = api.MaxTTL // known only at the grant
	}
	_, killErr := killAfter(c, ttl)
	if err := cmp.Or(claimErr, holdErr, killErr); err != nil {
		return runPlan{}, err
	}
	found, err := job.Find(command)
	return runPlan{claim: wanted, command: found, holdFor: holdFor}, startFailure(err)
}

func killAfter(c *call, ttl time.Duration) (time.Duration, error) {
	after, err := c.duration("kill-after", ttl/defaultKillShare)
	if err == nil && after > ttl/largestKillShare {
		return 0, usagef("--kill-after %s is more than a third of the TTL of %s, within which the command must be stopped: "+
			"shorten it, or raise the TTL", after, ttl)
	}
	return after, err
}

func startFailure(err error) error {
	var failure *job.StartError
	switch {
	case !errors.As(err, &failure):
		return err
	case failure.NotFound():
		return exitError{exitNotFound, err}
	}
	return exitError{exitCannotRun, err}
}

func run(r *remote) (job.Result, error) {
	plan, err := planRun(r.call)
	if err != nil {
		return job.Result{}, err
	}
	signals := job.Catch()
	hold, err := awaitLock(r, plan.claim, signals)
	if err != nil {
		return job.Result{}, plan.refusal(err)
	}
	holdUntil := time.Now().Add(plan.holdFor)
	result, err := runHolding(r.call, plan.command, hold, signals)
	switch {
	case err == nil && (result.LockLost || hold.Context().Err() != nil):
		err = lossOf(hold)
		_ = unlock(hold, hastyUnlock)
		return result, err
	case err == nil && !result.Asked && !result.Typed:
		stay(r.call, hold, holdUntil, signals)
	}
	if err := unlock(hold, min(r.timeout, hold.TTL())); err != nil && !errors.Is(err, rubicon.ErrNotHeld) {
		r.notef("could not release %s, which will expire instead: %s", api.Quote(hold.Name()), classify(err).Message)
	}
	return result, err
}

// awaitLock takes the lock, unless a signal asks this process to end. Other signals have no command to go to yet.
func awaitLock(r *remote, wanted claim, signals <-chan os.Signal) (*rubicon.Hold, error) {
	ctx, cancel := context.WithCancelCause(r.Context.Context)
	listened := make(chan struct{})
	go func() {
		defer close(listened)
		if signal := untilAsked(ctx, signals); signal != nil {
			cancel(interrupted{signal})
		}
	}()
	limited, stop := wanted.limit(ctx, r.timeout)
	defer stop()
	hold, err := r.client.Lock(limited, wanted.names[0], wanted.options...)
	cancel(nil)
	<-listened
	if cause := cmp.Or(context.Cause(r.Context.Context), context.Cause(ctx)); errors.As(cause, new(interrupted)) {
		if err == nil {
			_ = unlock(hold, hastyUnlock)
		}
		return nil, cause
	}
	return hold, err
}

// untilAsked returns the first signal that asks this process to end, or nil when the context ends.
func untilAsked(ctx context.Context, signals <-chan os.Signal) os.Signal {
	for {
		select {
		case <-ctx.Done():
			return nil
		case signal := <-signals:
			if job.Ends(signal) {
				return signal
			}
		}
	}
}

func runHolding(c *call, command job.Command, hold *rubicon.Hold, signals chan os.Signal) (job.Result, error) {
	grace, err := killAfter(c, hold.TTL())
	if err != nil {
		return job.Result{}, err
	}
	tokens, err := json.Marshal(hold.Tokens())
	if err != nil {
		return job.Result{}, err
	}
	if c.json {
		_ = display.JSON(c.stderr, api.Grant{
			Name: hold.Name(), Token: hold.Token(), Tokens: hold.Tokens(), Lease: hold.LeaseID(),
			ExpiresIn: api.Duration(time.Until(hold.HeldUntil())),
		})
	}
	flush(c.stderr) // what was said so far comes before the command's output
	result, err := command.Run(job.Options{
		Lock: &heldLock{hold: hold}, KillAfter: grace, Signals: signals,
		Env: []string{"RUBICON_LOCK=" + hold.Name(), "RUBICON_TOKEN=" + formatToken(hold.Token()), "RUBICON_TOKENS=" + string(tokens)},
	})
	return result, startFailure(err)
}

// stay keeps the lock for --hold-for. The command has done its work under the lock, so a loss now is only noted.
func stay(c *call, hold *rubicon.Hold, until time.Time, signals <-chan os.Signal) {
	if time.Until(until) <= 0 {
		return
	}
	if display.IsTerminal(c.stderr) {
		c.notef("keeping %s for another %s", display.Text(hold.Name()), display.Duration(time.Until(until)))
	}
	ctx, cancel := context.WithDeadline(hold.Context(), until)
	defer cancel()
	untilAsked(ctx, signals)
	if cause := context.Cause(hold.Context()); cause != nil {
		c.notef("the command has ended, but --hold-for was cut short: %v", cause)
	}
}

func unlock(hold *rubicon.Hold, limit time.Duration) error {
	ctx, cancel := context.WithTimeout(context.Background(), limit)
	defer cancel()
	return hold.Unlock(ctx)
}

func lossOf(hold *rubicon.Hold) error {
	why := fmt.Sprintf("%s could not be renewed in time", api.Quote(hold.Name()))
	if cause := context.Cause(hold.Context()); cause != nil {
		why = cause.Error()
	}
	return api.Errorf(api.CodeNotHeld, "%s; the command may not have finished", why)
}

// heldLock is a hold as a job sees it.
type heldLock struct {
	hold *rubicon.Hold
	// until never moves back, so that after a forced release the command still has its time between TERM and KILL.
	until time.Time
}

func (l *heldLock) Remaining() time.Duration {
	if until := l.hold.HeldUntil(); until.After(l.until) {
		l.until = until
	}
	// Only the wall clock runs on while the machine is suspended.
	return min(time.Until(l.until), time.Until(l.until.Round(0)))
}

func (l *heldLock) Lost() <-chan struct{} { return l.hold.Context().Done() }
