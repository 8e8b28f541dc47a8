package rubicon

import (
	"context"
	"fmt"
	"net/url"
	"time"

	"github.com/go-json-experiment/json"

	"rubicon/coord/api"
)

// watchSilence is how long a watch waits for a message. Nodes send one at least every five seconds.
const watchSilence = 6 * time.Second

// stream carries a watch from node to node. It runs on the goroutine of its loop, so a slow loop slows down nothing but
// its own socket.
type stream[T any] struct {
	client *Client
	path   string
	query  func() url.Values        // resumes after the last change that was accepted
	next   func(*socket) (T, error) // reads a whole change
	accept func(T) (more bool)

	startBy  time.Time // zero once it has started
	failures int       // since the last change
}

// run returns nil if the loop broke.
func (s *stream[T]) run(ctx context.Context) error {
	c := s.client
	for {
		socket, err := reach(ctx, c, s.startBy, s.dial, (*socket).hangUp)
		if err != nil && (!s.startBy.IsZero() || codeOf(err) != api.CodeTooMany) {
			return err
		}
		if err == nil {
			s.startBy = time.Time{}
			if err = s.follow(ctx, socket); err == nil {
				return nil
			}
			if err := c.interruption(ctx); err != nil {
				return err
			}
			if isRefusal(err) {
				return err
			}
		}
		s.failures++
		sleep(ctx, backoff(s.failures-len(c.endpoints)))
	}
}

func (s *stream[T]) dial(ctx context.Context, e *endpoint) (*socket, error) {
	// Without its upgrade a watch is a plain stream, which a proxy keeps to itself. A session is refused at once.
	if !e.upgraded.Load() {
		probe, err := s.client.transport.dial(ctx, e, "/v1/session", nil)
		if err == nil {
			probe.hangUp()
		} else if codeOf(err) == "" {
			return nil, err
		}
	}
	return s.client.transport.dial(ctx, e, s.path, s.query())
}

// follow yields what one socket brings. It returns nil if the loop broke.
func (s *stream[T]) follow(ctx context.Context, socket *socket) error {
	c := s.client
	bound, release := c.bind(ctx)
	defer release()
	context.AfterFunc(bound, socket.hangUp)
	defer c.enlist(socket)()
	for {
		change, err := s.next(socket)
		if err != nil {
			return err
		}
		if err := c.interruption(ctx); err != nil {
			return err
		}
		s.failures = 0
		if !s.accept(change) {
			return nil
		}
	}
}

func nextMessage[T any](socket *socket) (message T, err error) {
	_ = socket.SetReadDeadline(time.Now().Add(watchSilence)) // if the socket is closed, the read says so
	data, err := socket.receive()
	if err != nil {
		return message, fmt.Errorf("connection lost: %w", rootCause(err))
	}
	if err := json.Unmarshal(data, &message); err != nil {
		return message, fmt.Errorf("unreadable answer: %w", err)
	}
	return message, nil
}

// enlist has the session test the node on behalf of a stream, until the returned function is called. One ping then
// serves any number of watches.
func (c *Client) enlist(stream *socket) (leave func()) {
	c.mu.Lock()
	defer c.mu.Unlock()
	c.watches[stream] = struct{}{}
	if c.session == nil {
		c.seek()
	}
	return func() {
		c.mu.Lock()
		defer c.mu.Unlock()
		delete(c.watches, stream)
	}
}

// evictWatches makes the watches dial again, but for those on the spared node, so that they follow the session that
// tests the node for them. It needs the mutex.
func (c *Client) evictWatches(spared *endpoint) {
	for stream := range c.watches {
		if stream.endpoint != spared {
			stream.hangUp()
		}
	}
}
