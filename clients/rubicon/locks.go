package rubicon

import (
	"context"
	"net/url"
	"strconv"

	"rubicon/coord/api"
)

// Release ends the hold that has this token, and reports whether there was one. If the request had to be sent twice,
// a hold that is gone counts as released. If it is a [Hold] of this client, that is lost first, even if the call then fails.
func (c *Client) Release(ctx context.Context, name string, token uint64) (bool, error) {
	if token == 0 {
		return false, api.Errorf(api.CodeInvalid, "0 is not a token: give the one that came with the lock")
	}
	c.renounce(name, ReasonReleased, token)
	return c.doRelease(ctx, &api.ReleaseRequest{Name: name, Token: token, Retry: newRetry()})
}

// ForceRelease removes the holders that have these tokens or, without any, the present holders, and reports whether
// there was one. It does not wait for them to stop. This client's own holds among them are lost first, as with Release.
func (c *Client) ForceRelease(ctx context.Context, name string, tokens ...uint64) (bool, error) {
	if len(tokens) == 0 {
		// With the holders named, a second attempt cannot hit their successors.
		lock, err := c.Show(ctx, name)
		if err != nil {
			return false, err
		}
		for _, holder := range lock.Holders {
			tokens = append(tokens, holder.Token)
		}
		if len(tokens) == 0 {
			return false, nil
		}
	}
	c.renounce(name, ReasonForced, tokens...)
	return c.doRelease(ctx, &api.ReleaseRequest{Name: name, Force: true, Tokens: tokens, Retry: newRetry()})
}

// renounce ends the holds that this client is about to release by token. No node tells a session of its own release,
// and the next holder may start before any answer is back.
func (c *Client) renounce(name string, reason Reason, tokens ...uint64) {
	name, err := api.NormalizeName(name)
	if err != nil {
		return // no hold has such a name
	}
	c.mu.Lock()
	defer c.mu.Unlock()
	for _, token := range tokens {
		c.noteLoss(api.Lost{Name: name, Token: token, Reason: reason})
	}
}

func (c *Client) doRelease(ctx context.Context, request *api.ReleaseRequest) (bool, error) {
	release := releaseCall(request)
	if err := c.do(ctx, release); err != nil {
		return false, err
	}
	return *release.answer.Released || release.uncertain, nil
}

// Check returns the hold that has this token, or fails with [ErrNotHeld].
func (c *Client) Check(ctx context.Context, name string, token uint64) (HoldInfo, error) {
	return c.doHold(ctx, &call{request: api.SessionRequest{Check: &api.HoldRequest{Name: name, Token: token}}})
}

// Renew is [Client.Check], and also makes the hold's lease last for its TTL from the moment of this call.
func (c *Client) Renew(ctx context.Context, name string, token uint64) (HoldInfo, error) {
	request := &api.HoldRequest{Name: name, Token: token, Retry: newRetry()}
	return c.doHold(ctx, &call{request: api.SessionRequest{Renew: request}, retry: &request.Retry})
}

// Update replaces the value of the hold that has this token, or fails with [ErrNotHeld].
func (c *Client) Update(ctx context.Context, name string, token uint64, value string) (HoldInfo, error) {
	request := &api.UpdateRequest{Name: name, Token: token, Value: value, Retry: newRetry()}
	return c.doHold(ctx, &call{request: api.SessionRequest{Update: request}, retry: &request.Retry})
}

func (c *Client) doHold(ctx context.Context, call *call) (HoldInfo, error) {
	if err := c.do(ctx, call); err != nil {
		return HoldInfo{}, err
	}
	return *call.answer.Hold, nil
}

// Show returns the holders and waiters of a name. A free lock has none.
func (c *Client) Show(ctx context.Context, name string, options ...ReadOption) (LockInfo, error) {
	if name == "" {
		return LockInfo{}, errNoName
	}
	if newReading(options).stale {
		return fetch[LockInfo](ctx, c, "/v1/locks", url.Values{"name": {name}, "stale": {"true"}})
	}
	show := &call{request: api.SessionRequest{Show: &api.ShowRequest{Name: name}}}
	if err := c.do(ctx, show); err != nil {
		return LockInfo{}, err
	}
	return *show.answer.Lock, nil
}

// errNoName is needed where a node would take a missing name for the empty prefix.
var errNoName = api.Errorf(api.CodeInvalid, "the name is empty: give the name of a lock")

// List returns one page of the locks in use whose names start with prefix, in order. Each page is a read of its own.
func (c *Client) List(ctx context.Context, prefix string, options ...ReadOption) (LockPage, error) {
	r := newReading(options)
	if r.stale {
		query := url.Values{"prefix": {prefix}, "stale": {"true"}}
		if r.pageSize != 0 {
			query.Set("limit", strconv.Itoa(r.pageSize))
		}
		if r.after != "" {
			query.Set("after", r.after)
		}
		return fetch[LockPage](ctx, c, "/v1/locks", query)
	}
	list := &call{request: api.SessionRequest{List: &api.ListRequest{Prefix: prefix, Limit: r.pageSize, After: r.after}}}
	if err := c.do(ctx, list); err != nil {
		return LockPage{}, err
	}
	return *list.answer.Locks, nil
}
