package chaos

import (
	"errors"
	"fmt"
	"math"
	"slices"

	"rubicon/coord/api"
)

// checkStreams checks each watch by itself, against the calls, and against the other watches.
func checkStreams(h *history) error {
	for i, s := range h.Streams {
		for j, change := range s.Changes {
			if (change.Type == api.WatchState && !change.Reset) != (j == 0) {
				return fmt.Errorf("watch %d: a state must come first, and after that only with reset; message %d is of type %s", i, j, change.Type)
			}
		}
	}
	var problems []error
	for _, name := range h.names() {
		var all []stretch
		for i, s := range h.Streams {
			stretches := stretchesOf(s.Changes, name)
			if err := checkStretches(stretches, name, h.Calls); err != nil {
				problems = append(problems, fmt.Errorf("watch %d on %s: %w", i, name, err))
			}
			all = append(all, stretches...)
		}
		if err := checkAgreement(all); err != nil {
			problems = append(problems, fmt.Errorf("watches on %s: %w", name, err))
		}
	}
	return errors.Join(problems...)
}

func checkStretches(stretches []stretch, name string, calls []*call) error {
	calls = slices.DeleteFunc(slices.Clone(calls), func(c *call) bool { return !slices.Contains(c.Names, name) })
	seen := map[eventKey]bool{}
	for i, s := range stretches {
		for _, e := range s.events {
			if seen[keyOf(e)] {
				return fmt.Errorf("%+v is repeated", keyOf(e))
			}
			seen[keyOf(e)] = true
			if !slices.ContainsFunc(calls, func(c *call) bool { return explains(c, e) }) {
				return fmt.Errorf("no call explains %+v", keyOf(e))
			}
		}
		states, err := s.replay()
		if err != nil {
			return err
		}
		first, last := i == 0, i == len(stretches)-1
		if err := s.checkComplete(name, calls, first, last); err != nil {
			return err
		}
		for _, c := range calls {
			if lock := describeLock(c.lock(name)); first && last && c.isRead() && !states[lock] {
				return fmt.Errorf("the events never lead to what was read at %v: %s", c.End, lock)
			}
		}
	}
	return nil
}

// eventKey is an event without what depends on the node. No two are alike, since owners and values are unique.
type eventKey struct {
	Kind         api.EventKind
	Reason       api.Reason
	Owner, Value string
	Token        uint64
}

func keyOf(e api.Event) eventKey { return eventKey{e.Kind, e.Reason, e.Owner, e.Value, e.Token} }

// explains reports whether a call may have led to an event.
func explains(c *call, e api.Event) bool {
	switch {
	case e.Kind == api.EventUpdated:
		return c.Kind == kindUpdate && c.Owner == e.Owner && c.Value == e.Value && (c.ok() || c.Repeated)
	case e.Reason == api.ReasonForced:
		return c.Kind == kindForce && (c.Released || c.Repeated) && (len(c.Tokens) == 0 || slices.Contains(c.Tokens, e.Token))
	case c.Owner != e.Owner:
		return false
	case e.Reason == api.ReasonReleased && c.Kind != kindAcquire:
		return c.Kind == kindRelease || c.Kind == kindCancel
	case e.Reason == api.ReasonReleased:
		return c.Code == api.CodeUnknown || c.Code == api.CodeCancelled
	case e.Reason == api.ReasonTimeout:
		return c.Kind == kindAcquire && c.Wait > 0 && !c.ok()
	}
	refused := c.Code == api.CodeUnavailable || c.Code == api.CodeLimitMismatch || c.Code == api.CodeBusy && c.Wait == 0
	return c.Kind == kindAcquire && !refused
}

// replay applies the events to the state, and returns the states on the way.
func (s stretch) replay() (map[string]bool, error) {
	lock := api.Lock{Name: s.state.Name, Holders: slices.Clone(s.state.Holders), Waiters: slices.Clone(s.state.Waiters)}
	states := map[string]bool{describeLock(lock): true}
	var lastToken uint64
	for _, e := range s.events {
		holder, waiter := slices.IndexFunc(lock.Holders, ownedBy(e.Owner)), slices.IndexFunc(lock.Waiters, ownedBy(e.Owner))
		isNext := waiter == 0 || len(lock.Waiters) == 0
		hasRoom := len(lock.Holders) == 0 ||
			e.Mode == api.Shared && lock.Holders[0].Mode == api.Shared && (e.Limit == 0 || len(lock.Holders) < e.Limit)
		switch {
		case e.Kind == api.EventQueued && holder < 0 && waiter < 0:
			lock.Waiters = append(lock.Waiters, e.Claim)
		case e.Kind == api.EventAcquired && holder < 0 && isNext && hasRoom && e.Token > lastToken:
			lock.Holders, lock.Waiters, lastToken = append(lock.Holders, e.Claim), lock.Waiters[waiter+1:], e.Token
		case e.Kind == api.EventUpdated && holder >= 0:
			lock.Holders[holder] = e.Claim
		case e.Kind == api.EventReleased && holder >= 0 && lock.Holders[holder].Value == e.Value:
			lock.Holders = slices.Delete(lock.Holders, holder, holder+1)
		case e.Kind == api.EventCancelled && waiter >= 0:
			lock.Waiters = slices.Delete(lock.Waiters, waiter, waiter+1)
		default:
			return nil, fmt.Errorf("%+v cannot follow when %s", keyOf(e), describeLock(lock))
		}
		states[describeLock(lock)] = true
	}
	return states, nil
}

// checkComplete looks for the grants and updates that clients were told of. Tokens say which fall into this stretch.
func (s stretch) checkComplete(name string, calls []*call, first, last bool) error {
	tokens := map[string]uint64{}
	var low, high uint64 = math.MaxUint64, 0
	for _, e := range s.events {
		if e.Kind == api.EventAcquired {
			tokens[e.Owner], low, high = e.Token, min(low, e.Token), e.Token
		}
	}
	if first {
		low = 0
	}
	if last {
		high = math.MaxUint64
	}
	for _, c := range calls {
		switch {
		case c.ok() && c.Kind == kindAcquire:
			if token := c.Tokens[slices.Index(c.Names, name)]; low <= token && token <= high && tokens[c.Owner] != token {
				return fmt.Errorf("there is no event for %v", c)
			}
		case c.ok() && c.Kind == kindUpdate && tokens[c.Owner] != 0 && (last || s.find(api.EventReleased, c.Owner) >= 0):
			if !slices.ContainsFunc(s.events, func(e api.Event) bool { return e.Kind == api.EventUpdated && e.Value == c.Value }) {
				return fmt.Errorf("there is no event for %v", c)
			}
		}
	}
	return nil
}

// checkAgreement demands that an event has the same successor in every stretch.
func checkAgreement(stretches []stretch) error {
	next := map[eventKey]eventKey{}
	for _, s := range stretches {
		for i := 1; i < len(s.events); i++ {
			before, after := keyOf(s.events[i-1]), keyOf(s.events[i])
			if other, known := next[before]; known && other != after {
				return fmt.Errorf("after %+v one has %+v, and another %+v", before, other, after)
			}
			next[before] = after
		}
	}
	return nil
}
