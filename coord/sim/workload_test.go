package sim

import (
	"fmt"
	"time"

	"rubicon/coord/api"
	"rubicon/coord/internal/service"
)

const (
	semaphore = "hot/semaphore"
	// longestTTL is that of the leases that a busy client makes.
	longestTTL = 2 * time.Second
)

var hotNames = []string{"hot/a", "hot/b", "hot/c", semaphore}

// busy uses locks in every way, until the world closes.
func busy(c *client) {
	for w := c.w; !w.closing; c.sleep(w.between(0, pick(w, ms, 60*ms))) {
		switch lot := w.random.IntN(20); {
		case lot < 13:
			c.useLock()
		case lot < 15:
			c.useSharedLease()
		case lot < 19:
			c.show(pick(w, hotNames...))
		default:
			name := pick(w, hotNames...)
			invoke(c, (*service.Service).Release, func(retry api.Retry) api.ReleaseRequest {
				return api.ReleaseRequest{Name: name, Force: true, Retry: retry}
			})
		}
	}
}

// stampede sends crowds of clients at the same instant, so that commands conflict and operations share them.
func stampede(c *client) {
	for w := c.w; !w.closing; c.sleep(w.between(0, 600*ms)) {
		names := pick(w, hotNames[:1], hotNames[:3], []string{"rush"}, []string{"rush", "rush/2", "rush/3", "rush/4"})
		for range 2 + w.random.IntN(8) {
			w.spawn(func(c *client) {
				if h, err := c.acquire(api.AcquireRequest{Name: pick(w, names...), TTL: ttl(api.MinTTL)}, true); err == nil {
					c.release(h)
				}
			})
		}
	}
}

func (c *client) someRequest() api.AcquireRequest {
	w := c.w
	req := api.AcquireRequest{Wait: pick(w, 0, 0, api.Wait(200*ms), api.Forever)}
	switch w.random.IntN(8) {
	case 0:
		req.Name, req.Mode, req.Limit = semaphore, api.Shared, 2
	case 1:
		req.Name, req.Mode = pick(w, hotNames[:2]...), api.Shared
	case 2:
		first := w.random.IntN(3)
		req.Names = []string{hotNames[first], hotNames[(first+1+w.random.IntN(2))%3]}
	case 3, 4:
		req.Name = pick(w, hotNames[:3]...)
	default:
		req.Name = "own/" + c.name
	}
	return req
}

func (c *client) someTTL() *api.Duration { return ttl(pick(c.w, api.MinTTL, api.MinTTL, longestTTL)) }

func (c *client) useLock() {
	w, req := c.w, c.someRequest()
	req.TTL = c.someTTL()
	h, err := c.acquire(req, w.chance(0.8))
	for err == nil && w.chance(0.4) {
		c.sleep(w.between(0, pick(w, 10*ms, 10*ms, 10*ms, 550*ms)))
		if err = c.renew(h); err == nil && w.chance(0.3) {
			value := fmt.Sprint(c.calls)
			invoke(c, (*service.Service).Update, func(retry api.Retry) api.UpdateRequest {
				return api.UpdateRequest{Name: h.Name, Token: h.Token, Value: value, Retry: retry}
			})
		}
	}
	// Now and then a client vanishes, and leaves its lease to expire.
	if w.chance(0.95) && (err == nil || err.Code != api.CodeBusy) {
		c.release(h)
	}
}

func (c *client) useSharedLease() {
	w, length := c.w, c.someTTL()
	granted := invoke(c, (*service.Service).GrantLease, func(retry api.Retry) api.GrantLeaseRequest {
		return api.GrantLeaseRequest{TTL: length, Retry: retry}
	})
	if granted.err != nil {
		return
	}
	lease := granted.value.Lease
	c.trust(lease, granted.sentAt)
	var holds []*hold
	for range 1 + w.random.IntN(3) {
		req := c.someRequest()
		req.Lease, req.Wait = lease, min(req.Wait, api.Wait(200*ms))
		if h, err := c.acquire(req, true); err == nil {
			holds = append(holds, h)
		}
		if c.renewLease(lease, holds...) != nil {
			return
		}
	}
	if w.chance(0.15) {
		return
	}
	for _, h := range holds {
		c.letGo(h)
	}
	revoked := invoke(c, (*service.Service).RevokeLease, func(retry api.Retry) api.LeaseRequest {
		return api.LeaseRequest{Lease: lease, Retry: retry}
	})
	if revoked.err == nil || revoked.is(api.CodeLeaseGone) {
		w.judge.reportedGone(lease)
	}
}

// anchor is a lock whose holder and waiters have long leases, so that they must all outlast a run.
const (
	anchor       = "anchor"
	anchorClaims = 3
)

func (w *world) dropAnchor() {
	for claims := range anchorClaims {
		w.spawn(func(c *client) {
			c.via, c.patience = pick(w, w.nodes...), time.Hour
			_, _ = c.acquire(api.AcquireRequest{Name: anchor, TTL: ttl(time.Hour), Wait: api.Forever}, true) // the judge knows the outcome
		})
		w.await("a claim on the anchor", time.Second, func() bool { return len(w.judge.lock(anchor).claims) > claims })
	}
}
