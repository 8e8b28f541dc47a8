package main

import (
	"context"
	"errors"
	"fmt"
	"io"
	"os"
	"strings"

	"rubicon/cmd/rubicon/internal/display"
	"rubicon/cmd/rubicon/internal/job"
	"rubicon/coord/api"
)

// Exit codes. Those from 64 to 77 follow sysexits.h, and the last two follow the shell.
const (
	exitFailure     = 1
	exitUsage       = 64
	exitUnavailable = 69
	exitBusy        = 75
	exitNotHeld     = 76
	exitForbidden   = 77
	exitCannotRun   = 126
	exitNotFound    = 127
)

// codeFailed is the code in JSON of a failure on this machine, such as a file that cannot be written.
const codeFailed api.Code = "failed"

// exitError sets the exit code. Without a cause, nothing is printed.
type exitError struct {
	code  int
	cause error
}

func (e exitError) Error() string { return fmt.Sprintf("exit code %d: %v", e.code, e.cause) }

// interrupted is the cause with which a signal cancels a command.
type interrupted struct{ signal os.Signal }

func (i interrupted) Error() string { return "interrupted by signal: " + i.signal.String() }

// usageError is a mistake in the command line.
type usageError struct{ message string }

func (u usageError) Error() string { return u.message }

func usagef(format string, args ...any) error { return usageError{fmt.Sprintf(format, args...)} }

// report prints an error, and returns the exit code for it.
func report(stderr io.Writer, err error, command string, asJSON bool) int {
	var chosen exitError
	var signal interrupted
	switch {
	case err == nil:
		return 0
	case errors.As(err, &signal):
		return job.SignalCode(signal.signal)
	case errors.As(err, &chosen):
		report(stderr, chosen.cause, command, asJSON)
		return chosen.code
	}
	failure := classify(err)
	if asJSON {
		_ = display.JSON(stderr, api.ErrorBody{Error: failure})
		return exitCode(failure.Code)
	}
	fmt.Fprintln(stderr, "rubicon:", display.Message(failure.Message))
	if errors.As(err, new(usageError)) {
		fmt.Fprintf(stderr, "See '%s --help'.\n", command)
	}
	return exitCode(failure.Code)
}

func classify(err error) *api.Error {
	var known *api.Error
	switch {
	case errors.As(err, new(usageError)):
		return &api.Error{Code: api.CodeInvalid, Message: err.Error()}
	case errors.Is(err, context.DeadlineExceeded) && errors.As(err, &known):
		return api.Errorf(known.Code, "no answer within --timeout, so the request may or may not have taken effect: look before you repeat it")
	case errors.As(err, &known):
		message := strings.Replace(err.Error(), known.Error(), known.Message, 1)
		return &api.Error{Code: known.Code, Message: message, Holders: known.Holders}
	case errors.Is(err, context.DeadlineExceeded):
		return api.Errorf(api.CodeUnavailable, "no answer within --timeout: check --endpoints and 'rubicon status'")
	}
	return &api.Error{Code: codeFailed, Message: err.Error()}
}

func exitCode(code api.Code) int {
	switch code {
	case codeFailed, api.CodeConditionFailed:
		return exitFailure
	case api.CodeInvalid, api.CodeTooLarge, api.CodeLimitMismatch, api.CodeNotFound, api.CodeCompacted:
		return exitUsage
	case api.CodeBusy:
		return exitBusy
	case api.CodeNotHeld, api.CodeLeaseGone, api.CodeCancelled:
		return exitNotHeld
	case api.CodeUnauthenticated, api.CodeForbidden:
		return exitForbidden
	}
	return exitUnavailable
}
