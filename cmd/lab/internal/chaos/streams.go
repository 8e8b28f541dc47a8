package chaos

import (
	"context"
	"fmt"
	"slices"
	"sync"

	"rubicon/clients/rubicon"
	"rubicon/coord/api"
)

// stream is what one watcher was told about a round's names, from before the first call.
type stream struct {
	Changes []rubicon.Change `json:"changes"`

	mu      sync.Mutex
	failure error
}

// follow records a watch until ctx ends. The client moves it between nodes.
func (s *stream) follow(ctx context.Context, client *rubicon.Client, prefix string) {
	for change, err := range client.WatchPrefix(ctx, prefix) {
		s.mu.Lock()
		if err == nil {
			s.Changes = append(s.Changes, change)
		} else if ctx.Err() == nil {
			s.failure = fmt.Errorf("a watch ended: %w", err)
		}
		s.mu.Unlock()
	}
}

// await waits until the changes so far pass a test.
func (s *stream) await(ctx context.Context, what string, test func([]rubicon.Change) bool) error {
	for {
		s.mu.Lock()
		passed, err := test(s.Changes), s.failure
		s.mu.Unlock()
		if passed || err != nil {
			return err
		}
		if !sleep(ctx, pollEvery) {
			return fmt.Errorf("a watch has not shown %s: %w", what, context.Cause(ctx))
		}
	}
}

// stretch is a state of one name, and the events that followed without a reset.
type stretch struct {
	state  api.Lock
	events []api.Event
}

func stretchesOf(changes []rubicon.Change, name string) (stretches []stretch) {
	for _, change := range changes {
		if change.Type == api.WatchState {
			stretches = append(stretches, stretch{state: (&call{Locks: change.Locks}).lock(name)})
		}
		for _, event := range change.Events {
			if last := len(stretches) - 1; event.Name == name && last >= 0 {
				stretches[last].events = append(stretches[last].events, event)
			}
		}
	}
	return stretches
}

// showsHolder reports whether the changes since the last state have an owner holding a name.
func showsHolder(changes []rubicon.Change, name, owner string) bool {
	stretches := stretchesOf(changes, name)
	if len(stretches) == 0 {
		return false
	}
	last := stretches[len(stretches)-1]
	return slices.ContainsFunc(last.state.Holders, ownedBy(owner)) || last.find(api.EventAcquired, owner) >= 0
}

func (s stretch) find(kind api.EventKind, owner string) int {
	return slices.IndexFunc(s.events, func(e api.Event) bool { return e.Kind == kind && e.Owner == owner })
}

func ownedBy(owner string) func(api.Claim) bool {
	return func(c api.Claim) bool { return c.Owner == owner }
}
