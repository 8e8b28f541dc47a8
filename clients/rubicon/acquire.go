package rubicon

import (
	"context"
	"errors"
	"time"

	"rubicon/coord/api"
)

const (
	forever = time.Duration(api.Forever)
	// withdrawalWait is how long an interrupted caller stays to see its place in the queue given up.
	withdrawalWait = 250 * time.Millisecond
	// maxFreshStarts bounds how often one caller asks anew after losing a place or a grant that it never got to use.
	maxFreshStarts = 5
)

// Lock waits for the lock, first come, first served, and returns a hold that renews itself. Call [Hold.Unlock] on it,
// even if it gets lost.
//
// If no majority can be reached, Lock fails within a few seconds, unless it already stands in the queue: then it waits
// for the cluster to return. Whenever it fails, also because ctx ends, the client withdraws the request.
func (c *Client) Lock(ctx context.Context, name string, options ...Option) (*Hold, error) {
	return c.newAcquisition(name, options).hold(ctx)
}

// TryLock is [Client.Lock] without the waiting: if the lock is taken it fails with [ErrBusy].
func (c *Client) TryLock(ctx context.Context, name string, options ...Option) (*Hold, error) {
	a := c.newAcquisition(name, options)
	a.wait = 0
	return a.hold(ctx)
}

// Acquire waits like [Client.Lock], but nothing renews or watches the lock afterwards. It lasts, beyond this client,
// until [Client.Release] or until its lease runs out.
func (c *Client) Acquire(ctx context.Context, name string, options ...Option) (Grant, error) {
	a := c.newAcquisition(name, options)
	if err := a.obtain(ctx, func() error { return nil }); err != nil {
		return Grant{}, err
	}
	return *a.call.answer.Grant, nil
}

// acquisition is one caller's way to a lock.
type acquisition struct {
	client   *Client
	request  api.AcquireRequest
	ttl      api.Duration // of the lease that the request makes, if it names none
	wait     time.Duration
	keeper   *keeper // of the lease that it names, if this client renews that
	onQueued func(Queued)
	mistake  error // in the options

	waitUntil time.Time // zero unless the wait is bounded and not zero
	call      *call     // the latest request
	proven    *keeper   // of the lease that it made, if that had to be renewed before use
}

func (c *Client) newAcquisition(name string, options []Option) *acquisition {
	a := &acquisition{client: c, ttl: api.Duration(api.DefaultTTL), wait: forever}
	a.request.Owner = c.owner
	for _, option := range options {
		option(a)
	}
	if len(a.request.Names) == 0 {
		a.request.Name = name
	} else {
		a.request.Names = append([]string{name}, a.request.Names...)
	}
	if a.request.Lease == "" {
		a.request.TTL = &a.ttl // always stated, since the client's safety rests on it
	} else if a.request.TTL != nil {
		a.mistake = api.Errorf(api.CodeInvalid, "give a TTL or a lease, not both: a lease has its own TTL")
	}
	return a
}

func (a *acquisition) hold(ctx context.Context) (h *Hold, err error) {
	c := a.client
	borrowed := a.mistake == nil && a.request.Lease != "" && a.keeper == nil
	if borrowed {
		if a.keeper, err = c.keepAnswered(ctx, renewLeaseCall(a.request.Lease)); err != nil {
			return nil, err
		}
	}
	err = a.obtain(ctx, func() (err error) {
		h, err = a.newHold(borrowed)
		return err
	})
	if err != nil && borrowed {
		c.mu.Lock()
		a.keeper.end(err)
		c.mu.Unlock()
	}
	return h, err
}

// newHold turns the grant into a hold.
func (a *acquisition) newHold(borrowed bool) (*Hold, error) {
	c, grant := a.client, a.call.answer.Grant
	h := &Hold{
		keeper: a.keeper, name: grant.Name, token: grant.Token, tokens: grant.Tokens,
		request: a.request.Request, settled: a.request.Attempt == 1,
	}
	c.mu.Lock()
	defer c.mu.Unlock()
	if h.keeper == nil {
		if h.keeper, a.proven = a.proven, nil; h.keeper == nil {
			h.keeper = c.keep(grant.Lease, time.Duration(a.ttl), a.call.began, nil)
		}
		h.keeper.single = true
	} else {
		h.keeper.checkClock()
	}
	if h.keeper.cause != nil {
		return nil, h.keeper.cause
	}
	if err := c.track(h, a.call.era); err != nil {
		return nil, err
	}
	if borrowed {
		h.keeper.single = true
	}
	return h, nil
}

