package locking

import (
	"fmt"
	"time"

	"rubicon/coord/api"
	"rubicon/coord/internal/locking/lockops"
	"rubicon/coord/internal/proposer"
)

func errNotHeld(name string, token uint64) *api.Error {
	return api.Errorf(api.CodeNotHeld, "%s is not held with token %d: stop using it, and acquire it again", api.Quote(name), token)
}

// refusal explains a result that is not a success.
func (s *base) refusal(result lockops.Result) *api.Error {
	name := api.Quote(result.Name)
	switch result.Outcome {
	case lockops.Busy, lockops.Paused:
		return s.busy(result.Name)
	case lockops.Cancelled:
		return api.Errorf(api.CodeCancelled, "the request for %s was cancelled or released: release its other names, if it has any, and acquire with a new request id", name)
	case lockops.LimitMismatch:
		return s.limitMismatch(result.Name)
	case lockops.TooManyWaiters:
		return api.Errorf(api.CodeTooMany, "%s has %d waiters, the most that a lock may have: try again later", name, api.MaxWaitersPerLock)
	case lockops.TooManyHolders:
		return api.Errorf(api.CodeTooMany, "%s has %d holders, the most that a lock may have: try again later", name, api.MaxHoldersPerLock)
	case lockops.LeaseTaken:
		return api.Errorf(api.CodeInvalid, "this lease belongs to the acquire that made it: to share a lease between locks, grant one first")
	case lockops.OtherTenant:
		return api.Errorf(api.CodeForbidden, "the hold belongs to another tenant: only a forced release can end it")
	}
	return proposer.Refusal(result.Outcome)
}

func (s *base) busy(name string) *api.Error {
	holders, count := s.firstHolders(name), len(s.state.Lock(name).Holders())
	var why string
	switch {
	case s.state.Pause() > 0:
		left := max(s.grace.resumeAt-s.node.Now(), 0).Round(100 * time.Millisecond)
		why = fmt.Sprintf("cannot be granted for another %v, the grace period after a restore", left)
	case count == 0:
		why = "was busy when this request ended"
	case holders[0].Owner == "":
		why = fmt.Sprintf("is held with token %d", holders[0].Token)
	default:
		why = "is held by " + api.Quote(holders[0].Owner)
	}
	if count > 1 && s.state.Pause() == 0 {
		why += fmt.Sprintf(" and %d more", count-1)
	}
	err := api.Errorf(api.CodeBusy, "%s %s: wait for it, or try again later as a new request", api.Quote(name), why)
	err.Holders = holders
	return err
}

func (s *base) limitMismatch(name string) *api.Error {
	inUse := "with another limit"
	if limit, shared := s.state.Lock(name).Limit(); shared && limit == 0 {
		inUse = "without a limit"
	} else if shared {
		inUse = fmt.Sprintf("with a limit of %d", limit)
	}
	return api.Errorf(api.CodeLimitMismatch, "%s is shared %s: ask for the same, or use another name", api.Quote(name), inUse)
}
