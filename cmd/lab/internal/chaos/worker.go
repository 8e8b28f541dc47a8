package chaos

import (
	"context"
	secure "crypto/rand"
	"fmt"
	"math/rand/v2"
	"net/http"
	"net/url"
	"path"
	"sync"
	"time"

	"rubicon/coord/api"
)

const (
	longestTTL  = 1200 * time.Millisecond
	longestWait = 900 * time.Millisecond
	thinkTime   = 40 * time.Millisecond // the longest pause between two calls, which paces the load
)

// worker is one client that contends for the names of a group.
type worker struct {
	*caller
	group  group
	random *rand.Rand
	serial int
}

func (w *worker) oneIn(n int) bool          { return w.random.IntN(n) == 0 }
func (w *worker) think(ctx context.Context) { sleep(ctx, between(w.random, 0, thinkTime)) }
func (w *worker) anyName() []string         { return []string{w.group[w.random.IntN(len(w.group))]} }

func (w *worker) unique() string {
	w.serial++
	return fmt.Sprintf("c%d.%d", w.id, w.serial)
}

// meanwhile runs something beside the worker's next call, after a short while. It returns what waits for that.
func (w *worker) meanwhile(ctx context.Context, do func(*worker)) (wait func()) {
	twin := &worker{caller: w.caller, group: w.group, random: fork(w.random)}
	var running sync.WaitGroup
	running.Go(func() {
		twin.think(ctx)
		do(twin)
	})
	return running.Wait
}

// contend takes locks in one of the ways that there are, uses them, and lets go of them or dies.
func (w *worker) contend(ctx context.Context) {
	w.think(ctx)
	c, id := w.newAcquire(), secure.Text()
	switch {
	case w.oneIn(6):
		w.shareLease(ctx)
		return
	case w.oneIn(8):
		wait := w.meanwhile(ctx, func(twin *worker) { twin.cancel(ctx, c, id) })
		w.acquire(ctx, c, id)
		wait()
		return
	case w.oneIn(8) && len(c.Names) == 1:
		id = ""
	}
	if w.acquireOrTidy(ctx, c, id) {
		if w.use(ctx, c); !w.oneIn(25) {
			w.letGo(ctx, c, id)
		}
	}
}

// observe reads, and now and then removes holders by force.
func (w *worker) observe(ctx context.Context) {
	w.think(ctx)
	if w.oneIn(3) {
		w.do(ctx, w.random, &call{Kind: kindList, Names: w.group[:]}, get("/v1/locks?prefix="+url.QueryEscape(path.Dir(w.group[0])+"/")))
		return
	}
	show := &call{Kind: kindShow, Names: w.anyName()}
	if !w.do(ctx, w.random, show, get("/v1/locks?name="+url.QueryEscape(show.Names[0]))) || !w.oneIn(25) {
		return
	}
	force := &call{Kind: kindForce, Names: show.Names}
	if holders := show.Locks[0].Holders; len(holders) > 0 && w.oneIn(2) {
		force.Tokens = []uint64{holders[0].Token}
	}
	body := &api.ReleaseRequest{Name: force.Names[0], Force: true, Tokens: force.Tokens}
	w.do(ctx, w.random, force, post("/v1/locks/release", body, &body.Retry))
}

func (w *worker) newAcquire() *call {
	c := &call{Kind: kindAcquire, Names: w.anyName(), Owner: w.unique(), Value: w.unique(), TTL: between(w.random, api.MinTTL, longestTTL)}
	c.Lease = c.Owner
	if w.oneIn(4) {
		first := w.random.IntN(2)
		c.Names = []string{w.group[first], w.group[1-first]}
	}
	if !w.oneIn(3) {
		c.Wait = between(w.random, time.Millisecond, longestWait)
	}
	// Mostly the second name is the semaphore. The exceptions meet limit_mismatch.
	if c.Shared = w.oneIn(2); c.Shared && (c.Names[0] == w.group[1]) != w.oneIn(10) {
		c.Limit = 2
	}
	return c
}

// acquire sends an acquire: just once if it has no request id.
func (w *worker) acquire(ctx context.Context, c *call, id string) bool {
	body := &api.AcquireRequest{Wait: api.Wait(c.Wait), Limit: c.Limit, Owner: c.Owner, Value: c.Value, Retry: api.Retry{Request: id}}
	if body.Name = c.Names[0]; len(c.Names) > 1 {
		body.Name, body.Names = "", c.Names
	}
	if body.Lease = c.Lease; c.Lease == c.Owner {
		body.Lease, body.TTL = "", new(api.Duration(c.TTL))
	}
	if c.Shared {
		body.Mode = api.Shared
	}
	r := request{method: http.MethodPost, path: "/v1/locks/acquire", body: body, once: id == ""}
	r.refusals = []api.Code{api.CodeBusy, api.CodeLimitMismatch, api.CodeCancelled, api.CodeLeaseGone}
	if id != "" {
		r.retry = &body.Retry
	}
	return w.do(ctx, w.random, c, r)
}

