package httpapi

import (
	"slices"
	"strings"

	"rubicon/coord/api"
	"rubicon/coord/httpapi/internal/access"
	"rubicon/coord/internal/service"
)

// authorize checks the rights on names. Whose a lease or a hold is, only the service knows.
func (c *call) authorize() (err error) {
	bearer := c.client.bearer
	switch c.kind {
	case kindAcquire:
		return requireAll(bearer, access.Write, c.Acquire.Name, c.Acquire.Names)
	case kindRelease:
		if c.Release.Force {
			return bearer.Require(access.Admin, c.Release.Name)
		}
		return requireAll(bearer, access.Write, c.Release.Name, c.Release.Names)
	case kindRenew:
		return bearer.Require(access.Write, c.Renew.Name)
	case kindUpdate:
		return bearer.Require(access.Write, c.Update.Name)
	case kindCheck:
		return bearer.Require(access.Read, c.Check.Name)
	case kindShow:
		return bearer.Require(access.Read, c.Show.Name)
	case kindList:
		c.prefixes, err = bearer.Readable(c.List.Prefix)
		return err
	case kindGrantLease, kindRenewLease, kindRevokeLease:
		return bearer.RequireSomeWrite()
	case kindShowLease, kindListLeases, kindCancel, kindPing:
		return nil
	}
	return bearer.RequireAdmin()
}

func requireAll(bearer *access.Bearer, right access.Right, name string, names []string) error {
	if names == nil {
		return bearer.Require(right, name)
	}
	return bearer.Require(right, names...)
}

func authorizeWatch(bearer *access.Bearer, req api.WatchRequest) error {
	if req.Name != "" {
		return bearer.Require(access.Read, req.Name)
	}
	_, err := bearer.Readable(req.Prefix)
	return err
}

// listParts makes one page out of the readable parts of a prefix. To list the whole and filter it would give
// empty pages, with other tenants' names as their next.
func listParts(svc *service.Service, caller service.Caller, req api.ListRequest, parts []string, done func(api.LockPage, *api.Error)) {
	parts = slices.DeleteFunc(parts, func(part string) bool { return part < req.After && !strings.HasPrefix(req.After, part) })
	if len(parts) == 0 {
		done(api.LockPage{}, nil)
		return
	}
	pages, awaited := make([]api.LockPage, len(parts)), len(parts)
	var failed *api.Error
	for i, part := range parts {
		req.Prefix = part
		svc.List(caller, req, func(page api.LockPage, failure *api.Error) {
			if pages[i] = page; failure != nil {
				failed = failure
			}
			if awaited--; awaited == 0 {
				done(joinPages(pages, req.Limit), failed)
			}
		})
	}
}

func joinPages(pages []api.LockPage, limit int) api.LockPage {
	joined := pages[0]
	for _, page := range pages[1:] {
		if joined.Next != "" {
			break
		}
		joined = api.LockPage{Locks: append(joined.Locks, page.Locks...), Next: page.Next}
		if len(joined.Locks) > limit {
			joined = api.LockPage{Locks: joined.Locks[:limit], Next: joined.Locks[limit-1].Name}
		}
	}
	return joined
}

// censorAnswer takes out other tenants' leases, and the names that the bearer may not read.
func censorAnswer(bearer *access.Bearer, m *api.SessionMessage) {
	switch {
	case bearer.IsAdmin():
	case m.Error != nil:
		hideLeases(bearer, m.Error.Holders)
	case m.Hold != nil:
		hideLease(bearer, &m.Hold.Claim)
	case m.Lock != nil:
		censorLocks(bearer, *m.Lock)
	case m.Locks != nil:
		censorLocks(bearer, m.Locks.Locks...)
	case m.Lease != nil:
		m.Lease.Locks = slices.DeleteFunc(m.Lease.Locks, func(name string) bool { return !bearer.May(access.Read, name) })
	}
}

// censorWatch is censorAnswer for a watch, whose prefix may be wider than the bearer's rights.
func censorWatch(bearer *access.Bearer, m *api.WatchMessage) {
	if bearer.IsAdmin() {
		return
	}
	m.Locks = slices.DeleteFunc(m.Locks, func(l api.Lock) bool { return !bearer.May(access.Read, l.Name) })
	censorLocks(bearer, m.Locks...)
	m.Events = slices.DeleteFunc(m.Events, func(e api.Event) bool { return !bearer.May(access.Read, e.Name) })
	for i := range m.Events {
		hideLease(bearer, &m.Events[i].Claim)
	}
}

func censorLocks(bearer *access.Bearer, locks ...api.Lock) {
	for _, lock := range locks {
		hideLeases(bearer, lock.Holders)
		hideLeases(bearer, lock.Waiters)
	}
}

func hideLeases(bearer *access.Bearer, claims []api.Claim) {
	for i := range claims {
		hideLease(bearer, &claims[i])
	}
}

func hideLease(bearer *access.Bearer, claim *api.Claim) {
	if claim.Tenant != bearer.Tenant && !bearer.IsAdmin() {
		claim.Lease = ""
	}
}
