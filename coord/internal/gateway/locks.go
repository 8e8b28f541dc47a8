package gateway

import (
	"context"
	"log/slog"
	"slices"
	"strings"

	"rubicon/coord/api"
	"rubicon/coord/internal/access"
	"rubicon/coord/internal/service"
)

func mayAcquire(c *Call) error { return c.mayWriteAll(c.Acquire.Name, c.Acquire.Names) }
func mayCheck(c *Call) error   { return c.client.Bearer.Require(access.Read, c.Check.Name) }
func mayRenew(c *Call) error   { return c.client.Bearer.Require(access.Write, c.Renew.Name) }
func mayUpdate(c *Call) error  { return c.client.Bearer.Require(access.Write, c.Update.Name) }
func mayShow(c *Call) error    { return c.client.Bearer.Require(access.Read, c.Show.Name) }

func mayRelease(c *Call) error {
	if c.Release.Force {
		return c.client.Bearer.Require(access.Admin, c.Release.Name)
	}
	return c.mayWriteAll(c.Release.Name, c.Release.Names)
}

func mayList(c *Call) (err error) {
	c.prefixes, err = c.client.Bearer.Readable(c.List.Prefix)
	return err
}

func (c *Call) mayWriteAll(name string, names []string) error {
	if names == nil {
		return c.client.Bearer.Require(access.Write, name)
	}
	return c.client.Bearer.Require(access.Write, names...)
}

func lockSize(c *Call) int { return c.service.LockSize(c.Show.Name) }

func acquire(c *Call, req api.AcquireRequest) {
	c.acquisition = c.service.Acquire(c.client.Caller, req, c.gotQueued, then(c, gotGrant))
}

func (c *Call) gotQueued(queued api.Queued) {
	c.queued = true
	c.client.gateway.admission.Rest(&c.ticket)
	if s := c.client.session; s != nil {
		c.client.hideLeases(queued.Holders)
		s.noteWaiting(c)
		s.to.Notify(api.SessionMessage{Type: api.SessionQueued, ID: c.ID, Queued: &queued})
	}
}

func gotGrant(c *Call, grant *api.Grant)   { c.Answer.Grant = grant }
func gotReleased(c *Call, r *api.Released) { c.Answer.Released = &r.Released }
func gotLock(c *Call, lock *api.Lock)      { c.Answer.Lock, c.Entries = lock, c.client.censorLocks(*lock) }
func gotLocks(c *Call, page *api.LockPage) {
	c.Answer.Locks, c.Entries = page, c.client.censorLocks(page.Locks...)
}

func gotHold(c *Call, hold *api.Hold) {
	c.client.hideLease(&hold.Lease, hold.Tenant)
	c.Answer.Hold = hold
}

func auditRelease(c *Call) (line string, facts []slog.Attr) {
	if !c.Release.Force {
		return "", nil
	}
	facts = append(facts, slog.String("name", c.Release.Name))
	if c.Release.Tokens != nil {
		facts = append(facts, slog.Any("tokens", c.Release.Tokens))
	}
	if released := c.Answer.Released; released != nil {
		facts = append(facts, slog.Bool("released", *released))
	}
	return "forced release", facts
}

// list makes one page out of the readable parts of a prefix. To list the whole and filter it would give
// empty pages, with other tenants' names as their next.
func list(c *Call, req api.ListRequest) {
	done := then(c, gotLocks)
	parts := slices.DeleteFunc(c.prefixes, func(part string) bool { return part < req.After && !strings.HasPrefix(req.After, part) })
	if len(parts) == 0 {
		done(api.LockPage{}, nil)
		return
	}
	pages, awaited := make([]api.LockPage, len(parts)), len(parts)
	var failed *api.Error
	for i, part := range parts {
		req.Prefix = part
		c.service.List(c.client.Caller, req, func(page api.LockPage, failure *api.Error) {
			pages[i] = page
			if failure != nil {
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

// WatchLocks opens a watch. Its messages must pass CensorLocks.
func (cl *Client) WatchLocks(ctx context.Context, req api.WatchRequest) (*service.Watcher, error) {
	err := req.Normalize()
	if err == nil && req.Name != "" {
		err = cl.Bearer.Require(access.Read, req.Name)
	} else if err == nil {
		_, err = cl.Bearer.Readable(req.Prefix)
	}
	if err != nil {
		return nil, err
	}
	return Ask(ctx, cl, Watch, func(s *svc, done func(*service.Watcher, *api.Error)) { s.Watch(cl.Caller, req, done) })
}

// CensorLocks takes out other tenants' leases, and the names that the client may not read: the prefix of a watch may
// be wider than its rights.
func (cl *Client) CensorLocks(m *api.WatchMessage) {
	if cl.Caller.Admin {
		return
	}
	m.Locks = slices.DeleteFunc(m.Locks, func(l api.Lock) bool { return !cl.Bearer.May(access.Read, l.Name) })
	cl.censorLocks(m.Locks...)
	m.Events = slices.DeleteFunc(m.Events, func(e api.Event) bool { return !cl.Bearer.May(access.Read, e.Name) })
	for i := range m.Events {
		cl.hideLease(&m.Events[i].Lease, m.Events[i].Tenant)
	}
}

func (cl *Client) censorLocks(locks ...api.Lock) (claims int) {
	for _, lock := range locks {
		cl.hideLeases(lock.Holders)
		cl.hideLeases(lock.Waiters)
		claims += len(lock.Holders) + len(lock.Waiters)
	}
	return claims
}

func (cl *Client) hideLeases(claims []api.Claim) {
	for i := range claims {
		cl.hideLease(&claims[i].Lease, claims[i].Tenant)
	}
}
