package watch

import "rubicon/locks"

// batchBytes is the size at which a batch takes no further command.
const batchBytes = 256 << 10

// Subscription is one watcher's place in the history. One goroutine at a time may call Poll and Cursor.
type Subscription struct {
	hub    *Hub
	filter Filter
	ready  chan struct{}
	seen   Cursor // owned by the reader; replaced, never changed

	// The hub's mutex guards the rest.
	topic  *topic
	unread bool  // whether there may be something to read
	next   place // if unread, where reading goes on
	slot   int   // if not, its index in topic.idle
	cause  error // why it ended
}

// Ready gives a value when Poll may have news: events, or the end.
func (s *Subscription) Ready() <-chan struct{} { return s.ready }

// Cursor stands for exactly the events that Poll has returned so far. It stays valid after the end.
func (s *Subscription) Cursor() string { return s.seen.String() }

// Poll returns the next events, always all that match of each command, and advances the cursor. It never waits: when
// there are no events, it advances the cursor to the present. Once the subscription has ended it returns the cause.
func (s *Subscription) Poll() ([]locks.Event, error) {
	var (
		events []locks.Event
		size   int64
	)
	for {
		view, from, to, err := s.claim()
		if err != nil {
			return nil, err
		}
		if from == to {
			s.advance(view.end())
			return events, nil
		}
		for i := from; i < to; i++ {
			before := len(events)
			events = s.collect(events, &view, i)
			if size += sizeOf(events[before:]); size >= batchBytes {
				s.giveBack(i + 1)
				s.advance(view.through(i))
				return events, nil
			}
		}
	}
}

// claim returns a segment and the range of its records to read next. If the range is empty there is nothing left to
// read, and the segment is the head.
func (s *Subscription) claim() (view segment, from, to int, err error) {
	s.hub.mu.Lock()
	defer s.hub.mu.Unlock()
	history := &s.hub.history
	for s.cause == nil && s.unread {
		current := history.at(s.next)
		switch {
		case !s.next.before(s.topic.end):
			s.unpin()
			s.topic.addIdle(s)
		case current == nil:
			s.end(ErrTooSlow)
		case s.next.record == len(current.records):
			s.moveTo(place{segment: s.next.segment + 1})
		default:
			from, to = s.next.record, len(current.records)
			if s.next.segment == s.topic.end.segment {
				to = s.topic.end.record
			}
			s.next.record = to
			return *current, from, to, nil
		}
	}
	return *history.head(), 0, 0, s.cause
}

// giveBack leaves the last claim's records from this one on for the next Poll.
func (s *Subscription) giveBack(record int) {
	s.hub.mu.Lock()
	defer s.hub.mu.Unlock()
	s.next.record = record
	s.wake()
}

// collect appends the events of one record that the subscriber wants and has not seen.
func (s *Subscription) collect(events []locks.Event, view *segment, record int) []locks.Event {
	r := &view.records[record]
	if s.seen.contains(view.base.epoch, view.ids[r.command]) {
		return events
	}
	for i := range r.events {
		if s.filter.matches(r.events[i].Name) {
			events = append(events, r.events[i])
		}
	}
	return events
}

// advance moves the cursor on. It keeps what was seen on another node, which this one may have applied later.
func (s *Subscription) advance(to Cursor) {
	to.merge(&s.seen)
	s.seen = to
}

// Close ends the subscription with [ErrClosed]. It may be called from any goroutine, and more than once.
func (s *Subscription) Close() {
	s.hub.mu.Lock()
	defer s.hub.mu.Unlock()
	s.end(ErrClosed)
}

// The methods below need the hub's mutex.

func (s *Subscription) wake() {
	select {
	case s.ready <- struct{}{}:
	default:
	}
}

// moveTo sets where reading goes on, and asks the history to wait there.
func (s *Subscription) moveTo(p place) {
	s.unpin()
	s.unread, s.next = true, p
	if target := s.hub.history.at(p); target != nil {
		target.readers++
	}
}

func (s *Subscription) unpin() {
	if !s.unread {
		return
	}
	if current := s.hub.history.at(s.next); current != nil {
		current.readers--
	}
	s.unread = false
}

func (s *Subscription) end(cause error) {
	if s.cause != nil {
		return
	}
	if !s.unread {
		s.topic.removeIdle(s)
	}
	s.unpin()
	s.hub.topics.leave(s)
	s.hub.subscriptions--
	s.cause = cause
	s.wake()
}
