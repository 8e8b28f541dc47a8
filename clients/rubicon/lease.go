package rubicon

import (
	"context"
	"errors"
	"net/url"
	"strings"
	"time"

	"rubicon/coord/api"
)

// Lease is a lease that renews itself. The locks that are put on it with [WithLease] cost one renewal between them, and
// are lost together.
type Lease struct{ keeper *keeper }

// NewLease grants a lease, and renews it until it is revoked or lost, or the client is closed.
func (c *Client) NewLease(ctx context.Context, ttl time.Duration) (*Lease, error) {
	k, err := c.keepAnswered(ctx, grantLeaseCall(ttl))
	if err != nil {
		return nil, err
	}
	return &Lease{keeper: k}, nil
}

// keepAnswered runs a call that grants or renews a lease, and keeps that lease from then on.
func (c *Client) keepAnswered(ctx context.Context, call *call) (*keeper, error) {
	if err := c.run(ctx, call); err != nil {
		return nil, err
	}
	return c.keepProven(ctx, call.answer.Lease.Lease, time.Duration(call.answer.Lease.TTL), call.began)
}

// ID names the lease to other processes.
func (l *Lease) ID() string { return l.keeper.id }

// TTL is how long the lease outlives its last renewal.
func (l *Lease) TTL() time.Duration { return l.keeper.ttl }

// Context is cancelled before the lease can expire. Its cause is a [*LostError] or [ErrClosed].
func (l *Lease) Context() context.Context { return l.keeper.asContext(l.keeper) }

// HeldUntil is like [Hold.HeldUntil].
func (l *Lease) HeldUntil() time.Time { return l.keeper.heldUntil(l.keeper) }

// Revoke cancels the contexts of the lease and its holds, and then releases all its locks. If that fails, they pass on
// when the lease runs out.
func (l *Lease) Revoke(ctx context.Context) error {
	c := l.keeper.client
	c.mu.Lock()
	l.keeper.lose(ReasonRevoked)
	c.mu.Unlock()
	if _, err := c.revoke(ctx, l.ID()); !errors.Is(err, ErrLeaseGone) {
		return err
	}
	return nil
}

// GrantLease grants a lease that nothing renews.
func (c *Client) GrantLease(ctx context.Context, ttl time.Duration) (LeaseInfo, error) {
	return c.doLease(ctx, grantLeaseCall(ttl))
}

// RenewLease makes a lease last for its TTL from the moment of this call, or fails with [ErrLeaseGone].
func (c *Client) RenewLease(ctx context.Context, id string) (LeaseInfo, error) {
	return c.doLease(ctx, renewLeaseCall(id))
}

// RevokeLease ends a lease and releases its locks, or fails with [ErrLeaseGone]. This client's own [Lease] and holds
// with that id are lost first, even if the call then fails.
func (c *Client) RevokeLease(ctx context.Context, id string) (LeaseInfo, error) {
	id = strings.TrimSpace(id)
	c.mu.Lock()
	for k := range c.keepers {
		if k.id == id {
			k.lose(ReasonRevoked)
		}
	}
	c.mu.Unlock()
	return c.revoke(ctx, id)
}

func (c *Client) revoke(ctx context.Context, id string) (LeaseInfo, error) {
	request := &api.LeaseRequest{Lease: id, Retry: newRetry()}
	revoke := &call{request: api.SessionRequest{RevokeLease: request}, retry: &request.Retry}
	lease, err := c.doLease(ctx, revoke)
	if errors.Is(err, ErrLeaseGone) && revoke.uncertain {
		return LeaseInfo{Lease: id}, nil // the work of an earlier attempt
	}
	return lease, err
}

// ShowLease describes a lease and lists its locks and keys, or fails with [ErrLeaseGone].
func (c *Client) ShowLease(ctx context.Context, id string, options ...ReadOption) (LeaseInfo, error) {
	if !newReading(options).stale {
		return c.doLease(ctx, &call{request: api.SessionRequest{ShowLease: &api.LeaseRequest{Lease: id}}})
	}
	if id == "" || id == "." || id == ".." || url.PathEscape(id) != id {
		return LeaseInfo{}, api.Errorf(api.CodeInvalid, "%q is not a lease id", id)
	}
	return fetch[LeaseInfo](ctx, c, "/v1/leases/"+id, url.Values{"stale": {"true"}})
}

// ListLeases returns one page of the leases, as one node sees them.
func (c *Client) ListLeases(ctx context.Context, options ...ReadOption) (LeasePage, error) {
	r := newReading(options)
	list := &call{request: api.SessionRequest{ListLeases: &api.ListLeasesRequest{Limit: r.pageSize, After: r.after}}}
	if err := c.do(ctx, list); err != nil {
		return LeasePage{}, err
	}
	return *list.answer.Leases, nil
}

func (c *Client) doLease(ctx context.Context, call *call) (LeaseInfo, error) {
	if err := c.do(ctx, call); err != nil {
		return LeaseInfo{}, err
	}
	return *call.answer.Lease, nil
}

func grantLeaseCall(ttl time.Duration) *call {
	request := &api.GrantLeaseRequest{TTL: new(api.Duration(ttl)), Retry: newRetry()}
	return &call{request: api.SessionRequest{GrantLease: request}, retry: &request.Retry}
}

func renewLeaseCall(id string) *call {
	request := &api.LeaseRequest{Lease: id, Retry: newRetry()}
	return &call{request: api.SessionRequest{RenewLease: request}, retry: &request.Retry}
}
