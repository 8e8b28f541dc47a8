package rubicon

import (
	"context"
	"fmt"
	"iter"
	"net/url"
	"time"

	"github.com/go-json-experiment/json"

	"rubicon/coord/api"
)

// watchSilence is how long a watch waits for a message. Nodes send one at least every five seconds.
const watchSilence = 6 * time.Second

// ChangeType says what a [Change] carries.
type ChangeType = api.WatchType

// The types of changes.
const (
	ChangeState    = api.WatchState
	ChangeEvents   = api.WatchEvents
	ChangeProgress = api.WatchProgress
)

// Change is one step of a watch.
type Change struct {
	Type ChangeType `json:"type"`
	// Cursor resumes the watch after this change, on any node: see [FromCursor].
	Cursor string `json:"cursor"`
	// Locks is the whole of a state: it replaces all that the watcher knew.
	Locks []LockInfo `json:"locks,omitzero"`
	// Reset marks a state that stands in for events that the cluster no longer has.
	Reset bool `json:"reset,omitzero"`
	// Events are in order for each name.
	Events []Event `json:"events,omitzero"`
}

// Watch yields the state of a lock and then every event on it, with no gap and no repeat, moving between nodes as needed.
// If events are missed after all, because the loop was slow or the cluster long out of reach, it yields the state again,
// marked Reset.
//
// Unless the loop breaks, the last thing yielded is an error: that of ctx, [ErrClosed], or a node's refusal. A watch
// that cannot start fails within a few seconds; one that has started outlasts any outage.
func (c *Client) Watch(ctx context.Context, name string, options ...WatchOption) iter.Seq2[Change, error] {
	if name == "" {
		return func(yield func(Change, error) bool) { yield(Change{}, errNoName) }
	}
	return c.watch(ctx, "name", name, options)
}

// WatchPrefix is [Client.Watch] for all names that start with prefix, which may be empty.
func (c *Client) WatchPrefix(ctx context.Context, prefix string, options ...WatchOption) iter.Seq2[Change, error] {
	return c.watch(ctx, "prefix", prefix, options)
}

func (c *Client) watch(ctx context.Context, field, value string, options []WatchOption) iter.Seq2[Change, error] {
	return func(yield func(Change, error) bool) {
		w := &watch{client: c, field: field, value: value, yield: yield, startBy: c.outageDeadline()}
		for _, option := range options {
			option(w)
		}
		if err := w.run(ctx); err != nil {
			yield(Change{}, err)
		}
	}
}

// watch runs on the goroutine of its loop, so a slow loop slows down nothing but its own socket.
type watch struct {
	client       *Client
	field, value string // of the query
	cursor       string
	progress     bool
	yield        func(Change, error) bool

	startBy  time.Time // zero once it has started
	failures int       // since the last change
}

// run returns nil if the loop broke.
func (w *watch) run(ctx context.Context) error {
	c := w.client
	for {
		socket, err := reach(ctx, c, w.startBy, w.dial, (*socket).hangUp)
		if err != nil && (!w.startBy.IsZero() || codeOf(err) != api.CodeTooMany) {
			return err
		}
		if err == nil {
			w.startBy = time.Time{}
			if err = w.follow(ctx, socket); err == nil {
				return nil
			}
			if err := c.interruption(ctx); err != nil {
				return err
			}
			if isRefusal(err) {
				return err
			}
		}
		w.failures++
		sleep(ctx, backoff(w.failures-len(c.endpoints)))
	}
}

func (w *watch) dial(ctx context.Context, e *endpoint) (*socket, error) {
	// Without its upgrade a watch is a plain stream, which a proxy keeps to itself. A session is refused at once.
	if !e.upgraded.Load() {
		probe, err := w.client.transport.dial(ctx, e, "/v1/session", nil)
		if err == nil {
			probe.hangUp()
		} else if codeOf(err) == "" {
			return nil, err
		}
	}
	query := url.Values{w.field: {w.value}}
	if w.cursor != "" {
		query.Set("cursor", w.cursor)
	}
	return w.client.transport.dial(ctx, e, "/v1/watch", query)
}

// follow yields what one socket brings. It returns nil if the loop broke.
func (w *watch) follow(ctx context.Context, socket *socket) error {
	c := w.client
	bound, release := c.bind(ctx)
	defer release()
	context.AfterFunc(bound, socket.hangUp)
	defer c.enlist(socket)()
	for {
		change, err := nextChange(socket)
		if err != nil {
			return err
		}
		if err := c.interruption(ctx); err != nil {
			return err
		}
		w.failures = 0
		if change.Cursor != "" {
			w.cursor = change.Cursor
		}
		if (change.Type != ChangeProgress || w.progress) && !w.yield(change, nil) {
			return nil
		}
	}
}

// nextChange reads until it has a whole change. Parts have no cursor, so they are of no use without the rest.
func nextChange(socket *socket) (Change, error) {
	var change Change
	for {
		message, err := nextWatchMessage(socket)
		if err != nil {
			return Change{}, err
		}
		switch message.Type {
		case api.WatchError:
			return Change{}, &Error{Code: message.Code, Message: message.Message}
		case api.WatchState:
			if change.Locks == nil {
				change.Locks = []LockInfo{}
			}
			change.Locks = append(change.Locks, message.Locks...)
			change.Reset = change.Reset || message.Reset
		case api.WatchEvents:
			change.Events = append(change.Events, message.Events...)
		case api.WatchProgress:
			if change.Type != "" {
				continue
			}
		default:
			continue
		}
		change.Type, change.Cursor = message.Type, message.Cursor
		if !message.More {
			return change, nil
		}
	}
}

func nextWatchMessage(socket *socket) (message api.WatchMessage, err error) {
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