// obtain gets a grant that is fit for use, and has accept take it over.
func (a *acquisition) obtain(ctx context.Context, accept func() error) error {
	if a.mistake != nil {
		return a.mistake
	}
	if a.wait > 0 && a.wait != forever {
		a.waitUntil = time.Now().Add(a.wait)
	}
	for starts := 0; ; starts++ {
		if err := a.ask(ctx); err != nil {
			// After a move, these mean that the place ran out or was removed while the client was away.
			if a.call.uncertain && a.slipped(err) && starts < maxFreshStarts {
				continue
			}
			return err
		}
		err := a.confirm(ctx)
		if err == nil {
			err = accept()
		}
		a.dropProven()
		if err == nil {
			return nil
		}
		a.giveBack(ctx)
		if !a.slipped(err) || starts >= maxFreshStarts {
			return err
		}
	}
}

// slipped reports whether err only ended one request, so that a new one may succeed.
func (a *acquisition) slipped(err error) bool {
	return errors.Is(err, ErrCancelled) || errors.Is(err, ErrNotHeld) || errors.Is(err, ErrLeaseGone) && a.request.Lease == ""
}

// ask sends a new request and waits for its answer.
func (a *acquisition) ask(ctx context.Context) error {
	c := a.client
	a.request.Retry, a.request.Wait = newRetry(), api.Wait(a.wait)
	call := &call{request: api.SessionRequest{Acquire: &a.request}, retry: &a.request.Retry, waitUntil: a.waitUntil}
	if a.request.Lease == "" {
		call.ttl = time.Duration(a.ttl)
	}
	a.call = call
	if err := c.begin(ctx, call); err != nil {
		return err
	}
	if c.await(ctx, call) == signalQueued {
		a.standInQueue(ctx)
	}
	if call.undo != nil && ctx.Err() != nil {
		awaitBriefly(call.undo)
	}
	return call.err
}

func (a *acquisition) standInQueue(ctx context.Context) {
	c, k, call := a.client, a.keeper, a.call
	if k != nil {
		defer context.AfterFunc(k.asContext(k), func() {
			c.mu.Lock()
			defer c.mu.Unlock()
			c.abandon(call, k.cause)
		})()
	}
	if a.onQueued != nil {
		a.onQueued(*call.queued)
	}
	c.await(ctx, call)
}

// confirm makes sure that enough is left of a lease that came with the grant.
func (a *acquisition) confirm(ctx context.Context) (err error) {
	if a.request.Lease != "" || a.client.isFresh(time.Duration(a.ttl), a.call.began) {
		return nil
	}
	for {
		a.proven, err = a.client.keepProven(ctx, a.call.answer.Grant.Lease, time.Duration(a.ttl), a.call.began)
		stillWaiting := a.call.queued != nil && (a.waitUntil.IsZero() || time.Now().Before(a.waitUntil))
		if !isOutage(err) || !stillWaiting {
			return err
		}
	}
}

// dropProven stops renewing a lease that no hold has taken over.
func (a *acquisition) dropProven() {
	if k := a.proven; k != nil {
		a.client.mu.Lock()
		defer a.client.mu.Unlock()
		a.proven = nil
		k.end(context.Canceled)
	}
}

// giveBack releases a grant that the caller will not get.
func (a *acquisition) giveBack(ctx context.Context) {
	a.client.mu.Lock()
	undo := a.client.cleanUp(withdrawal(&a.request))
	a.client.mu.Unlock()
	if ctx.Err() != nil {
		awaitBriefly(undo)
	}
}

func awaitBriefly(cleanup *call) {
	limit := time.NewTimer(withdrawalWait)
	defer limit.Stop()
	select {
	case <-cleanup.signals:
	case <-limit.C:
	}
}
