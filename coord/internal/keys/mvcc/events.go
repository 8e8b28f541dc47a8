package mvcc

import "iter"

// Event is one change. The Entry of a deletion has only Key and ModRevision.
type Event struct {
	Entry
	// Previous is the key at the revision before. As in etcd, there is none if the event created the key or that
	// revision has been compacted.
	Previous Entry
}

// Budget ends a batch of events, at the end of the revision in which either part runs out.
type Budget struct {
	// Changes counts all that are looked at, also outside the span.
	Changes int
	// Bytes counts key, value and Overhead of the entries in the batch, previous ones too.
	Bytes int64
}

// Events returns a span's events that follow a revision, and the revision through which they are complete. More may
// follow while that is below the view's. The events of the compacted revision itself can still be had.
func (v *View) Events(span Span, after int64, budget Budget) (events []Event, through int64, err error) {
	if after >= v.revision {
		return nil, after, nil
	}
	if after+1 < v.compacted {
		return nil, after, ErrCompacted
	}
	through = v.revision
	begun := false
	v.log.AscendGreaterOrEqual(bare("", endOf(after)), func(r record) bool {
		if begun && r.index == 0 && (budget.Changes <= 0 || budget.Bytes <= 0) {
			through = r.revision - 1
			return false
		}
		begun = true
		budget.Changes--
		if span.Contains(r.key()) {
			event := v.event(r)
			events = append(events, event)
			budget.Bytes -= event.size()
			if event.Previous.Exists() {
				budget.Bytes -= event.Previous.size()
			}
		}
		return true
	})
	return events, through, nil
}

func (v *View) event(r record) Event {
	event := Event{Entry: r.entry()}
	if r.revision > v.compacted && event.CreateRevision != r.revision {
		if previous := v.pastVersion(r.key(), position{revision: r.revision}); previous.exists() {
			event.Previous = previous.entry()
		}
	}
	return event
}

// Changed yields the revision and key of each event after a revision, from which on Events must work.
func (v *View) Changed(after int64) iter.Seq2[int64, string] {
	return func(yield func(int64, string) bool) {
		v.log.AscendGreaterOrEqual(bare("", endOf(after)), func(r record) bool { return yield(r.revision, r.key()) })
	}
}
