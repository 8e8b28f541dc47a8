package keycheck

import (
	"cmp"
	"fmt"
	"maps"
	"slices"
	"time"

	"github.com/anishathalye/porcupine"

	"rubicon/coord/api"
)

// checkLimit bounds porcupine's search. It takes milliseconds, since most answers name their revision.
const checkLimit = time.Minute

// step is the input of a porcupine operation. The state is a revision of the log: every step that writes must make
// just the log's next one, so the log's keys at a revision are also the model's.
type step struct {
	text func() string
	do   func(revision int64) (next int64, legal bool)
}

// cause is something that may have made one revision without anyone being told: a call with an unknown outcome, or
// the end of a lease.
type cause struct {
	from   time.Duration
	events func(revision int64) []api.KeyEvent // if it happens at this revision
	made   int64
}

// script turns a history into porcupine's operations.
type script struct {
	log    *log
	steps  []porcupine.Operation
	causes []*cause
	// deadlines are when each revision had certainly been made.
	deadlines map[int64]time.Duration
}

func (s *script) add(from, to time.Duration, do step) {
	s.steps = append(s.steps, porcupine.Operation{Call: int64(from), Return: int64(to), Input: &do})
}

func (h *History) checkOrder(l *log) error {
	s, leases := &script{log: l, deadlines: map[int64]time.Duration{}}, h.lifetimes()
	claimed := map[int64]bool{}
	for _, c := range h.Calls {
		s.addCall(c, leases[c.Lease])
		if c.wrote() {
			claimed[c.Answer.Revision] = true
		}
	}
	for _, id := range slices.Sorted(maps.Keys(leases)) {
		s.addEnd(leases[id])
	}
	s.findDeadlines(h.Calls)
	if err := s.addUnclaimed(claimed); err != nil {
		return err
	}
	return s.check()
}

func (s *script) addCall(c *Call, lease *lifetime) {
	run := func(revision int64) (api.Txn, []api.KeyEvent) {
		return execute(s.log.at(revision).keys, revision, c.Request, c.Answer.Succeeded || c.uncertain())
	}
	switch onKeys := slices.Contains([]Kind{Put, Delete, Add, Get, List, Txn}, c.Kind); {
	case c.reportsGone():
		s.add(c.Start, c.End, step{
			func() string { return "a lease that is reported gone while it has keys: " + c.String() },
			func(revision int64) (int64, bool) { return revision, len(lease.holds(s.log.at(revision).keys)) == 0 },
		})
	case !onKeys || c.Code == api.CodeUnavailable:
	case c.uncertain():
		s.causes = append(s.causes, &cause{from: c.Start, events: func(revision int64) []api.KeyEvent {
			_, events := run(revision)
			return events
		}})
	default:
		s.add(c.Start, c.End, step{c.String, func(revision int64) (int64, bool) {
			want, events := run(revision)
			next := want.Revision
			return next, c.agrees(want) && (next == revision || s.log.has(next) && slices.Equal(events, s.log.at(next).events))
		}})
	}
}

// uncertain reports whether a call on keys may have had an effect that nobody was told of. A repeat is refused as
// compacted if what it read the first time is gone.
func (c *Call) uncertain() bool {
	return c.Code == api.CodeUnknown || c.Code == api.CodeCompacted && c.Kind == Txn
}

func (s *script) addEnd(lease *lifetime) {
	s.causes = append(s.causes, &cause{from: lease.mayEnd(), events: func(revision int64) (events []api.KeyEvent) {
		for _, entry := range lease.holds(s.log.at(revision).keys) {
			events = append(events, deletion(entry.Key, revision+1))
		}
		return events
	}})
}

func (s *script) findDeadlines(calls []*Call) {
	told := map[int64]time.Duration{}
	for _, c := range calls {
		told[c.Answer.Revision] = min(cmp.Or(told[c.Answer.Revision], never), c.End)
	}
	deadline := never
	for number := s.log.last; number > s.log.first; number-- {
		deadline = min(deadline, s.log.at(number).seenAt, cmp.Or(told[number], never))
		s.deadlines[number] = deadline
	}
}

// addUnclaimed gives each revision that no answer claims a cause of its own, or finds that it is about other keys.
func (s *script) addUnclaimed(claimed map[int64]bool) error {
	made := func(number int64, from time.Duration) {
		s.add(from, s.deadlines[number], step{
			func() string { return fmt.Sprintf("revision %d, %s", number, text(s.log.at(number).events)) },
			func(revision int64) (int64, bool) { return number, revision == number-1 },
		})
	}
	for number := s.log.first + 1; number <= s.log.last; number++ {
		switch events := s.log.at(number).events; {
		case claimed[number]:
		case len(events) == 0:
			made(number, 0)
		case !s.explain(number, map[*cause]bool{}):
			return fmt.Errorf("no call and no lease's end made revision %d, by %v: %s", number, s.deadlines[number], text(events))
		}
	}
	for _, c := range s.causes {
		if c.made != 0 {
			made(c.made, c.from)
		}
	}
	return nil
}

// explain matches a revision with a cause. It takes one from another revision if that can be given a different one.
func (s *script) explain(number int64, tried map[*cause]bool) bool {
	for _, c := range s.causes {
		if tried[c] || c.from > s.deadlines[number] || !slices.Equal(c.events(number-1), s.log.at(number).events) {
			continue
		}
		tried[c] = true
		if c.made == 0 || s.explain(c.made, tried) {
			c.made = number
			return true
		}
	}
	return false
}

func (s *script) check() error {
	model := porcupine.Model{
		Init: func() any { return s.log.first },
		Step: func(state, input, _ any) (bool, any) {
			next, legal := input.(*step).do(state.(int64))
			return legal, next
		},
	}
	switch porcupine.CheckOperationsTimeout(model, s.steps, checkLimit) {
	case porcupine.Ok:
		return nil
	case porcupine.Illegal:
		_, info := porcupine.CheckOperationsVerbose(model, s.steps, checkLimit)
		misfit := FirstMisfit(s.steps, info)
		return fmt.Errorf("the calls are not linearizable: nothing explains, from %v to %v, %s",
			time.Duration(misfit.Call), time.Duration(misfit.Return), misfit.Input.(*step).text())
	default:
		return fmt.Errorf("%d steps could not be checked in %v", len(s.steps), checkLimit)
	}
}

// FirstMisfit is the operation that the longest legal order could not get past. Inputs must be distinct pointers.
func FirstMisfit(steps []porcupine.Operation, info porcupine.LinearizationInfo) porcupine.Operation {
	placed := map[any]bool{}
	if orders := info.PartialLinearizationsOperations()[0]; len(orders) > 0 {
		for _, op := range slices.MaxFunc(orders, func(a, b []porcupine.Operation) int { return len(a) - len(b) }) {
			placed[op.Input] = true
		}
	}
	left := slices.DeleteFunc(slices.Clone(steps), func(op porcupine.Operation) bool { return placed[op.Input] })
	return slices.MinFunc(left, func(a, b porcupine.Operation) int { return cmp.Compare(a.Return, b.Return) })
}
