package keys

import (
	"sync"
	"sync/atomic"

	"rubicon/coord/internal/keys/mvcc"
)

// feed joins the streams of one space to the loop, which never waits for them.
//
// A stream reads history by itself until it has caught up, and then sleeps. After a change, whichever stream comes
// first goes through the new events once, for all, and wakes those that they concern.
type feed struct {
	space       string
	uncompacted []uncompacted // the loop's own

	latest     atomic.Pointer[published] // nil once ended
	changed    chan struct{}             // wakes any one stream
	ended      chan struct{}
	streams    atomic.Int64
	allStreams *atomic.Int64

	mu       sync.Mutex
	scanned  int64 // no sleeper has an event up to here
	sleepers sleepers
}

func newFeed(space string, revision int64, allStreams *atomic.Int64) *feed {
	return &feed{
		space: space, changed: make(chan struct{}, 1), ended: make(chan struct{}), allStreams: allStreams, scanned: revision,
		sleepers: sleepers{byStem: make(map[string]map[*Stream]struct{}), lengths: make(map[int]int)},
	}
}

func (f *feed) newStream(span mvcc.Span, revision int64) *Stream {
	f.streams.Add(1)
	f.allStreams.Add(1)
	return &Stream{feed: f, span: span, stem: stemOf(span), start: revision, after: revision, woken: make(chan struct{}, 1)}
}

func (f *feed) end() {
	f.latest.Store(nil)
	f.uncompacted = nil
	close(f.ended)
}

func signal(c chan<- struct{}) {
	select {
	case c <- struct{}{}:
	default:
	}
}

// scan brings the sleepers up to what is published, and returns that. The caller holds mu.
func (f *feed) scan() *published {
	p := f.latest.Load()
	for p != nil && f.scanned < p.present.Revision() {
		view := p.viewAfter(f.scanned)
		switch {
		case len(f.sleepers.byStem) == 0:
		case f.scanned+1 < view.Compacted():
			for s := range f.sleepers.all {
				f.wake(s, f.scanned)
			}
		default:
			f.wakeFor(view)
		}
		f.scanned = view.Revision()
	}
	return p
}

func (f *feed) wakeFor(view *mvcc.View) {
	for revision, key := range view.Changed(f.scanned) {
		for s := range f.sleepers.of(key) {
			if revision > s.after {
				f.wake(s, revision-1)
			}
		}
		if len(f.sleepers.byStem) == 0 {
			return
		}
	}
}

// wake hands a stream back to its reader, with a revision up to which it has missed nothing.
func (f *feed) wake(s *Stream, through int64) {
	f.sleepers.remove(s)
	s.after = max(s.after, through)
	signal(s.woken)
}

// sleepers finds streams by key, in time for each different length of their stems.
type sleepers struct {
	byStem  map[string]map[*Stream]struct{}
	lengths map[int]int // counts the stems of each
}

// stemOf returns what all keys of a span start with.
func stemOf(span mvcc.Span) string {
	if span.End == "" || span == mvcc.Prefix(span.Key) && span.Key != "\x00" {
		return span.Key
	}
	n := 0
	for span.End != mvcc.NoEnd && n < min(len(span.Key), len(span.End)) && span.Key[n] == span.End[n] {
		n++
	}
	return span.Key[:n]
}

func (x sleepers) add(s *Stream) {
	if x.byStem[s.stem] == nil {
		x.byStem[s.stem] = make(map[*Stream]struct{})
		x.lengths[len(s.stem)]++
	}
	x.byStem[s.stem][s] = struct{}{}
	s.asleep = true
}

func (x sleepers) remove(s *Stream) {
	s.asleep = false
	if delete(x.byStem[s.stem], s); len(x.byStem[s.stem]) > 0 {
		return
	}
	delete(x.byStem, s.stem)
	x.lengths[len(s.stem)]--
	if x.lengths[len(s.stem)] == 0 {
		delete(x.lengths, len(s.stem))
	}
}

func (x sleepers) all(yield func(*Stream) bool) {
	for _, streams := range x.byStem {
		for s := range streams {
			if !yield(s) {
				return
			}
		}
	}
}

func (x sleepers) of(key string) func(func(*Stream) bool) {
	return func(yield func(*Stream) bool) {
		for length := range x.lengths {
			if length > len(key) {
				continue
			}
			for s := range x.byStem[key[:length]] {
				if s.span.Contains(key) && !yield(s) {
					return
				}
			}
		}
	}
}
