package httpapi

import (
	"context"

	"rubicon/coord/api"
	"rubicon/coord/internal/gateway"
)

// serveCall makes the route of a call out of the function that decodes it.
func serveCall(decode func(*exchange, *api.SessionRequest) error) func(*exchange) error {
	return func(x *exchange) error {
		c := new(gateway.Call)
		if err := decode(x, &c.SessionRequest); err != nil {
			return err
		}
		if err := x.client.Do(x.r.Context(), c); err != nil {
			return err
		}
		release, failure := x.server.gateway.Answers.Reserve(context.WithoutCancel(x.r.Context()), c.Bytes)
		if failure != nil {
			return c.Withhold(failure)
		}
		defer release()
		x.large = c.Bytes > gateway.LargeMessage
		if !x.answer(c.Result) {
			c.HangUp()
		}
		return nil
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
		x.kind, r.Show = gateway.Show, &api.ShowRequest{Name: name, Stale: list.Stale}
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
