package watch

import (
	"cmp"
	"errors"
	"sync"

	"rubicon/caesar"
	"rubicon/locks"
)

// Why a cursor cannot be resumed.
var (
	// ErrAhead passes once this node has caught up.
	ErrAhead = errors.New("this node has not yet applied all that the cursor has seen")
	// ErrReset means that the watcher must start over from the present state.
	ErrReset = errors.New("the cursor is too old, or belongs to another cluster")
)

// Why a subscription ends.
var (
	ErrTooSlow  = errors.New("this watch read too slowly and fell too far behind")
	ErrReplaced = errors.New("this node skipped events by catching up from a snapshot")
	ErrClosed   = errors.New("this watch is closed")
)

// Limits bounds a hub's memory, in bytes. A zero field takes its default.
type Limits struct {
	// History is how much of the newest events is kept for resumes.
	History int64
	// Backlog is how much more is kept, for all subscriptions together, while some have yet to read it.
	Backlog int64
}

// The default limits. The history holds over 50,000 typical events.
const (
	DefaultHistory = 16 << 20
	DefaultBacklog = 32 << 20
)

// Hub is one node's events and subscriptions. Its methods take a mutex that readers hold only for an instant.
type Hub struct {
	mu            sync.Mutex
	applied       Cursor
	history       history
	topics        topics
	subscriptions int
}

// NewHub returns a hub that waits for its first [Hub.Install].
func NewHub(limits Limits) *Hub {
	h := &Hub{topics: topics{byFilter: map[Filter]*topic{}}}
	h.history.limits = Limits{History: cmp.Or(limits.History, DefaultHistory), Backlog: cmp.Or(limits.Backlog, DefaultBacklog)}
	h.history.restart(Cursor{})
	return h
}

// Install says that the state was replaced by the result of these commands, whose events are unknown.
// It ends every subscription with [ErrReplaced].
func (h *Hub) Install(cluster string, epoch uint64, applied *caesar.IDSet) {
	h.mu.Lock()
	defer h.mu.Unlock()
	h.endAll(ErrReplaced)
	h.applied = Cursor{cluster: cluster, epoch: epoch, applied: applied.Clone()}
	h.history.restart(h.applied.with(nil))
}

// BeginEpoch says that every command of the old epoch has been applied, and that ids count from zero again.
func (h *Hub) BeginEpoch(epoch uint64) {
	h.mu.Lock()
	defer h.mu.Unlock()
	h.applied = Cursor{cluster: h.applied.cluster, epoch: epoch}
	h.history.seal(h.applied.with(nil))
}

// Apply records a command with all of its events, of which it makes a copy. It must be called once for every
// command, also those without events.
func (h *Hub) Apply(id caesar.ID, events []locks.Event) {
	h.mu.Lock()
	defer h.mu.Unlock()
	if h.history.headIsFull() {
		h.history.seal(h.applied.with(nil))
	}
	at := h.history.end()
	h.applied.applied.Add(id)
	h.history.add(id, events)
	if h.subscriptions == 0 {
		return
	}
	for i := range events {
		for t := range h.topics.matching(events[i].Name) {
			t.end = h.history.end()
			for _, s := range t.idle {
				s.moveTo(at)
				s.wake()
			}
			clear(t.idle)
			t.idle = t.idle[:0]
		}
	}
}

// Subscribe follows the commands that are applied from now on. The state that goes with the subscription's first
// cursor is the one after the last [Hub.Apply].
func (h *Hub) Subscribe(filter Filter) *Subscription {
	h.mu.Lock()
	defer h.mu.Unlock()
	s := h.join(filter, h.applied.with(nil))
	s.topic.addIdle(s)
	return s
}

// Resume follows the commands outside a cursor, those already applied first. It fails with [ErrAhead], which is
// cheap enough to try again at every turn of the loop, or with [ErrReset].
func (h *Hub) Resume(filter Filter, from Cursor) (*Subscription, error) {
	h.mu.Lock()
	defer h.mu.Unlock()
	switch {
	case from.cluster != h.applied.cluster:
		return nil, ErrReset
	case !h.applied.covers(&from):
		return nil, ErrAhead
	case !from.covers(&h.history.floor):
		return nil, ErrReset
	}
	s := h.join(filter, from)
	s.topic.end = h.history.end()
	s.moveTo(h.history.seek(&from))
	s.wake()
	return s, nil
}

func (h *Hub) join(filter Filter, from Cursor) *Subscription {
	s := &Subscription{hub: h, filter: filter, ready: make(chan struct{}, 1), seen: from}
	s.topic = h.topics.join(s)
	h.subscriptions++
	return s
}

// EndAll ends every subscription with a cause, as when the node loses its majority.
func (h *Hub) EndAll(cause error) {
	h.mu.Lock()
	defer h.mu.Unlock()
	h.endAll(cause)
}

func (h *Hub) endAll(cause error) {
	for _, t := range h.topics.byFilter {
		for s := range t.members {
			s.end(cause)
		}
	}
}

// Subscriptions counts those that have not ended.
func (h *Hub) Subscriptions() int {
	h.mu.Lock()
	defer h.mu.Unlock()
	return h.subscriptions
}
