package service

import (
	"errors"
	"fmt"
	"time"

	"rubicon/coord/api"
	"rubicon/coord/internal/machine"
	"rubicon/coord/internal/replica"
)

// Errors are made anew for each call, since callbacks own what they are given.

func errNoMajority() *api.Error {
	return api.Errorf(api.CodeUnavailable, "%v: try another node, or again shortly", replica.ErrUnavailable)
}

func errWaitLost() *api.Error {
	return api.Errorf(api.CodeUnknown, "this node lost the majority while the request waited: send it again, with the same request id, to another node")
}

func errLeaseGone() *api.Error {
	return api.Errorf(api.CodeLeaseGone, "the lease has ended, or never existed, and holds nothing: start again with a new one")
}

func errOtherArguments() *api.Error {
	return api.Errorf(api.CodeInvalid, "this request id was used with other arguments: repeat a call unchanged, and give each new call a new id")
}

func errNotHeld(name string, token uint64) *api.Error {
	return api.Errorf(api.CodeNotHeld, "%s is not held with token %d: stop using it, and acquire it again", api.Quote(name), token)
}

func hostError(err error) *api.Error {
	switch {
	case errors.Is(err, replica.ErrUnavailable):
		return errNoMajority()
	case errors.Is(err, replica.ErrOverloaded):
		return api.Errorf(api.CodeTooMany, "%v: slow down, and try again shortly", err)
	}
	return api.Errorf(api.CodeUnknown, "%v: send it again with the same request id", err)
}

// refusal explains a result that is not a success.
func (s *Service) refusal(result machine.Result) *api.Error {
	name := api.Quote(result.Name)
	switch result.Outcome {
	case machine.Busy, machine.Paused:
		return s.busy(result.Name)
	case machine.Cancelled:
		return api.Errorf(api.CodeCancelled, "the request for %s was cancelled or released: release its other names, if it has any, and acquire with a new request id", name)
	case machine.LimitMismatch:
		return s.limitMismatch(result.Name)
	case machine.TooManyWaiters:
		return api.Errorf(api.CodeTooMany, "%s has %d waiters, the most that a lock may have: try again later", name, api.MaxWaitersPerLock)
	case machine.TooManyHolders:
		return api.Errorf(api.CodeTooMany, "%s has %d holders, the most that a lock may have: try again later", name, api.MaxHoldersPerLock)
	case machine.OtherArguments:
		return errOtherArguments()
	case machine.LeaseTaken:
		return api.Errorf(api.CodeInvalid, "this lease belongs to the acquire that made it: to share a lease between locks, grant one first")
	case machine.OtherTenant:
		return api.Errorf(api.CodeForbidden, "the hold belongs to another tenant: only a forced release can end it")
	default:
		return api.Errorf(api.CodeInternal, "the operation had the unexpected outcome %d: please report this", result.Outcome)
	}
}

func (s *Service) busy(name string) *api.Error {
	holders, count := s.firstHolders(name), len(s.machine.Lock(name).Holders())
	var why string
	switch {
	case s.machine.Pause() > 0:
		left := max(s.grace.resumeAt-s.host.Now(), 0).Round(100 * time.Millisecond)
		why = fmt.Sprintf("cannot be granted for another %v, the grace period after a restore", left)
	case count == 0:
		why = "was busy when this request ended"
	case holders[0].Owner == "":
		why = fmt.Sprintf("is held with token %d", holders[0].Token)
	default:
		why = "is held by " + api.Quote(holders[0].Owner)
	}
	if count > 1 && s.machine.Pause() == 0 {
		why += fmt.Sprintf(" and %d more", count-1)
	}
	err := api.Errorf(api.CodeBusy, "%s %s: wait for it, or try again later as a new request", api.Quote(name), why)
	err.Holders = holders
	return err
}

func (s *Service) limitMismatch(name string) *api.Error {
	inUse := "with another limit"
	if limit, shared := s.machine.Lock(name).Limit(); shared && limit == 0 {
		inUse = "without a limit"
	} else if shared {
		inUse = fmt.Sprintf("with a limit of %d", limit)
	}
	return api.Errorf(api.CodeLimitMismatch, "%s is shared %s: ask for the same, or use another name", api.Quote(name), inUse)
}
