// Rubicon is the server and the command line of the Rubicon lock service. See docs/cli.md.
package main

import (
	"context"
	"errors"
	"io"
	"os"
	"os/signal"
	"slices"
	"syscall"

	"github.com/urfave/cli/v2"

	"rubicon/cmd/rubicon/internal/argv"
	"rubicon/cmd/rubicon/internal/job"
)

func main() {
	given := parse(os.Args[1:])
	ctx := cancelOnSignal(given.runsNodes())
	stdout, stderr := outputs(given)
	code := execute(ctx, given, stdout, stderr)
	flush(stdout)
	flush(stderr)
	if code == job.SignalCode(syscall.SIGINT) && errors.Is(context.Cause(ctx), interrupted{syscall.SIGINT}) {
		job.PassOnInterrupt(false)
	}
	os.Exit(code)
}

// cancelOnSignal returns a context that the first signal to end the process cancels, so that commands can clean up.
func cancelOnSignal(outlastHangup bool) context.Context {
	ctx, cancel := context.WithCancelCause(context.Background())
	signals := make(chan os.Signal, 1)
	signal.Notify(signals, syscall.SIGINT, syscall.SIGTERM)
	if outlastHangup {
		signal.Notify(make(chan os.Signal, 1), syscall.SIGHUP)
	} else if !signal.Ignored(syscall.SIGHUP) {
		signal.Notify(signals, syscall.SIGHUP)
	}
	go func() { cancel(interrupted{<-signals}) }()
	return ctx
}

func newApp() *cli.App {
	return &cli.App{
		Name:  "rubicon",
		Usage: "locks, leases and keys without a leader",
		Flags: globalFlags(),
		Commands: slices.Concat(
			inCategory("Locks", runCommand(), acquireCommand(), releaseCommand(), renewCommand(), checkCommand(),
				updateCommand(), showCommand(), lsCommand(), watchCommand(), leaseCommand()),
			inCategory(keysCategory, keyCommand(), registerCommand(), barrierCommand()),
			inCategory("Cluster", devCommand(), serveCommand(), statusCommand(), memberCommand(), snapshotCommand(),
				keygenCommand()),
			inCategory("Other", completionCommand(), versionCommand(), completeCommand()),
		),
		// The library's help would take a lock called "help" for a cry for it, and its handler would exit in mid-call.
		HideHelp:       true,
		ExitErrHandler: func(*cli.Context, error) {},
		OnUsageError:   onUsageError,
	}
}

func inCategory(category string, commands ...*cli.Command) []*cli.Command {
	for _, command := range commands {
		command.Category, command.HideHelp, command.OnUsageError = category, true, onUsageError
		inCategory("Commands", command.Subcommands...)
	}
	return commands
}

func onUsageError(_ *cli.Context, err error, _ bool) error { return usagef("%v", err) }

// parsed is a command line, as far as it could be read.
type parsed struct {
	args []string
	app  *cli.App
	line *argv.Line
	err  error
}

func parse(args []string) parsed {
	app := newApp()
	line, err := argv.Parse(app, args)
	return parsed{args, app, line, err}
}

func (p parsed) runs(command string) bool {
	return p.err == nil && !p.line.Help && p.line.Name() == "rubicon "+command
}

func (p parsed) runsNodes() bool { return p.runs("serve") || p.runs("dev") }

// wantsJSON also works for a line that could not be read.
func (p parsed) wantsJSON() bool {
	flags, _ := argv.Cut(p.args)
	return slices.Contains(flags, "--json") || slices.Contains(flags, "--json=true")
}

// execute carries out a command line and returns the exit code.
func execute(ctx context.Context, given parsed, stdout, stderr io.Writer) int {
	app, line, err := given.app, given.line, given.err
	app.Writer, app.ErrWriter = stdout, stderr
	switch {
	case err != nil:
		err = usagef("%v", err)
	case line.Help:
		printHelp(stdout, app, line)
	case len(line.Subcommands()) > 0:
		printHelp(stderr, app, line)
		return exitUsage
	case line.Gives("space") && !usesSpace(line):
		err = usagef("--space is for key, register and barrier: nothing else is in a space")
	default:
		err = app.RunContext(context.WithValue(ctx, lineKey{}, line), line.Ordered())
	}
	if errors.Is(err, context.Canceled) && ctx.Err() != nil {
		err = context.Cause(ctx)
	}
	return report(stderr, err, line.Name(), given.wantsJSON())
}
