package rubicon

import (
	"context"
	"iter"
	"net/url"

	"rubicon/coord/api"
)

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
		w := newWatch(options)
		s := stream[Change]{client: c, path: "/v1/watch", next: nextChange, startBy: c.outageDeadline()}
		s.query = func() url.Values {
			query := url.Values{field: {value}}
			if w.cursor != "" {
				query.Set("cursor", w.cursor)
			}
			return query
		}
		s.accept = func(change Change) bool {
			if change.Cursor != "" {
				w.cursor = change.Cursor
			}
			return change.Type == ChangeProgress && !w.progress || yield(change, nil)
		}
		if err := s.run(ctx); err != nil {
			yield(Change{}, err)
		}
	}
}

// nextChange reads until it has a whole change. Parts have no cursor, so they are of no use without the rest.
func nextChange(socket *socket) (Change, error) {
	var change Change
	for {
		message, err := nextMessage[api.WatchMessage](socket)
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
