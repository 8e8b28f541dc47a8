package chaos

import (
	"context"
	"errors"
	"fmt"
	"math/rand/v2"
	"slices"
	"sync"
	"time"

	"rubicon/clients/rubicon"
	"rubicon/coord/api"
)

const counterLock = "counter"

// counter is a resource outside the cluster, guarded by tokens: it refuses any below the highest that it has seen.
// It lasts as long as the cluster, so it also sees tokens from round to round.
type counter struct {
	mu       sync.Mutex
	value    int
	fence    uint64
	accepted int
	refused  int
	problems []error
}

// admit needs the mutex. A holder whose client still trusts the hold must not have been overtaken.
func (c *counter) admit(token uint64, trustedUntil time.Time) bool {
	if token >= c.fence {
		c.fence = token
		return true
	}
	c.refused++
	if left := time.Until(trustedUntil); left > 0 {
		c.problems = append(c.problems, fmt.Errorf("the counter has seen token %d, while %d is trusted for another %v", c.fence, token, left))
	}
	return false
}

func (c *counter) read(token uint64, trustedUntil time.Time) (value int, ok bool) {
	c.mu.Lock()
	defer c.mu.Unlock()
	return c.value, c.admit(token, trustedUntil)
}

func (c *counter) write(token uint64, trustedUntil time.Time, value int) {
	c.mu.Lock()
	defer c.mu.Unlock()
	if c.admit(token, trustedUntil) {
		c.value = value
		c.accepted++
	}
}

// check is for when nobody uses the counter.
func (c *counter) check() error {
	if c.value != c.accepted {
		return fmt.Errorf("the counter lost updates: it stands at %d after %d increments", c.value, c.accepted)
	}
	return errors.Join(c.problems...)
}

// increment reads, pauses and writes under the lock, through the Go client. It returns only errors that no fault excuses.
func (c *counter) increment(ctx context.Context, client *rubicon.Client, random *rand.Rand) error {
	sleep(ctx, between(random, 0, thinkTime))
	ttl := between(random, api.MinTTL, longestTTL)
	if random.IntN(40) == 0 {
		// This holder freezes: it renews nothing, and writes after its time.
		grant, err := client.Acquire(ctx, counterLock, rubicon.WithTTL(ttl), rubicon.WithWait(longestWait))
		if err != nil {
			return unexcused(err)
		}
		if value, ok := c.read(grant.Token, time.Time{}); ok && sleep(ctx, ttl+ttl/4) {
			c.write(grant.Token, time.Time{}, value+1)
		}
		return nil
	}
	hold, err := client.Lock(ctx, counterLock, rubicon.WithTTL(ttl))
	if err != nil {
		return unexcused(err)
	}
	pause := between(random, 0, thinkTime)
	if random.IntN(40) == 0 {
		pause += ttl // it needs renewals
	}
	if value, ok := c.read(hold.Token(), hold.HeldUntil()); ok && sleep(ctx, pause) {
		c.write(hold.Token(), hold.HeldUntil(), value+1)
	}
	return unexcused(hold.Unlock(ctx))
}

// unexcused drops the errors of the Go client that faults may rightly cause.
func unexcused(err error) error {
	excuses := []error{rubicon.ErrUnavailable, rubicon.ErrUnknown, rubicon.ErrBusy, rubicon.ErrLeaseGone, rubicon.ErrNotHeld}
	if slices.ContainsFunc(excuses, func(excuse error) bool { return errors.Is(err, excuse) }) {
		return nil
	}
	return err
}
