package keys

import (
	"maps"
	"slices"
	"sync/atomic"
	"time"

	"rubicon/coord/api"
	"rubicon/coord/internal/keys/keyops"
	"rubicon/coord/internal/keys/mvcc"
	"rubicon/coord/internal/leasing"
	"rubicon/coord/internal/proposer"
)

const (
	// A compaction may follow a write at once. So that it does not break watches that keep up, a feed holds on to the
	// last few views from before one, for one or two of these steps.
	tidyStep       = 2 * time.Second
	maxUncompacted = 4
)

// feeds is the loop's side of watching. All it does for a change is to publish one view, however many watch.
type feeds struct {
	*base
	bySpace map[string]*feed
	changed []*feed // by the command being applied
	tidyAt  time.Duration
	streams atomic.Int64
}

// published is what the streams of a space read. It never changes.
type published struct {
	present     *mvcc.View
	uncompacted []uncompacted // oldest first
	ledger      *leasing.Ledger
}

type uncompacted struct {
	view *mvcc.View
	at   time.Duration
}

// viewAfter returns the best view for the events that follow a revision.
func (p *published) viewAfter(revision int64) *mvcc.View {
	if revision < p.present.Compacted() {
		for _, old := range p.uncompacted {
			if old.view.Revision() > revision && old.view.Compacted() <= revision+1 {
				return old.view
			}
		}
	}
	return p.present
}

func (s *feeds) note(change *keyops.Change) {
	f := s.bySpace[change.Space.Name]
	if f == nil || change.Events == 0 && change.Uncompacted == nil {
		return
	}
	if change.Uncompacted != nil {
		f.uncompacted = append(f.uncompacted[max(len(f.uncompacted)+1-maxUncompacted, 0):], uncompacted{change.Uncompacted, s.node.Now()})
		f.uncompacted = slices.Clone(f.uncompacted) // so that the dropped view is freed
	}
	if !slices.Contains(s.changed, f) {
		s.changed = append(s.changed, f)
	}
}

func (s *feeds) publishChanged() {
	for _, f := range s.changed {
		s.publish(f)
	}
	s.changed = slices.Delete(s.changed, 0, len(s.changed))
}

func (s *feeds) publishAll() {
	for _, f := range s.bySpace {
		s.publish(f)
	}
}

func (s *feeds) publish(f *feed) {
	f.latest.Store(&published{s.state.Space(f.space).Frozen(), f.uncompacted, s.leases.Ledger})
	signal(f.changed)
}

func (s *feeds) tick(now time.Duration, serving bool) time.Duration {
	switch {
	case len(s.bySpace) == 0:
		return proposer.Never
	case !serving:
		for _, f := range s.bySpace {
			f.end()
		}
		clear(s.bySpace)
		return proposer.Never
	case now >= s.tidyAt:
		s.tidyAt = now + tidyStep
		maps.DeleteFunc(s.bySpace, func(_ string, f *feed) bool { return s.tidy(f, now) })
	}
	return s.tidyAt
}

// tidy lets go of old views, and reports whether the feed is of no more use.
func (s *feeds) tidy(f *feed, now time.Duration) (unused bool) {
	if f.streams.Load() == 0 {
		f.end()
		return true
	}
	if len(f.uncompacted) > 0 {
		f.uncompacted = slices.DeleteFunc(slices.Clone(f.uncompacted), func(old uncompacted) bool { return now-old.at >= tidyStep })
		s.publish(f)
	}
	return false
}

// open starts a stream once this node has all that was answered before the call. So a revision that it then lacks
// is one that the space has not reached.
func (s *feeds) open(space string, span mvcc.Span, done func(*Stream, *api.Error)) {
	read(s.base, space, false, done, func(present *keyops.Space) {
		if s.streams.Load() >= api.MaxWatchers {
			done(nil, api.Errorf(api.CodeTooMany, "this node has %d watches on keys, the most that it may have: "+
				"use another node, or watch a prefix in place of many keys", api.MaxWatchers))
			return
		}
		f := s.bySpace[space]
		if f == nil {
			f = newFeed(space, present.Revision(), &s.streams)
			s.bySpace[space] = f
		}
		s.publish(f)
		done(f.newStream(span, present.Revision()), nil)
	})
}

// watches answers the calls that start one.
type watches struct{ feeds *feeds }

// Follow starts a stream of a span's events after a revision, which may be in the future, or else after the present
// one. The caller closes the stream.
func (s watches) Follow(space string, span mvcc.Span, after *int64, done func(*Stream, *api.Error)) {
	s.feeds.open(space, span, func(stream *Stream, err *api.Error) {
		if err == nil && after != nil {
			stream.after = *after
			if compacted := s.feeds.state.Space(space).Compacted(); *after+1 < compacted {
				stream.err = CompactedError{compacted}
			}
		}
		done(stream, err)
	})
}

// WatchKeys starts to follow a key or a prefix, from its state or after a revision. The caller closes the watcher.
func (s watches) WatchKeys(c proposer.Caller, req api.WatchKeysRequest, done func(*Watcher, *api.Error)) {
	s.feeds.open(req.Space, spanOf(req.Key, req.Prefix), func(stream *Stream, err *api.Error) {
		if err != nil {
			done(nil, err)
			return
		}
		w := &Watcher{stream: stream, tenant: c.Tenant, skipState: req.SkipState, previous: req.Previous}
		// Not even from just before the compacted revision: after a restore, what that lacks is no mere event.
		if req.After != nil && *req.After <= stream.start && *req.After >= s.feeds.state.Space(req.Space).Compacted() {
			stream.after, w.told = *req.After, *req.After
		} else {
			w.state = &firstState{rest: stream.span, reset: req.After != nil}
		}
		done(w, nil)
	})
}
