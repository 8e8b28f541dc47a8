package sim

import (
	"context"
	"time"

	"rubicon/coord/api"
	"rubicon/coord/internal/keys"
	"rubicon/coord/internal/keys/keyops"
	"rubicon/coord/internal/service"
	"rubicon/coord/sim/keycheck"
	"rubicon/leases"
)

// keyDoor makes a keycheck.User's calls on the service.
type keyDoor struct {
	*client
	// likeEtcd sends each call once, without a request id, and has leases with numbers.
	likeEtcd bool
	hold     *hold
}

// callKeys makes a call and notes its code. Start gives done the answer.
func callKeys[T any](d *keyDoor, c *keycheck.Call, start func(*service.Service, api.Retry, func(T, *api.Error))) (value T, ok bool) {
	uncertain := false
	attempt := func(retry api.Retry) answer[T] {
		a := ask(d.client, func(s *service.Service, done func(T, *api.Error)) { start(s, retry, done) })
		uncertain = uncertain || a.is(api.CodeUnknown)
		return a
	}
	var a answer[T]
	if d.likeEtcd {
		a = attempt(api.Retry{})
	} else {
		a = insist(d.client, attempt)
	}
	switch {
	case a.is(api.CodeInternal) || a.is(api.CodeInvalid) || a.is(api.CodeTooMany):
		d.w.failf("%s is told for %v: %v", d.name, c, a.err)
	case uncertain && a.worthRepeating():
		c.Code = api.CodeUnknown
	case a.err != nil:
		c.Code = a.err.Code
	}
	return a.value, a.err == nil
}

// callMethod is callKeys for a method whose request is normalised, as a transport would. Retry points into it, or is nil.
func callMethod[Request any, P interface {
	*Request
	Normalize() error
}, Reply any](d *keyDoor, c *keycheck.Call, m method[Request, Reply], req P, retry *api.Retry) (Reply, bool) {
	if err := req.Normalize(); err != nil {
		d.w.failf("%s makes a bad request, %v: %v", d.name, c, err)
	}
	return callKeys(d, c, func(s *service.Service, attempt api.Retry, done func(Reply, *api.Error)) {
		if retry != nil {
			*retry = attempt
		}
		m(s, service.Caller{}, *req, done)
	})
}

func (d *keyDoor) call(c *keycheck.Call) {
	switch c.Kind {
	case keycheck.Lock:
		var err *api.Error
		if d.hold, err = d.acquire(api.AcquireRequest{Name: c.Name, TTL: ttl(c.TTL), Wait: api.Wait(600 * ms)}, true); err != nil {
			c.Code = err.Code
		}
		c.Token = d.hold.Token
	case keycheck.Unlock:
		d.release(d.hold)
	case keycheck.Grant, keycheck.Renew, keycheck.Show, keycheck.Revoke:
		if d.likeEtcd {
			d.onNumberedLease(c)
		} else {
			d.onLease(c)
		}
	case keycheck.Compact:
		reply, _ := callKeys(d, c, func(s *service.Service, _ api.Retry, done func(keys.Reply, *api.Error)) {
			s.CompactSpace(api.DefaultSpace, c.Revision, done)
		})
		if reply.Err != nil {
			c.Code = api.CodeCompacted
		}
	case keycheck.Txn:
		req := c.Request
		if answer, ok := callMethod(d, c, (*service.Service).Txn, &req, &req.Retry); ok {
			c.Answer = answer()
		}
	default:
		d.onKey(c, c.Op())
	}
}

