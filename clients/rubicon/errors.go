package rubicon

import (
	"errors"
	"fmt"

	"rubicon/coord/api"
)

// Error is a failure with a code and a message that says what to do. With [ErrBusy] it names some of the holders.
type Error = api.Error

// One for each code of an [Error]. Compare with [errors.Is].
var (
	ErrInvalid         error = api.Errorf(api.CodeInvalid, "the request is not valid")
	ErrTooLarge        error = api.Errorf(api.CodeTooLarge, "the request is too large")
	ErrTooMany         error = api.Errorf(api.CodeTooMany, "a limit has been reached")
	ErrUnauthenticated error = api.Errorf(api.CodeUnauthenticated, "the secret is missing or wrong")
	ErrForbidden       error = api.Errorf(api.CodeForbidden, "the secret does not permit this")
	ErrLeaseGone       error = api.Errorf(api.CodeLeaseGone, "the lease has ended")
	ErrNotFound        error = api.Errorf(api.CodeNotFound, "there is no such thing")
	ErrBusy            error = api.Errorf(api.CodeBusy, "the lock is taken")
	ErrNotHeld         error = api.Errorf(api.CodeNotHeld, "the lock is not held")
	ErrLimitMismatch   error = api.Errorf(api.CodeLimitMismatch, "the semaphore is in use with another limit")
	ErrConditionFailed error = api.Errorf(api.CodeConditionFailed, "a condition on a key does not hold")
	ErrCompacted       error = api.Errorf(api.CodeCompacted, "the revision is no longer kept")
	ErrCancelled       error = api.Errorf(api.CodeCancelled, "the request was withdrawn")
	ErrInternal        error = api.Errorf(api.CodeInternal, "the node failed")
	ErrUnavailable     error = api.Errorf(api.CodeUnavailable, "the request did not take effect")
	ErrUnknown         error = api.Errorf(api.CodeUnknown, "the request may have taken effect")
)

// Errors of the client's own.
var (
	// ErrClosed ends calls, watches and holds when their client is closed.
	ErrClosed = errors.New("the client is closed")
	// ErrUnlocked is the cause of a hold's context after [Hold.Unlock].
	ErrUnlocked = errors.New("the lock was unlocked")
	// ErrNoLeader is returned by [Election.Leader] while nobody leads.
	ErrNoLeader = errors.New("the election has no leader")
)

// LostError says that a hold or a lease ended against its owner's will. It matches [ErrNotHeld] for a hold, and
// [ErrLeaseGone] for a lease.
type LostError struct {
	Name   string // the lock; empty for a lease
	Lease  string
	Reason Reason // empty if the client only found it gone
}

func (e *LostError) Error() string {
	why := "the cluster no longer has it"
	switch e.Reason {
	case ReasonUnrenewed:
		why = "no renewal succeeded in time"
	case ReasonExpired:
		why = "it expired"
	case ReasonRevoked:
		why = "the lease was revoked"
	case ReasonForced:
		why = "it was released by force"
	case ReasonReleased:
		why = "someone released it with its token"
	}
	if e.Name == "" {
		return fmt.Sprintf("lost lease %s: %s", e.Lease, why)
	}
	return fmt.Sprintf("lost lock %q: %s", e.Name, why)
}

// Unwrap returns the loss as an [*Error].
func (e *LostError) Unwrap() error {
	if e.Name == "" {
		return &Error{Code: api.CodeLeaseGone, Message: e.Error()}
	}
	return &Error{Code: api.CodeNotHeld, Message: e.Error()}
}

// inDoubt adds to an interruption that its request may have taken effect.
func inDoubt(interruption error) error { return fmt.Errorf("%w; %w", interruption, ErrUnknown) }

// codeOf returns the code of err, or nothing if it has none.
func codeOf(err error) api.Code {
	if failure, ok := errors.AsType[*Error](err); ok {
		return failure.Code
	}
	return ""
}

// isOutage reports whether err speaks of the node and not of the request, so that another node may do better.
func isOutage(err error) bool {
	code := codeOf(err)
	return code == api.CodeUnavailable || code == api.CodeUnknown
}

// isRefusal reports whether err is a node's verdict on the request itself, which asking again would not change.
func isRefusal(err error) bool {
	code := codeOf(err)
	return code != "" && code != api.CodeTooMany && code != api.CodeInternal && !isOutage(err)
}
