// Package job runs a command for as long as a lock is certain. It gives the command the terminal, passes signals on,
// and ends the command's whole process group before the lock can pass to anyone else.
//
// It writes nothing: a full pipe or a paused terminal must never delay a kill.
package job

import (
	"errors"
	"fmt"
	"io/fs"
	"os"
	"os/exec"
	"syscall"
	"time"
)

const (
	// recheck bounds every sleep, because timers stand still while the machine is suspended.
	recheck = 250 * time.Millisecond
	// lingerPoll is how often a group that outlived its leader is looked at.
	lingerPoll = 10 * time.Millisecond
)

// Lock is what a job runs under.
type Lock interface {
	// Remaining is how much longer the lock is certain to last without a renewal, less the time that a KILL takes.
	Remaining() time.Duration
	// Lost is closed once the lock is gone or in doubt.
	Lost() <-chan struct{}
}

// Command is a program with its arguments, the first of which is its name.
type Command struct {
	path string
	args []string
}

// errNoInterpreter stands for "no such file" about a command that is there.
var errNoInterpreter = errors.New("its interpreter is missing: check its #! line, and that its lines do not end in CRLF, as on Windows")

// StartError says that a command could not be run.
type StartError struct {
	Name string
	Err  error
}

func (e *StartError) Error() string {
	switch {
	case e.NotFound():
		return e.Name + ": command not found"
	case errors.Is(e.Err, syscall.ENOEXEC):
		return e.Name + ": not a program; if it is a script, begin it with #!/bin/sh"
	}
	cause := e.Err
	for errors.Unwrap(cause) != nil {
		cause = errors.Unwrap(cause)
	}
	return fmt.Sprintf("%s: cannot run it: %v", e.Name, cause)
}

// NotFound tells a missing command from one that is there and cannot run.
func (e *StartError) NotFound() bool {
	return errors.Is(e.Err, exec.ErrNotFound) || errors.Is(e.Err, fs.ErrNotExist)
}

// Find looks the command up as a shell would, so that a mistake shows before any wait for a lock.
func Find(args []string) (Command, error) {
	path, err := exec.LookPath(args[0])
	if err != nil && !errors.Is(err, exec.ErrDot) {
		return Command{}, &StartError{Name: args[0], Err: err}
	}
	return Command{path: path, args: args}, nil
}

// Options say how a command is run.
type Options struct {
	Lock Lock
	// KillAfter is the time from TERM to KILL. TERM comes early enough to fit it in.
	KillAfter time.Duration
	// Env is added to the environment, replacing variables of the same names.
	Env []string
	// Signals comes from Catch.
	Signals chan os.Signal
}

// Result says how a command ended.
type Result struct {
	// Code is the exit code, or 128 plus the signal that ended the command.
	Code int
	// LockLost is true if the command was stopped, or never started, because the lock was in doubt.
	LockLost bool
	// Signal is the signal that ended the command, if one did.
	Signal os.Signal
	// Asked is true if this process passed on a signal that asked the command to end.
	Asked bool
	// Typed is true if a key such as Ctrl-C ended the command, unseen by this process and its neighbours.
	Typed bool
}

// Run runs the command to its end. The error is a *StartError.
func (c Command) Run(options Options) (Result, error) {
	if options.untilTerm() <= 0 {
		return Result{LockLost: true}, nil
	}
	cmd := &exec.Cmd{
		Path: c.path, Args: c.args, Env: append(os.Environ(), options.Env...),
		Stdin: os.Stdin, Stdout: os.Stdout, Stderr: os.Stderr,
	}
	running, err := start(cmd, options.Signals)
	if err != nil {
		if _, statErr := os.Stat(c.path); statErr == nil && errors.Is(err, fs.ErrNotExist) {
			err = errNoInterpreter
		}
		return Result{}, &StartError{Name: c.args[0], Err: err}
	}
	defer running.close()
	return supervise(running, options), nil
}

// untilTerm is how long the command may run undisturbed.
func (o Options) untilTerm() time.Duration {
	select {
	case <-o.Lock.Lost():
		return 0
	default:
		return o.Lock.Remaining() - o.KillAfter
	}
}

func supervise(running *group, options Options) Result {
	asked := false
	for {
		select {
		case result := <-running.ended:
			result.Asked = asked
			return result
		case cause := <-running.stopped:
			running.onStop(cause)
		case signal := <-options.Signals:
			// A suspended command must not be woken under a lock that ran out meanwhile.
			if options.untilTerm() > 0 {
				running.onSignal(signal)
				asked = asked || Ends(signal)
			}
		case <-options.Lock.Lost():
		case <-time.After(min(options.untilTerm(), recheck)):
		}
		if options.untilTerm() <= 0 {
			return evict(running, min(options.KillAfter, options.Lock.Remaining()))
		}
	}
}

// evict ends the whole group within grace, also the members that outlive the command itself.
func evict(running *group, grace time.Duration) Result {
	deadline := time.Now().Add(grace)
	if grace > 0 {
		running.terminate()
	}
	for running.alive() {
		left := time.Until(deadline)
		if left <= 0 {
			running.kill()
			break
		}
		time.Sleep(min(left, lingerPoll))
	}
	result := <-running.ended
	result.LockLost = true
	return result
}

// Ends reports whether a signal from Catch asks a process to end.
func Ends(signal os.Signal) bool {
	switch signal {
	case syscall.SIGINT, syscall.SIGTERM, syscall.SIGHUP, syscall.SIGQUIT:
		return true
	}
	return false
}

// SignalCode is the exit code that shells give to a process that the signal ended.
func SignalCode(signal os.Signal) int {
	number, _ := signal.(syscall.Signal)
	return 128 + int(number)
}
