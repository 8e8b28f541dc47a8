package keys

import (
	"context"
	"errors"
	"fmt"
	"io"
	"time"

	"rubicon/coord/api"
	"rubicon/coord/internal/keys/mvcc"
	"rubicon/coord/internal/replica"
)

const (
	// progressEvery is that of a watch on locks.
	progressEvery = 4 * time.Second
	maxPartBytes  = 256 << 10
)

// Watcher is one of Rubicon's own watches on keys. It is used off the loop.
type Watcher struct {
	stream              *Stream
	tenant              string
	skipState, previous bool

	state       *firstState // nil once it has been sent
	told        int64       // the revision from which the client can go on
	progress    *time.Ticker
	progressDue bool
	ended       bool
}

// firstState is how far the state that a watch starts from has been sent. Each part is read from history, at the
// stream's revision, so that a client that stops halfway pins no view.
type firstState struct {
	rest         mvcc.Span
	reset, begun bool
}

var errSlowState = errors.New("the state was compacted before this watch had read it")

// Next returns the parts of a state, then events and progress, last an error message, and after that io.EOF. A watch
// that falls behind a compaction gets a state again, with Reset. A message that is ready is returned even if ctx has
// ended. One goroutine at a time may call Next.
func (w *Watcher) Next(ctx context.Context) (api.KeyWatchMessage, error) {
	if w.progress == nil {
		w.progress = time.NewTicker(progressEvery)
	}
	for !w.ended {
		if w.state != nil {
			return w.nextPart()
		}
		events, through, err := w.stream.Poll()
		if _, compacted := errors.AsType[CompactedError](err); compacted {
			w.stream.err, w.state = nil, &firstState{rest: w.stream.span, reset: true}
			continue
		}
		switch p := w.stream.feed.latest.Load(); {
		case err != nil:
			return w.end(err)
		case p == nil:
			return w.end(replica.ErrUnavailable)
		case len(events) > 0:
			w.told = through
			return api.KeyWatchMessage{Type: api.WatchEvents, Revision: through, Events: presenter{w.tenant, p.ledger}.events(events, w.previous)}, nil
		case w.progressDue:
			w.told, w.progressDue = through, false
			return api.KeyWatchMessage{Type: api.WatchProgress, Revision: through}, nil
		}
		if w.progressDue, err = Wait(ctx, w.stream, w.progress.C); err != nil {
			return api.KeyWatchMessage{}, err
		}
	}
	return api.KeyWatchMessage{}, io.EOF
}

// nextPart runs while the stream is awake.
func (w *Watcher) nextPart() (api.KeyWatchMessage, error) {
	state, s, p := w.state, w.stream, w.stream.feed.latest.Load()
	if p == nil {
		return w.end(replica.ErrUnavailable)
	}
	if !state.begun && s.after < p.present.Compacted() {
		s.after = p.present.Revision()
	}
	state.begun = true
	found, err := p.viewAfter(s.after).Select(state.rest, s.after)
	if err != nil {
		return w.end(errSlowState)
	}
	part := api.KeyWatchMessage{Type: api.WatchState, Revision: s.after, Keys: []api.KeyEntry{}, Reset: state.reset}
	if !w.skipState {
		part.Keys, part.More = presenter{w.tenant, p.ledger}.page(found, api.MaxPageSize, new(maxPartBytes))
	}
	if part.More {
		state.rest = state.rest.After(part.Keys[len(part.Keys)-1].Key)
	} else {
		w.state, w.told = nil, s.after
	}
	return part, nil
}

func (w *Watcher) end(cause error) (api.KeyWatchMessage, error) {
	w.ended = true
	if errors.Is(cause, io.EOF) {
		return api.KeyWatchMessage{}, io.EOF
	}
	code := api.CodeUnavailable
	if errors.Is(cause, errSlowState) {
		code = api.CodeTooMany
	}
	message := fmt.Sprintf("%v: watch again after this revision, on any node", cause)
	return api.KeyWatchMessage{Type: api.WatchError, Revision: w.told, Code: code, Message: message}, nil
}

// Close ends the watch. Any goroutine may call it, and more than once.
func (w *Watcher) Close() { w.stream.Close() }
