package chaos

import (
	"slices"
	"testing"

	"rubicon/clients/rubicon"
	"rubicon/coord/api"
)

func TestWatchesHaveNoGapAndNoRepeat(t *testing.T) {
	calls := []*call{
		granted(0, "x", 5), granted(10, "y", 6).waitingUntil(45), shown(20, seen("x", 5), seen("y", 0)), released(40, "x", 5),
		onHold(50, kindUpdate, "y", 6).with(func(c *call) { c.Value = "v" }), released(60, "y", 6),
		granted(70, "z", 7), released(80, "z", 7), granted(90, "probe", 8),
	}
	event := func(kind api.EventKind, reason api.Reason, owner string, token uint64, value string) api.Event {
		return api.Event{Name: "a", Kind: kind, Reason: reason, Claim: api.Claim{Owner: owner, Token: token, Value: value}}
	}
	all := []api.Event{
		event(api.EventAcquired, "", "x", 5, ""),
		event(api.EventQueued, "", "y", 0, ""),
		event(api.EventReleased, api.ReasonReleased, "x", 5, ""),
		event(api.EventAcquired, "", "y", 6, ""),
		event(api.EventUpdated, "", "y", 6, "v"),
		event(api.EventReleased, api.ReasonReleased, "y", 6, "v"),
		event(api.EventAcquired, "", "z", 7, ""),
		event(api.EventReleased, api.ReasonReleased, "z", 7, ""),
		event(api.EventAcquired, "", "probe", 8, ""),
	}
	watch := func(events ...[]api.Event) *stream {
		return &stream{Changes: []rubicon.Change{{Type: api.WatchState}, {Type: api.WatchEvents, Events: slices.Concat(events...)}}}
	}
	resumed := func(reset bool, events []api.Event) *stream {
		s := watch(all[:2])
		state := rubicon.Change{Type: api.WatchState, Reset: reset, Locks: shown(0, seen("y", 6)).Locks}
		s.Changes = append(s.Changes, state, rubicon.Change{Type: api.WatchEvents, Events: events})
		return s
	}
	withReason := func(reason api.Reason) *stream {
		return watch(all[:2], []api.Event{event(api.EventReleased, reason, "x", 5, "")}, all[3:])
	}
	check := func(streams ...*stream) error {
		h := historyOf(calls...)
		h.Streams = streams
		return h.check()
	}

	if err := check(watch(all), resumed(true, all[4:])); err != nil {
		t.Fatal(err)
	}
	for i := range all {
		if check(watch(all[:i], all[i+1:])) == nil {
			t.Errorf("a watch without event %d passes", i)
		}
		wantProblem(t, check(watch(all[:i+1], all[i:])), "repeated")
		if i > 0 && check(watch(all[:i-1], all[i:i+1], all[i-1:i], all[i+1:])) == nil {
			t.Errorf("a watch with event %d too early passes", i)
		}
	}
	wantProblem(t, check(watch(all[:6], all[8:])), "no event for")
	wantProblem(t, check(resumed(false, all[4:])), "only with reset")
	wantProblem(t, check(resumed(true, all[5:])), "cannot follow")
	wantProblem(t, check(withReason(api.ReasonForced)), "no call explains")
	wantProblem(t, check(watch(all), withReason(api.ReasonExpired)), "and another")
}
