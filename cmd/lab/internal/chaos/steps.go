package chaos

import (
	"cmp"
	"fmt"
	"slices"
	"time"

	"github.com/anishathalye/porcupine"

	"rubicon/coord/api"
)

// script turns the calls on one group into steps of the model, each with the span of time in which it must fall.
// A call may be several steps: a wait joins its queues, and later holds or times out. An expiry is a step that no
// client takes, which may not fall before the lease's time is up.
type script struct {
	group  group
	calls  []*call // by Start
	claims map[string]*claim
	leases map[string]*lifetime
	never  time.Duration // later than every call
	steps  []porcupine.Operation
}

func stepsOf(h *history, g group) []porcupine.Operation {
	s := &script{group: g, claims: map[string]*claim{}, leases: lifetimes(h.Calls)}
	for _, c := range h.Calls {
		s.never = max(s.never, c.End+time.Millisecond)
		if len(c.Names) > 0 && s.side(c.Names[0]) >= 0 && c.Code != api.CodeUnavailable {
			s.calls = append(s.calls, c)
		}
	}
	slices.SortStableFunc(s.calls, func(a, b *call) int { return cmp.Compare(a.Start, b.Start) })
	s.findClaims()
	for _, c := range s.calls {
		s.addCall(c)
	}
	return s.steps
}

func (s *script) side(name string) int { return slices.Index(s.group[:], name) }

func (s *script) findClaims() {
	for _, c := range s.calls {
		if c.Kind != kindAcquire {
			continue
		}
		found := &claim{call: c}
		for i, name := range c.Names {
			if found.sides = append(found.sides, s.side(name)); c.ok() {
				found.tokens[s.side(name)] = c.Tokens[i]
			}
		}
		s.claims[c.Owner] = found
	}
	for _, c := range s.calls {
		for side, name := range s.group {
			for _, holder := range c.lock(name).Holders {
				if found := s.claims[holder.Owner]; found != nil && found.tokens[side] == 0 {
					found.tokens[side] = holder.Token
				}
			}
		}
	}
}

func (s *script) add(c *call, from, to time.Duration, text string, do change) {
	if from > to {
		from, text, do = to, text+" too early", func(state) []state { return nil }
	}
	s.steps = append(s.steps, porcupine.Operation{ClientId: c.Client, Call: int64(from), Return: int64(to), Input: &step{text, do}})
}

func (s *script) addCall(c *call) {
	side, own := s.side(c.Names[0]), s.claims[c.Owner]
	add := func(do change) { s.add(c, c.Start, c.End, c.String(), do) }
	// A repeat finds nothing left to release.
	agrees := func(released bool) bool { return released == c.Released || released && c.Repeated }
	switch c.Kind {
	case kindAcquire:
		s.addAcquire(own)
	case kindRelease, kindForce:
		add(func(before state) []state {
			after, released := before.withoutHolders(side, c.Tokens)
			// Without tokens it has a request id of its own, and every copy gets the same answer.
			if !agrees(released) || len(c.Tokens) == 0 && released != c.Released {
				return nil
			}
			return after.handOn()
		})
	case kindCancel:
		add(func(before state) []state {
			switch {
			case own == nil:
				return before.onlyIf(!c.Released)
			case !agrees(before.count(own, queue.holds) > 0):
				return nil
			}
			return before.without(own, own.sides...).handOn()
		})
	case kindUpdate:
		update := func(before state) []state { return before.update(own, side, c.Value) }
		if c.ok() {
			add(update)
			return
		}
		if c.Repeated {
			add(optional(update))
		}
		fallthrough
	case kindCheck, kindRenew:
		add(func(now state) []state { return now.onlyIf(now[side].holds(own) == c.ok()) })
	case kindShow, kindList:
		add(func(now state) []state {
			return now.onlyIf(!slices.ContainsFunc(c.Names, func(name string) bool {
				return !now[s.side(name)].matches(s.side(name), c.lock(name))
			}))
		})
	}
}

