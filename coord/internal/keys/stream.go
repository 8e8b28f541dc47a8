package keys

import (
	"context"
	"errors"
	"fmt"
	"io"

	"rubicon/coord/internal/keys/mvcc"
	"rubicon/coord/internal/replica"
)

// batch bounds what one Poll returns, but for the rest of its last revision.
var batch = mvcc.Budget{Changes: 4096, Bytes: 256 << 10}

// CompactedError ends a stream whose next events are no longer in history.
type CompactedError struct{ Revision int64 }

func (e CompactedError) Error() string {
	return fmt.Sprintf("history has been compacted up to revision %d", e.Revision)
}

// Stream is the events of a span. It is used off the loop, by one goroutine at a time but for Close. It is only a
// place in history, so one that is not read holds no memory.
type Stream struct {
	feed  *feed
	span  mvcc.Span
	stem  string
	start int64
	woken chan struct{}
	err   error

	// The feed's mutex guards these. While the stream is awake, only its reader uses after.
	after          int64
	asleep, closed bool
}

// Start is the space's revision when the stream was opened.
func (s *Stream) Start() int64 { return s.start }

// Poll returns the next events, in whole revisions, and the revision through which there are no others. Without any,
// the stream has caught up, and that revision is the node's. It fails with a CompactedError, with
// replica.ErrUnavailable once the node has lost its majority, and with io.EOF after Close.
func (s *Stream) Poll() (events []mvcc.Event, through int64, err error) {
	for s.err == nil {
		var p *published
		var caughtUp bool
		if p, caughtUp, s.err = s.settle(); s.err != nil {
			break
		}
		if caughtUp {
			return nil, p.present.Revision(), nil
		}
		events, through, err = p.viewAfter(s.after).Events(s.span, s.after, batch)
		if errors.Is(err, mvcc.ErrCompacted) {
			s.err = CompactedError{p.present.Compacted()}
			break
		}
		s.after = through
		if len(events) > 0 {
			return events, through, nil
		}
	}
	return nil, 0, s.err
}

// settle puts the stream to sleep if it has caught up.
func (s *Stream) settle() (p *published, asleep bool, err error) {
	f := s.feed
	f.mu.Lock()
	defer f.mu.Unlock()
	switch p = f.scan(); {
	case s.closed:
		return nil, false, io.EOF
	case p == nil:
		return nil, false, replica.ErrUnavailable
	case !s.asleep && s.after >= f.scanned:
		f.sleepers.add(s)
	}
	return p, s.asleep, nil
}

// Wait follows a Poll without events. It returns when Poll may have more, or with true when also has delivered.
func Wait[T any](ctx context.Context, s *Stream, also <-chan T) (bool, error) {
	f := s.feed
	for {
		select {
		case <-f.changed:
			f.mu.Lock()
			f.scan()
			f.mu.Unlock()
		case <-s.woken:
			return false, nil
		case <-f.ended:
			return false, nil
		case <-also:
			return true, nil
		case <-ctx.Done():
			return false, ctx.Err()
		}
	}
}

// Close ends the stream. Any goroutine may call it, and more than once.
func (s *Stream) Close() {
	f := s.feed
	f.mu.Lock()
	defer f.mu.Unlock()
	if s.closed {
		return
	}
	s.closed = true
	if s.asleep {
		f.sleepers.remove(s)
	}
	signal(s.woken)
	f.streams.Add(-1)
	f.allStreams.Add(-1)
}
