package httpapi

import (
	"context"
	"errors"
	"time"

	"rubicon/coord/api"
	"rubicon/coord/internal/service"
)

// serveCall makes the route of an operation on locks or leases out of the function that decodes it.
func serveCall(decode func(*exchange, *api.SessionRequest) error) func(*exchange) error {
	return func(x *exchange) error {
		answered := make(chan struct{})
		c := &call{received: time.Now(), client: &client{
			server: x.server, bearer: x.bearer, address: x.r.RemoteAddr, caller: x.caller(),
			onAnswer: func(*call) { close(answered) },
		}}
		if err := decode(x, &c.SessionRequest); err != nil {
			return err
		}
		if err := c.prepare(); err != nil {
			return err
		}
		if err := x.occupy(useOf(c)); err != nil {
			return err
		}
		if err := x.server.do(c.enter); err != nil {
			return err
		}
		if c.kind == kindAcquire {
			return awaitGrant(x, c, answered)
		}
		return awaitAnswer(x, c, answered)
	}
}

// awaitAnswer goes on after the client has closed its side, since it may still read. A call that has not started by
// then is not done.
func awaitAnswer(x *exchange, c *call, answered <-chan struct{}) error {
	for left := x.r.Context().Done(); ; left = nil {
		select {
		case <-answered:
			x.relay(c)
			return nil
		case <-left:
			x.server.node.Do(func(*service.Service) { c.client.gone = true })
		case <-x.server.closed.Done():
			return interrupted("this node shut down")
		}
	}
}

func useOf(c *call) use {
	switch {
	case c.kind == kindAcquire && c.Acquire.Wait != 0:
		return useWait
	case c.kind.isUrgent():
		return useRenewal
	}
	return useCall
}

// awaitGrant either sends the answer of an acquire or hangs up on it, never both: to give back a grant that the
// client has heard of would make two holders.
func awaitGrant(x *exchange, c *call, answered <-chan struct{}) error {
	ctx, stop := x.lifetime()
	defer stop()
	select {
	case <-answered:
	case <-ctx.Done():
	}
	if ctx.Err() == nil {
		if !x.relay(c) {
			x.server.node.Do(c.hangUp)
		}
		return nil
	}
	x.server.node.Do(c.hangUp)
	switch cause := context.Cause(ctx); {
	case errors.Is(cause, errRevoked):
		return cause
	case errors.Is(cause, errShuttingDown):
		return interrupted("this node shut down")
	}
	return interrupted("the connection was closed")
}

// relay sends the answer of a call, and reports whether a result left this process.
func (x *exchange) relay(c *call) (sent bool) {
	switch m := c.answer; {
	case m.Error != nil:
		x.refuse(m.Error)
		return true
	case m.Grant != nil:
		return x.answer(m.Grant)
	case m.Released != nil:
		return x.answer(api.Released{Released: *m.Released})
	case m.Hold != nil:
		return x.answer(m.Hold)
	case m.Lock != nil:
		return x.answer(m.Lock)
	case m.Locks != nil:
		return x.answer(m.Locks)
	case m.Lease != nil:
		return x.answer(m.Lease)
	default:
		return x.answer(m.Leases)
	}
}

func fromBody[T any](x *exchange, field **T) error {
	*field = new(T)
	return decodeBody(x, *field)
}

func acquireCall(x *exchange, r *api.SessionRequest) error    { return fromBody(x, &r.Acquire) }
func releaseCall(x *exchange, r *api.SessionRequest) error    { return fromBody(x, &r.Release) }
func checkCall(x *exchange, r *api.SessionRequest) error      { return fromBody(x, &r.Check) }
func renewCall(x *exchange, r *api.SessionRequest) error      { return fromBody(x, &r.Renew) }
func updateCall(x *exchange, r *api.SessionRequest) error     { return fromBody(x, &r.Update) }
func grantLeaseCall(x *exchange, r *api.SessionRequest) error { return fromBody(x, &r.GrantLease) }

func showOrListCall(x *exchange, r *api.SessionRequest) error {
	var name string
	var list api.ListRequest
	err := x.decodeQuery(nameParameter(&name), textParameter("prefix", &list.Prefix),
		numberParameter("limit", &list.Limit), textParameter("after", &list.After), flagParameter("stale", &list.Stale))
	switch {
	case err != nil:
		return err
	case name == "":
		r.List = &list
	case list != api.ListRequest{Stale: list.Stale}:
		return invalid("name shows one lock, while prefix, limit and after list many: give one or the other")
	default:
		x.kind, r.Show = kindShow, &api.ShowRequest{Name: name, Stale: list.Stale}
	}
	return nil
}

func listLeasesCall(x *exchange, r *api.SessionRequest) error {
	r.ListLeases = new(api.ListLeasesRequest)
	return x.decodeQuery(numberParameter("limit", &r.ListLeases.Limit), textParameter("after", &r.ListLeases.After))
}

func showLeaseCall(x *exchange, r *api.SessionRequest) error {
	r.ShowLease = &api.LeaseRequest{Lease: x.lease}
	return x.decodeQuery(flagParameter("stale", &r.ShowLease.Stale))
}

func renewLeaseCall(x *exchange, r *api.SessionRequest) error {
	r.RenewLease = &api.LeaseRequest{Lease: x.lease}
	return decodeBody(x, &r.RenewLease.Retry)
}

// revokeLeaseCall takes the request id from the body or, since many tools send none with DELETE, from the query.
func revokeLeaseCall(x *exchange, r *api.SessionRequest) error {
	r.RevokeLease = &api.LeaseRequest{Lease: x.lease}
	retry := &r.RevokeLease.Retry
	if x.body != nil {
		return decodeBody(x, retry)
	}
	return x.decodeQuery(textParameter("request", &retry.Request), numberParameter("attempt", &retry.Attempt))
}