func (s *script) addAcquire(c *claim) {
	text, cancel := c.String(), s.cancelOf(c)
	if cancel != nil && cancel.End < c.Start {
		s.add(c.call, c.Start, c.End, text, func(now state) []state { return now.onlyIf(c.Code == api.CodeCancelled) })
		return
	}
	if c.Code == api.CodeLimitMismatch || c.Code == api.CodeBusy && c.Wait == 0 {
		s.add(c.call, c.Start, c.End, text, func(now state) []state { return now.onlyIf(now.refusal(c) == c.Code) })
		return
	}
	join, joinedBy := change(func(before state) []state { return before.join(c) }), c.End
	if cancel != nil {
		joinedBy = min(joinedBy, cancel.End)
	}
	switch {
	case c.Code == api.CodeUnknown:
		join, joinedBy = optional(join), s.never
	case c.Code == api.CodeLeaseGone && c.Lease != c.Owner, c.Code == api.CodeCancelled && cancel != nil && cancel.Start < c.End:
		join = optional(join)
	}
	s.add(c.call, c.Start, joinedBy, text, join)

	lacksName := func(now state) bool { return now.count(c, queue.holds)+now.count(c, queue.waits) < len(c.sides) }
	holdsAll := func(now state) bool { return now.count(c, queue.holds) == len(c.sides) }
	switch {
	case c.ok() && c.Wait > 0:
		s.add(c.call, c.Start, c.End, c.Owner+" holds", func(now state) []state { return now.onlyIf(holdsAll(now)) })
	case c.Code == api.CodeBusy:
		s.add(c.call, c.Start+c.Wait, c.End, c.Owner+" times out", func(before state) []state { return before.stopWaiting(c) })
	case c.Code == api.CodeCancelled:
		after := c.End + time.Nanosecond // so that it cannot fall before the joining
		s.add(c.call, after, after, c.Owner+" has lost a name", func(now state) []state { return now.onlyIf(lacksName(now)) })
	}
	if len(c.sides) > 1 && cancel != nil && (c.Code == api.CodeCancelled || c.Code == api.CodeLeaseGone) {
		// It lost a name before its caller was told of any grant, so a node may give up the other for it.
		s.add(c.call, c.Start, max(c.End, cancel.End), c.Owner+" may be withdrawn", optional(func(before state) []state {
			if !lacksName(before) {
				return nil
			}
			return before.without(c, c.sides...).handOn()
		}))
	}
	for _, side := range c.sides {
		s.addExpiry(c, side, joinedBy)
	}
}

func (s *script) cancelOf(c *claim) *call {
	if i := slices.IndexFunc(s.calls, func(other *call) bool { return other.Kind == kindCancel && other.Owner == c.Owner }); i >= 0 {
		return s.calls[i]
	}
	return nil
}

// addExpiry lets a claim end with its lease, unless it is known to have gone before the lease could end.
func (s *script) addExpiry(c *claim, side int, joinedBy time.Duration) {
	lease := s.leases[c.Lease]
	from, goneBy := lease.mayEnd(), min(s.never, s.missedAt(c, side, joinedBy), max(lease.reportedGone, c.Start))
	if c.Code == api.CodeUnknown {
		from = c.Start // a node undoes an acquire whose caller hung up and cannot come back
	}
	if from <= goneBy {
		s.add(c.call, from, goneBy, fmt.Sprintf("%s may expire on %s", c.Owner, s.group[side]), func(before state) []state {
			return before.without(c, side).handOn()
		})
	}
}

// missedAt is the end of the first read that began after a claim had joined and did not see it. The bound follows
// from the model, and only keeps the search short.
func (s *script) missedAt(c *claim, side int, joinedBy time.Duration) time.Duration {
	name, isOwn := s.group[side], func(seen api.Claim) bool { return seen.Owner == c.Owner }
	for _, read := range s.calls {
		if read.isRead() && read.Start > joinedBy && slices.Contains(read.Names, name) {
			if lock := read.lock(name); !slices.ContainsFunc(lock.Holders, isOwn) && !slices.ContainsFunc(lock.Waiters, isOwn) {
				return read.End
			}
		}
	}
	return s.never
}

func (c *call) String() string {
	text := fmt.Sprintf("%s %v", c.label(), c.Names)
	if c.Owner != "" {
		text += " by " + c.Owner
	}
	if len(c.Tokens) > 0 {
		text += fmt.Sprint(" tokens ", c.Tokens)
	}
	for _, lock := range c.Locks {
		text += "; " + describeLock(lock)
	}
	return text + ": " + c.outcome()
}

func describeLock(lock api.Lock) string {
	text := lock.Name + " has"
	for _, c := range slices.Concat(lock.Holders, lock.Waiters) {
		text += fmt.Sprintf(" %s(token %d, value %q)", c.Owner, c.Token, c.Value)
	}
	return text
}

// label is the kind of a call, with an acquire's variety.
func (c *call) label() string {
	if c.Kind != kindAcquire {
		return string(c.Kind)
	}
	verb, what := "try", "exclusive"
	if c.Wait > 0 {
		verb = "wait"
	}
	switch {
	case len(c.Names) > 1:
		what = "two names"
	case c.Limit > 0:
		what = "semaphore"
	case c.Shared:
		what = "shared"
	}
	return verb + " " + what
}

func (c *call) outcome() string {
	if c.ok() && !c.Released && (c.Kind == kindRelease || c.Kind == kindCancel || c.Kind == kindForce) {
		return "nothing_held"
	}
	return cmp.Or(string(c.Code), "ok")
}
