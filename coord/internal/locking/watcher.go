package locking

import (
	"context"
	"errors"
	"fmt"
	"io"
	"time"

	"rubicon/coord/api"
	"rubicon/locks"
	"rubicon/watch"
)

const (
	// progressEvery is a second short of the promise. Each message costs a write, and there may be thousands of watches.
	progressEvery = 4 * time.Second
	// MaxPartLocks bounds one message of a state.
	MaxPartLocks = 1000
	maxPartBytes = 256 << 10
)

// Watcher is one watch. It is used off the loop, and does its own reading and converting there.
type Watcher struct {
	subscription *watch.Subscription
	first        *firstState  // nil once it has been sent
	progress     *time.Ticker // runs on through events, which the client may not be allowed to see
	progressDue  bool
	ended        bool
}

// firstState is the state that a watch starts from, and how far it has been sent.
type firstState struct {
	filter      watch.Filter
	reset, skip bool
	view        locks.View
	at          moment
	after       string
}

func (f *firstState) rest(yield func(locks.Lock) bool) {
	if f.skip {
		return
	}
	for l := range f.view.Locks(f.filter.Name, f.after) {
		if !f.filter.Prefix && l.Name != f.filter.Name || !yield(l) {
			return
		}
	}
}

// Next returns the parts of the state, then events and progress, last an error message, and after that io.EOF.
// A message that is ready is returned even if ctx has ended. One goroutine at a time may call Next.
func (w *Watcher) Next(ctx context.Context) (api.WatchMessage, error) {
	if w.ended {
		return api.WatchMessage{}, io.EOF
	}
	if w.first != nil {
		return w.nextPart(), nil
	}
	if w.progress == nil {
		w.progress = time.NewTicker(progressEvery)
	}
	for {
		switch events, err := w.subscription.Poll(); {
		case err != nil:
			return w.end(err)
		case len(events) > 0:
			return api.WatchMessage{Type: api.WatchEvents, Events: presentEvents(events), Cursor: w.subscription.Cursor()}, nil
		case w.progressDue:
			w.progressDue = false
			return api.WatchMessage{Type: api.WatchProgress, Cursor: w.subscription.Cursor()}, nil
		}
		select {
		case <-w.subscription.Ready():
		case <-w.progress.C:
			w.progressDue = true
		case <-ctx.Done():
			return api.WatchMessage{}, ctx.Err()
		}
	}
}

func (w *Watcher) nextPart() api.WatchMessage {
	f := w.first
	page := f.at.page(f.rest, MaxPartLocks, maxPartBytes)
	part := api.WatchMessage{Type: api.WatchState, Locks: page.Locks, Reset: f.reset, More: page.Next != ""}
	f.after = page.Next
	if !part.More {
		part.Cursor, w.first = w.subscription.Cursor(), nil
	}
	return part
}

func (w *Watcher) end(cause error) (api.WatchMessage, error) {
	w.ended = true
	if errors.Is(cause, watch.ErrClosed) {
		return api.WatchMessage{}, io.EOF
	}
	code := api.CodeUnavailable
	if errors.Is(cause, watch.ErrTooSlow) {
		code = api.CodeTooMany
	}
	message := fmt.Sprintf("%v: watch again from this cursor, on any node", cause)
	return api.WatchMessage{Type: api.WatchError, Code: code, Message: message, Cursor: w.subscription.Cursor()}, nil
}

// Close ends the watch. Any goroutine may call it, and more than once.
func (w *Watcher) Close() { w.subscription.Close() }
