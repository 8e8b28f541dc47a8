package keycheck

import (
	"errors"
	"fmt"
	"maps"
	"slices"
	"strings"
	"time"

	"rubicon/coord/api"
)

// revision is one step of the space, as the witness saw it. It has only the history's own keys.
type revision struct {
	events []api.KeyEvent
	keys   keys // afterwards
	seenAt time.Duration
}

// log is every revision from first to last. The first has no events.
type log struct {
	first, last int64
	revisions   []revision
}

func (l *log) at(number int64) revision { return l.revisions[number-l.first] }
func (l *log) has(number int64) bool    { return l.first <= number && number <= l.last }

func within(prefix string, events []api.KeyEvent) []api.KeyEvent {
	return slices.DeleteFunc(sorted(events), func(e api.KeyEvent) bool { return !strings.HasPrefix(e.Key, prefix) })
}

func (h *History) readLog() (*log, error) {
	if len(h.Watches) == 0 || len(h.Watches[0].Messages) == 0 {
		return nil, errors.New("the witness saw nothing")
	}
	messages := h.Watches[0].Messages
	l := &log{first: messages[0].Revision, last: messages[0].Revision, revisions: []revision{{keys: keys{}}}}
	for _, m := range messages[1:] {
		if m.Type == api.WatchState {
			return nil, fmt.Errorf("the witness was reset at revision %d, although nothing after it was compacted", l.last)
		}
		for rest := m.Events; len(rest) > 0; {
			number, count := rest[0].ModRevision, 1
			if number != l.last+1 {
				return nil, fmt.Errorf("a watch skips, repeats or splits a revision: the witness got %d after %d", number, l.last)
			}
			for count < len(rest) && rest[count].ModRevision == number {
				count++
			}
			next := revision{events: within(h.Prefix, rest[:count]), keys: maps.Clone(l.at(l.last).keys), seenAt: m.At}
			for _, e := range next.events {
				next.keys.apply(e)
			}
			l.revisions, l.last, rest = append(l.revisions, next), number, rest[count:]
		}
	}
	return l, nil
}

// checkWatch compares a watch with the log, as far as that goes.
func (h *History) checkWatch(l *log, w *Watch) error {
	var position int64
	for i, m := range w.Messages {
		if m.Revision > l.last {
			break
		}
		if problem := h.judgeMessage(l, w.Prefix, position, m); problem != "" {
			return fmt.Errorf("a watch %s: message %d to %s, after revision %d, is %s", problem, i, w.Client, position, text(m))
		}
		position = max(position, m.Revision)
	}
	return nil
}

func (h *History) judgeMessage(l *log, prefix string, position int64, m Message) (problem string) {
	if m.Type == api.WatchState {
		own := slices.DeleteFunc(slices.Clone(m.Keys), func(e api.KeyEntry) bool { return !strings.HasPrefix(e.Key, h.Prefix) })
		switch {
		case m.Revision < position:
			return "goes back"
		case position > 0 && h.mayBeCompacted(m.At) <= position && position >= l.first:
			return "is reset without a compaction"
		case !slices.EqualFunc(own, l.at(max(m.Revision, l.first)).keys.under(prefix), sameEntry):
			return "has a wrong state"
		}
		return ""
	}
	var want []api.KeyEvent
	for number := max(position, l.first) + 1; number <= m.Revision; number++ {
		want = append(want, within(prefix, l.at(number).events)...)
	}
	switch {
	case position == 0:
		return "begins without a state"
	case !slices.IsSortedFunc(m.Events, func(a, b api.KeyEvent) int { return int(a.ModRevision - b.ModRevision) }):
		return "is out of order"
	case !slices.Equal(within(h.Prefix, m.Events), want):
		return "skips, repeats or splits a revision"
	}
	return ""
}

// mayBeCompacted is the highest revision that anyone had asked to compact at by then.
func (h *History) mayBeCompacted(by time.Duration) (revision int64) {
	for _, c := range h.Calls {
		if c.Kind == Compact && c.Start <= by {
			revision = max(revision, c.Revision)
		}
	}
	return revision
}

// checkPast judges the reads of earlier revisions.
func (h *History) checkPast(l *log) error {
	for _, c := range h.Calls {
		if c.Kind != ListPast && c.Kind != ListStale {
			continue
		}
		get := c.Op().Get
		number := get.Revision
		if c.Kind == ListStale {
			number = max(c.Answer.Revision, l.first)
		}
		compactedIt := func(other *Call) bool {
			return other.Kind == Compact && other.Code == "" && other.End < c.Start && other.Revision > number
		}
		switch {
		case c.Code == api.CodeCompacted && h.mayBeCompacted(c.End) <= number:
			return fmt.Errorf("a revision that nobody compacted is gone: %v", c)
		case c.Code != "":
		case c.Kind == ListPast && slices.ContainsFunc(h.Calls, compactedIt):
			return fmt.Errorf("a compacted revision is still read: %v", c)
		case !l.has(number) || !slices.EqualFunc(c.Answer.Results[0].Keys, l.at(number).keys.under(get.Prefix), sameEntry):
			return fmt.Errorf("a read differs from what revision %d was: %v", number, c)
		}
	}
	return nil
}

// checkCounter finds a guarded write that did not build on the one before.
func (h *History) checkCounter(l *log) error {
	for _, r := range l.revisions {
		for _, e := range r.events {
			if e.Key == h.Prefix+counterKey && count(e.Value) != e.Version {
				return fmt.Errorf("the guarded counter lost an update: write %d, at revision %d, is %q", e.Version, e.ModRevision, e.Value)
			}
		}
	}
	return nil
}
