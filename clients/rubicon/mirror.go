package rubicon

import (
	"context"
	"errors"
	"maps"
	"slices"
	"strings"
	"sync"
)

// ErrStopped is why a [Mirror] no longer changes after [Mirror.Close].
var ErrStopped = errors.New("the mirror was closed")

// Mirror is a copy in memory of the keys under a prefix, which a watch keeps up to date. It always shows them as they
// were at one revision, and during an outage the last that it saw. It is safe for concurrent use.
type Mirror struct {
	stop  context.CancelCauseFunc
	ended chan struct{}

	mu       sync.RWMutex
	entries  map[string]Entry
	revision int64
	err      error
	changed  chan struct{} // closed and replaced when the keys change, and closed for good with err
	advanced chan struct{} // likewise, for the revision
}

// Mirror returns once it has the present keys that start with prefix. Then ctx no longer matters: call [Mirror.Close].
func (s *Space) Mirror(ctx context.Context, prefix string) (*Mirror, error) {
	life, stop := context.WithCancelCause(context.WithoutCancel(ctx))
	m := &Mirror{
		stop: stop, ended: make(chan struct{}), entries: map[string]Entry{},
		changed: make(chan struct{}), advanced: make(chan struct{}),
	}
	go func() {
		defer close(m.ended)
		for change, err := range s.WatchPrefix(life, prefix, WithProgress()) {
			if err != nil && life.Err() != nil {
				err = context.Cause(life)
			}
			m.note(change, err)
		}
	}()
	if err := m.WaitFor(ctx, 1); err != nil {
		m.Close()
		return nil, err
	}
	return m, nil
}

func (m *Mirror) note(change KeyChange, err error) {
	m.mu.Lock()
	defer m.mu.Unlock()
	close(m.advanced)
	if err != nil {
		m.err = err
		close(m.changed)
		return
	}
	m.revision, m.advanced = change.Revision, make(chan struct{})
	if change.Type != ChangeProgress {
		change.apply(m.entries)
		close(m.changed)
		m.changed = make(chan struct{})
	}
}

// Get returns the entry of a key, and whether there is one.
func (m *Mirror) Get(key string) (Entry, bool) {
	m.mu.RLock()
	defer m.mu.RUnlock()
	entry, found := m.entries[key]
	return entry, found
}

// Entries returns all keys in order, and the revision at which they were so.
func (m *Mirror) Entries() (entries []Entry, revision int64) {
	m.mu.RLock()
	entries, revision = slices.Collect(maps.Values(m.entries)), m.revision
	m.mu.RUnlock()
	slices.SortFunc(entries, func(a, b Entry) int { return strings.Compare(a.Key, b.Key) })
	return entries, revision
}

// Changed returns a channel that is closed at the next change, or when the mirror ends. Take it before you read.
func (m *Mirror) Changed() <-chan struct{} {
	m.mu.RLock()
	defer m.mu.RUnlock()
	return m.changed
}

// WaitFor returns once the mirror has reached a revision, such as that of your own write. For a write outside the
// prefix, that takes a few seconds.
func (m *Mirror) WaitFor(ctx context.Context, revision int64) error {
	for {
		m.mu.RLock()
		reached, advanced, err := m.revision >= revision, m.advanced, m.err
		m.mu.RUnlock()
		switch {
		case reached:
			return nil
		case err != nil:
			return err
		}
		select {
		case <-advanced:
		case <-ctx.Done():
			return ctx.Err()
		}
	}
}

// Err is nil while the mirror follows the cluster, also through an outage. Then it is [ErrStopped], [ErrClosed] or a
// node's refusal.
func (m *Mirror) Err() error {
	m.mu.RLock()
	defer m.mu.RUnlock()
	return m.err
}

// Close ends the watch. The copy can still be read.
func (m *Mirror) Close() {
	m.stop(ErrStopped)
	<-m.ended
}