func (d *keyDoor) onKey(c *keycheck.Call, op api.TxnOp) {
	switch c.Kind {
	case keycheck.Put:
		req := *op.Put
		req.If = c.Request.If
		if got, ok := callMethod(d, c, (*service.Service).PutKey, &req, &req.Retry); ok {
			c.Took(got.Revision, api.TxnResult{})
		}
	case keycheck.Delete:
		req := *op.Delete
		req.If = c.Request.If
		if got, ok := callMethod(d, c, (*service.Service).DeleteKeys, &req, &req.Retry); ok {
			c.Took(got.Revision, api.TxnResult{Deleted: &got.Deleted})
		}
	case keycheck.Add:
		req := *op.Add
		req.If = c.Request.If
		if got, ok := callMethod(d, c, (*service.Service).AddKey, &req, &req.Retry); ok {
			c.Took(got.Revision, api.TxnResult{Entry: &got})
		}
	case keycheck.Get:
		if got, ok := callMethod(d, c, (*service.Service).GetKey, new(*op.Get), nil); ok {
			c.Took(got.Revision, api.TxnResult{Entry: &got})
		}
	default:
		if later, ok := callMethod(d, c, (*service.Service).ListKeys, new(*op.Get), nil); ok {
			page := later()
			c.Took(page.Revision, api.TxnResult{Keys: page.Keys})
		}
	}
}

func (d *keyDoor) onLease(c *keycheck.Call) {
	id := c.Lease
	got, ok := callKeys(d, c, func(s *service.Service, retry api.Retry, done func(api.Lease, *api.Error)) {
		switch req := (api.LeaseRequest{Lease: id, Retry: retry}); c.Kind {
		case keycheck.Grant:
			s.GrantLease(service.Caller{}, api.GrantLeaseRequest{TTL: ttl(c.TTL), Retry: retry}, done)
		case keycheck.Renew:
			s.RenewLease(service.Caller{}, req, done)
		case keycheck.Revoke:
			s.RevokeLease(service.Caller{}, req, done)
		default:
			s.ShowLease(service.Caller{}, req, done)
		}
	})
	if ok && c.Kind == keycheck.Grant {
		c.Lease = got.Lease
	}
}

func (d *keyDoor) onNumberedLease(c *keycheck.Call) {
	id, _ := leases.ParseID(c.Lease) // a grant has none
	caller, space, number := service.Caller{}, api.DefaultSpace, keyops.Number(id)
	if c.Kind == keycheck.Show {
		info, ok := callKeys(d, c, func(s *service.Service, _ api.Retry, done func(keys.LeaseInfo, *api.Error)) {
			s.ShowNumbered(caller, space, number, false, done)
		})
		if ok && !info.Found {
			c.Code = api.CodeLeaseGone
		}
		return
	}
	reply, ok := callKeys(d, c, func(s *service.Service, _ api.Retry, done func(keys.Reply, *api.Error)) {
		switch c.Kind {
		case keycheck.Grant:
			s.GrantNumbered(caller, space, 0, c.TTL, done)
		case keycheck.Renew:
			s.RenewNumbered(caller, space, number, done)
		default:
			s.RevokeNumbered(caller, space, number, done)
		}
	})
	if reply.Err != nil {
		c.Code = api.CodeLeaseGone
	} else if ok {
		c.Lease = reply.Lease.ID.String()
	}
}

// watchKeys follows a prefix at some node for a while, after a revision unless that is 0.
func (c *client) watchKeys(prefix string, after int64, stay time.Duration, tell func(api.KeyWatchMessage)) {
	req := api.WatchKeysRequest{Space: api.DefaultSpace, Prefix: prefix}
	if after > 0 {
		req.After = &after
	}
	a := ask(c, func(s *service.Service, done func(*keys.Watcher, *api.Error)) {
		s.WatchKeys(service.Caller{}, req, done)
	})
	if a.err != nil {
		return
	}
	defer a.value.Close()
	// With a context that has ended, Next returns what is ready and never waits.
	ended, cancel := context.WithCancel(context.Background())
	cancel()
	for leaveAt := c.w.now + stay; c.w.now <= leaveAt && a.from.alive(); {
		message, err := a.value.Next(ended)
		switch {
		case err != nil:
			c.sleep(c.w.between(0, 40*ms))
		case message.Type == api.WatchError:
			return
		case message.Type != api.WatchProgress: // which comes by the real clock
			tell(message)
		}
	}
}
