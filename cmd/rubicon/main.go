// Rubicon is the server and the command line of the Rubicon lock service. See docs/cli.md.
package main

import (
	"context"
	"errors"
	"io"
	"os"
	"os/signal"
	"runtime"
	"slices"
	"syscall"

	"github.com/urfave/cli/v2"

	"rubicon/cmd/rubicon/internal/argv"
	"rubicon/cmd/rubicon/internal/job"
)

// init keeps main on the first thread, which slackenTimers needs.
func init() { runtime.LockOSThread() }

func main() {
	given := parse(os.Args[1:])
	if given.err == nil && given.line.Name() == "rubicon serve" {
		slackenTimers() // before signals are caught, or one could be lost
	}
	runtime.UnlockOSThread()
	ctx := cancelOnSignal()
	code := execute(ctx, given, os.Stdout, os.Stderr)
	if code == job.SignalCode(syscall.SIGINT) && errors.Is(context.Cause(ctx), interrupted{syscall.SIGINT}) {
		job.PassOnInterrupt(false)
	}
	os.Exit(code)
}

// cancelOnSignal returns a context that the first signal to end the process cancels, so that commands can clean up.
func cancelOnSignal() context.Context {
	ctx, cancel := context.WithCancelCause(context.Background())
	signals := make(chan os.Signal, 1)
	signal.Notify(signals, syscall.SIGINT, syscall.SIGTERM)
	if !signal.Ignored(syscall.SIGHUP) {
		signal.Notify(signals, syscall.SIGHUP)
	}
	go func() { cancel(interrupted{<-signals}) }()
	return ctx
}

func newApp() *cli.App {
	return &cli.App{
		Name:  "rubicon",
		Usage: "distributed locks without a leader",
		Flags: globalFlags(),
		Commands: slices.Concat(
			inCategory("Locks", runCommand(), acquireCommand(), releaseCommand(), renewCommand(), checkCommand(),
				updateCommand(), showCommand(), lsCommand(), watchCommand(), leaseCommand()),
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
	default:
		err = app.RunContext(context.WithValue(ctx, lineKey{}, line), line.Ordered())
	}
	if errors.Is(err, context.Canceled) && ctx.Err() != nil {
		err = context.Cause(ctx)
	}
	// A line that could not be read may still have asked for JSON.
	flags, _ := argv.Cut(given.args)
	return report(stderr, err, line.Name(), slices.Contains(flags, "--json") || slices.Contains(flags, "--json=true"))
}
