package rubicon

import (
	"context"
	"errors"
	"iter"
	"maps"
	"slices"
	"time"

	"rubicon/coord/api"
)

// Hold is a lock, or several that were taken together, which renews itself until it is unlocked or lost. It is safe for
// concurrent use.
type Hold struct {
	keeper  *keeper
	name    string
	token   uint64
	tokens  map[string]uint64 // nil for one name
	request string            // the acquire's id
	settled bool              // the acquire was sent once and answered

	// Guarded by the client's mutex.
	lifetime
	unlocking      bool // Unlock has been called
	unlocked       bool // and the cluster has confirmed it
	previous, next *Hold
}

// Name returns the first name, in the normal form (NFC) that the cluster uses.
func (h *Hold) Name() string { return h.name }

// Token returns the fencing token of the first name: it is higher than that of every earlier hold on the name.
func (h *Hold) Token() uint64 { return h.token }

// Tokens returns the token of each name.
func (h *Hold) Tokens() map[string]uint64 { return maps.Collect(h.all()) }

// LeaseID names the lease that the hold is on.
func (h *Hold) LeaseID() string { return h.keeper.id }

// TTL is how long the hold outlives its last renewal.
func (h *Hold) TTL() time.Duration { return h.keeper.ttl }

// Context is cancelled before anyone else can be granted the lock by expiry, and promptly if the lock is taken away.
// [context.Cause] then returns a [*LostError], [ErrUnlocked] or [ErrClosed]. It is independent of the context that
// was passed to Lock.
func (h *Hold) Context() context.Context { return h.asContext(h.keeper) }

// HeldUntil returns the moment up to which the hold cannot expire. Each renewal moves it on; if it arrives, the context
// is cancelled. Work that is slow to stop should begin stopping in time to be done by then. Once the hold has ended, it
// is in the past.
func (h *Hold) HeldUntil() time.Time { return h.heldUntil(h.keeper) }

// Update replaces the value that others see on each name.
func (h *Hold) Update(ctx context.Context, value string) error {
	if err := context.Cause(h.Context()); err != nil {
		return err
	}
	c := h.keeper.client
	for name, token := range h.all() {
		_, err := c.Update(ctx, name, token, value)
		if errors.Is(err, ErrNotHeld) {
			c.mu.Lock()
			h.lose(name, "")
			err = h.cause
			c.mu.Unlock()
		}
		if err != nil {
			return err
		}
	}
	return nil
}

// Unlock cancels the hold's context and releases its locks. If the hold had been lost, it releases what is left of it and
// returns the [*LostError]. If ctx ends or the cluster is out of reach it returns that error, and the release carries
// on in the background. It may be called again.
func (h *Hold) Unlock(ctx context.Context) error {
	c := h.keeper.client
	release, again, err := h.beginUnlock()
	if release == nil {
		return err
	}
	c.await(ctx, release)
	c.mu.Lock()
	defer c.mu.Unlock()
	if release.err != nil {
		return release.err
	}
	if !*release.answer.Released && !release.uncertain && !again {
		h.cause = &LostError{Name: h.name, Lease: h.keeper.id}
		return h.cause
	}
	h.unlocked = true
	return nil
}

// beginUnlock returns the release to wait for, if there is one.
func (h *Hold) beginUnlock() (release *call, again bool, err error) {
	request := &api.ReleaseRequest{Name: h.name, Settled: h.settled, Retry: api.Retry{Request: h.request}}
	if h.tokens != nil {
		request.Name, request.Names = "", slices.Sorted(maps.Keys(h.tokens))
	}
	c := h.keeper.client
	c.mu.Lock()
	defer c.mu.Unlock()
	again, h.unlocking = h.unlocking, true
	h.keeper.checkClock()
	h.end(ErrUnlocked)
	switch {
	case h.unlocked:
		return nil, again, nil
	case !errors.Is(h.cause, ErrUnlocked):
		if !again {
			c.cleanUp(*request)
		}
		return nil, again, h.cause
	}
	release = releaseCall(request)
	release.unlock, release.signals = true, make(chan signal, 1)
	c.start(release)
	return release, again, nil
}

func (h *Hold) all() iter.Seq2[string, uint64] {
	return func(yield func(string, uint64) bool) {
		if h.tokens == nil {
			yield(h.name, h.token)
			return
		}
		for name, token := range h.tokens {
			if !yield(name, token) {
				return
			}
		}
	}
}

// lose and end need the client's mutex.
func (h *Hold) lose(name string, reason Reason) {
	h.end(&LostError{Name: name, Lease: h.keeper.id, Reason: reason})
}

func (h *Hold) end(cause error) {
	if h.cause != nil {
		return
	}
	k := h.keeper
	h.lifetime.end(cause, k)
	for name, token := range h.all() {
		delete(k.client.holds.byKey, holdKey{name, token})
	}
	k.detach(h)
	if k.single {
		k.end(ErrUnlocked)
	}
}