// acquireOrTidy releases what is left of an acquire that has lost one of its names.
func (w *worker) acquireOrTidy(ctx context.Context, c *call, id string) bool {
	granted := w.acquire(ctx, c, id)
	if len(c.Names) > 1 && (c.Code == api.CodeCancelled || c.Code == api.CodeLeaseGone) {
		w.cancel(ctx, c, id)
	}
	return granted
}

func (w *worker) cancel(ctx context.Context, acquire *call, id string) {
	body := &api.ReleaseRequest{Names: acquire.Names, Retry: api.Retry{Request: id}}
	c := &call{Kind: kindCancel, Names: acquire.Names, Owner: acquire.Owner}
	w.do(ctx, w.random, c, request{method: http.MethodPost, path: "/v1/locks/release", body: body, retry: &body.Retry})
}

// about starts a call on one of an acquire's holds.
func about(acquire *call, i int, k kind) *call {
	return &call{
		Kind: k, Names: acquire.Names[i : i+1], Tokens: acquire.Tokens[i : i+1], Owner: acquire.Owner, Lease: acquire.Lease, TTL: acquire.TTL,
	}
}

func (w *worker) use(ctx context.Context, acquire *call) {
	for range w.random.IntN(4) {
		w.think(ctx)
		if w.oneIn(30) {
			sleep(ctx, between(w.random, acquire.TTL*9/10, acquire.TTL*11/10)) // so that the next call races the expiry
		}
		c := about(acquire, w.random.IntN(len(acquire.Names)), pick(w.random, []kind{kindCheck, kindRenew, kindUpdate}))
		hold := &api.HoldRequest{Name: c.Names[0], Token: c.Tokens[0]}
		r := post("/v1/locks/"+string(c.Kind), hold, &hold.Retry, api.CodeNotHeld)
		if c.Kind == kindUpdate {
			c.Value = w.unique()
			update := &api.UpdateRequest{Name: hold.Name, Token: hold.Token, Value: c.Value}
			r = post(r.path, update, &update.Retry, api.CodeNotHeld)
		}
		if !w.do(ctx, w.random, c, r) {
			return
		}
	}
}

func (w *worker) letGo(ctx context.Context, acquire *call, id string) {
	if id != "" && w.oneIn(4) {
		w.cancel(ctx, acquire, id)
		return
	}
	for i, name := range acquire.Names {
		body := &api.ReleaseRequest{Name: name, Token: acquire.Tokens[i]}
		w.do(ctx, w.random, about(acquire, i, kindRelease), post("/v1/locks/release", body, &body.Retry))
	}
}

// shareLease makes two acquires on one lease, which it then revokes, perhaps while one waits, or lets expire.
func (w *worker) shareLease(ctx context.Context) {
	lease := &call{Kind: kindGrantLease, TTL: between(w.random, api.MinTTL, longestTTL)}
	body := &api.GrantLeaseRequest{TTL: new(api.Duration(lease.TTL))}
	if !w.do(ctx, w.random, lease, post("/v1/leases", body, &body.Retry)) {
		return
	}
	for range 2 {
		c, wait := w.newAcquire(), func() {}
		c.Lease, c.TTL = lease.Lease, lease.TTL
		if w.oneIn(6) {
			wait = w.meanwhile(ctx, func(twin *worker) { twin.onLease(ctx, lease, kindRevoke) })
		}
		if w.acquireOrTidy(ctx, c, secure.Text()) {
			w.use(ctx, c)
		}
		wait()
		w.onLease(ctx, lease, kindRenewLease)
	}
	if !w.oneIn(8) {
		w.onLease(ctx, lease, kindRevoke)
	}
	w.onLease(ctx, lease, kindShowLease)
}

func (w *worker) onLease(ctx context.Context, lease *call, k kind) {
	w.do(ctx, w.random, &call{Kind: k, Lease: lease.Lease, TTL: lease.TTL}, leaseRequest(lease.Lease, k))
}

func leaseRequest(lease string, k kind) request {
	r, body := get("/v1/leases/"+lease), &api.Retry{}
	switch k {
	case kindRenewLease:
		r = post(r.path+"/renew", body, body)
	case kindRevoke:
		r = post(r.path, body, body)
		r.method = http.MethodDelete
	}
	r.refusals = []api.Code{api.CodeLeaseGone}
	return r
}

// probe takes both names and keeps them, which it can only do once all that the dead held has passed on.
func (w *worker) probe(ctx context.Context) (owner string) {
	for {
		c := &call{Kind: kindAcquire, Names: w.group[:], Owner: w.unique(), TTL: settleLimit}
		if c.Lease = c.Owner; w.acquire(ctx, c, secure.Text()) {
			return c.Owner
		}
		if !sleep(ctx, thinkTime) {
			w.fail(fmt.Errorf("%v did not fall free: %w", w.group, context.Cause(ctx)))
			return ""
		}
	}
}

func get(path string) request { return request{method: http.MethodGet, path: path} }

// post gives a call a request id of its own.
func post(path string, body any, retry *api.Retry, refusals ...api.Code) request {
	retry.Request = secure.Text()
	return request{method: http.MethodPost, path: path, body: body, retry: retry, refusals: refusals}
}
