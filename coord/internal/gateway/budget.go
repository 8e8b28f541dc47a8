package gateway

import (
	"context"

	"golang.org/x/sync/semaphore"

	"rubicon/coord/api"
)

const (
	// LargeMessage is the size above which a message counts against a Budget.
	LargeMessage = 64 << 10
	budgetBytes  = 64 << 20
)

// Budget bounds the bytes of the large messages that a node's transports hold in one direction.
type Budget struct{ free *semaphore.Weighted }

func newBudget() Budget { return Budget{semaphore.NewWeighted(budgetBytes)} }

// Reserve waits for room until ctx ends, and no longer than a large read would. A message that is larger than the
// whole budget goes alone. release must follow success.
func (b Budget) Reserve(ctx context.Context, bytes int) (release func(), failure *api.Error) {
	if bytes <= LargeMessage {
		return func() {}, nil
	}
	ctx, cancel := context.WithTimeout(ctx, api.ReadTurnTimeout)
	defer cancel()
	share := int64(min(bytes, budgetBytes))
	if b.free.Acquire(ctx, share) != nil {
		return nil, api.Errorf(api.CodeTooMany, "this node has too many large keys and values under way: slow down, and try again shortly")
	}
	return func() { b.free.Release(share) }, nil
}
