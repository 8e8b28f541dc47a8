package chaos

import (
	"context"
	"errors"
	"fmt"
	"slices"
	"time"

	"rubicon/clients/rubicon"
)

// steadyPause paces a steady client.
const steadyPause = 100 * time.Millisecond

// startSteady starts a Go client for each node, which prefers that one and knows all, with default settings. It holds
// one lock until letGo, and meanwhile takes and releases others that nobody else wants.
func (r *round) startSteady(ctx context.Context) (letGo func(), err error) {
	endpoints := addressesOf(r.nodes)
	r.history.Completions = map[string][]time.Duration{}
	var holds []*rubicon.Hold
	for i, node := range r.nodes {
		client, err := rubicon.New(rubicon.Config{Endpoints: slices.Concat(endpoints[i:], endpoints[:i])})
		if err != nil {
			return nil, err
		}
		r.steady = append(r.steady, client)
		name := "steady/" + r.prefix + node.Name
		hold, err := client.Lock(ctx, name)
		if err != nil {
			return nil, fmt.Errorf("locking %s before the fault: %w", name, err)
		}
		holds = append(holds, hold)
		r.history.complete(name)
		cycles := 0
		r.repeat(ctx, func(ctx context.Context) {
			cycles++
			if err := r.cycle(ctx, client, name, cycles); r.unexcused(err) != nil {
				r.fail(err)
			}
		})
		context.AfterFunc(hold.Context(), func() { r.history.noteLoss(context.Cause(hold.Context())) })
	}
	return func() {
		for i, hold := range holds {
			// The cluster may have dropped a hold that its client still trusts.
			if _, err := r.steady[i].Check(ctx, hold.Name(), hold.Token()); hold.Context().Err() == nil {
				r.history.noteLoss(err)
			}
			_ = hold.Unlock(ctx) // a loss has been noted
		}
	}, nil
}

func (r *round) cycle(ctx context.Context, client *rubicon.Client, name string, number int) error {
	sleep(ctx, steadyPause)
	hold, err := client.TryLock(ctx, fmt.Sprintf("%s/%d", name, number))
	if err != nil {
		return err
	}
	r.history.complete(name)
	if err = hold.Unlock(ctx); err == nil {
		r.history.complete(name)
	}
	return err
}

func (h *history) complete(client string) {
	h.mu.Lock()
	defer h.mu.Unlock()
	h.Completions[client] = append(h.Completions[client], h.now())
}

// noteLoss records err if it says that a hold has been lost.
func (h *history) noteLoss(err error) {
	if errors.Is(err, rubicon.ErrNotHeld) {
		h.mu.Lock()
		defer h.mu.Unlock()
		h.Losses = append(h.Losses, note{h.now(), err.Error()})
	}
}
