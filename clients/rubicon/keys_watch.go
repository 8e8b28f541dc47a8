package rubicon

import (
	"context"
	"iter"
	"net/url"
	"strconv"

	"rubicon/coord/api"
)

// KeyChange is one step of a watch of keys.
type KeyChange struct {
	Type ChangeType `json:"type"`
	// Revision resumes the watch after this change, on any node: see [AfterRevision].
	Revision int64 `json:"revision"`
	// Keys is the whole of a state: it replaces all that the watcher knew.
	Keys []Entry `json:"keys,omitzero"`
	// Reset marks a state that stands in for events that the cluster no longer has.
	Reset bool `json:"reset,omitzero"`
	// Events are whole revisions, in order.
	Events []KeyEvent `json:"events,omitzero"`
}

// Watch yields the state of a key and then every change to it, with the promises of [Client.Watch].
func (s *Space) Watch(ctx context.Context, key string, options ...WatchOption) iter.Seq2[KeyChange, error] {
	if key == "" {
		return func(yield func(KeyChange, error) bool) { yield(KeyChange{}, errNoKey) }
	}
	return s.watch(ctx, key, "", options)
}

// WatchPrefix is [Space.Watch] for all keys that start with prefix, which may be empty.
func (s *Space) WatchPrefix(ctx context.Context, prefix string, options ...WatchOption) iter.Seq2[KeyChange, error] {
	return s.watch(ctx, "", prefix, options)
}

func (s *Space) watch(ctx context.Context, key, prefix string, options []WatchOption) iter.Seq2[KeyChange, error] {
	return func(yield func(KeyChange, error) bool) {
		w := newWatch(options)
		changes := stream[KeyChange]{client: s.client, path: "/v1/keys/watch", next: nextKeyChange}
		if !w.patient {
			changes.startBy = s.client.outageDeadline()
		}
		after, resumes := int64(0), w.after != nil
		if resumes {
			after = *w.after
		}
		changes.query = func() url.Values {
			query := keyQuery(s.name, key, prefix)
			if resumes {
				query.Set("after", strconv.FormatInt(after, 10))
			}
			if w.previous {
				query.Set("previous", "true")
			}
			return query
		}
		changes.accept = func(change KeyChange) bool {
			if change.Type == ChangeProgress {
				change.Revision = max(change.Revision, after) // a node that is behind must not take the watch back
			}
			after, resumes = change.Revision, true
			return change.Type == ChangeProgress && !w.progress || yield(change, nil)
		}
		if err := changes.run(ctx); err != nil {
			yield(KeyChange{}, err)
		}
	}
}

// nextKeyChange reads until it has a whole change.
func nextKeyChange(socket *socket) (KeyChange, error) {
	var change KeyChange
	for {
		message, err := nextMessage[api.KeyWatchMessage](socket)
		switch {
		case err != nil:
			return KeyChange{}, err
		case message.Type == api.WatchError:
			return KeyChange{}, &Error{Code: message.Code, Message: message.Message}
		case message.Type == api.WatchState:
			if change.Keys == nil {
				change.Keys = []Entry{}
			}
			change.Keys = append(change.Keys, message.Keys...)
			change.Reset = change.Reset || message.Reset
		case message.Type == api.WatchEvents:
			change.Events = append(change.Events, message.Events...)
		case message.Type != api.WatchProgress || change.Type != "":
			continue
		}
		change.Type, change.Revision = message.Type, message.Revision
		if !message.More {
			return change, nil
		}
	}
}

// apply brings a copy of the watched keys up to date.
func (c KeyChange) apply(entries map[string]Entry) {
	if c.Type == ChangeState {
		clear(entries)
	}
	for _, entry := range c.Keys {
		entries[entry.Key] = entry
	}
	for _, event := range c.Events {
		if event.Kind == EventDeleted {
			delete(entries, event.Key)
		} else {
			entries[event.Key] = event.KeyEntry
		}
	}
}
