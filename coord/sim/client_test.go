package sim

import (
	"cmp"
	"fmt"
	"iter"
	"slices"
	"time"

	"rubicon/coord/api"
	"rubicon/coord/internal/service"
)

// client is a program that uses the cluster. It is a coroutine: it runs only while the world waits for it.
type client struct {
	w        *world
	name     string
	rate     float64 // of its clock
	patience time.Duration
	via      *node // if not nil, the only node that it calls
	last     *node
	calls    int
	finished bool

	suspend func(struct{}) bool
	resume  func() (struct{}, bool)
	stop    func()
}

// dismissed is the panic that unwinds a client at the end of a run.
type dismissed struct{}

func (w *world) spawn(program func(*client)) *client {
	c := &client{w: w, name: fmt.Sprintf("c%d", len(w.clients)+1), rate: w.clockRate(), patience: 700*ms + 6*w.latency}
	if w.backup != nil {
		c.name += "-restored" // the old cluster's request ids are remembered
	}
	c.resume, c.stop = iter.Pull(func(suspend func(struct{}) bool) {
		defer func() {
			if cause := recover(); cause != nil && cause != (dismissed{}) {
				panic(cause)
			}
		}()
		c.suspend = suspend
		program(c)
		c.finished = true
	})
	w.clients = append(w.clients, c)
	w.after(0, func() { c.resume() })
	return c
}

// do runs a program to its end.
func (w *world) do(program func(*client)) {
	c := w.spawn(program)
	w.await("a client to finish", 5*time.Minute, func() bool { return c.finished })
}

// wait suspends the client until the time is up, or the function that start is given is called.
func (c *client) wait(limit time.Duration, start func(wake func())) {
	woken := false
	wake := func() {
		if !woken {
			woken = true
			c.resume()
		}
	}
	c.w.after(limit, wake)
	start(wake)
	if !c.suspend(struct{}{}) {
		panic(dismissed{})
	}
}

func (c *client) sleep(span time.Duration) { c.wait(span, func(func()) {}) }

// answer is the outcome of one attempt.
type answer[T any] struct {
	value  T
	err    *api.Error
	sentAt time.Duration
	from   *process
}

func (a answer[T]) is(code api.Code) bool { return a.err != nil && a.err.Code == code }

func (a answer[T]) worthRepeating() bool { return a.is(api.CodeUnavailable) || a.is(api.CodeUnknown) }

// nextNode never picks one node twice in a row, so that a repeat gets past a node that is silent.
func (c *client) nextNode() *node {
	nodes := c.w.present()
	if len(nodes) > 1 {
		nodes = slices.DeleteFunc(nodes, func(n *node) bool { return n == c.last })
	}
	c.last = cmp.Or(c.via, pick(c.w, nodes...))
	return c.last
}

// ask makes one attempt at some node. The request or the reply may be lost, or come long after the client gave up.
func ask[T any](c *client, invoke func(*service.Service, func(T, *api.Error))) answer[T] {
	w := c.w
	n := c.nextNode()
	a := answer[T]{sentAt: w.now, from: n.process, err: api.Errorf(api.CodeUnknown, "no answer")}
	if !n.running() {
		c.sleep(ms)
		a.err = api.Errorf(api.CodeUnavailable, "no connection")
		return a
	}
	travel := func(arrive func()) {
		if !w.chance(w.clientLoss) {
			w.after(w.between(50*time.Microsecond, ms), arrive)
		} else if w.chance(0.5) {
			w.after(w.between(0, 3*time.Second), arrive)
		}
	}
	p := n.process
	c.wait(c.patience, func(wake func()) {
		done := func(value T, err *api.Error) {
			travel(func() {
				a.value, a.err = value, err
				wake()
			})
		}
		travel(func() { p.post(func() { invoke(p.app.Service, done) }) })
	})
	return a
}

// insist repeats an attempt, at other nodes, until it has a definite answer or has failed often.
func insist[T any](c *client, attempt func(api.Retry) answer[T]) answer[T] {
	const maxAttempts = 12
	c.calls++
	retry := api.Retry{Request: fmt.Sprintf("request-of-%s-%06d", c.name, c.calls), Attempt: 1}
	for ; ; retry.Attempt++ {
		a := attempt(retry)
		switch {
		case a.is(api.CodeInternal) || a.is(api.CodeInvalid):
			c.w.failf("%s is told: %v", c.name, a.err)
		case a.err == nil && retry.Attempt > 1:
			c.w.paths["success after a repeat"]++
		}
		if !a.worthRepeating() || retry.Attempt == maxAttempts || c.w.closing {
			return a
		}
		c.sleep(c.w.between(0, 40*ms))
	}
}

// method is a call of the service.
type method[Request, Reply any] func(*service.Service, service.Caller, Request, func(Reply, *api.Error))

// invoke insists on a call, whose request is made for each attempt.
func invoke[Request, Reply any](c *client, m method[Request, Reply], request func(api.Retry) Request) answer[Reply] {
	return insist(c, func(retry api.Retry) answer[Reply] {
		req := request(retry)
		return ask(c, func(s *service.Service, done func(Reply, *api.Error)) { m(s, service.Caller{}, req, done) })
	})
}

// hold is what a client has from an acquire, granted or not.
type hold struct {
	api.Grant
	call    *call
	names   []string
	request string
	settled bool
	beliefs []*belief
}

func ttl(d time.Duration) *api.Duration { return new(api.Duration(d)) }

// acquire asks for locks. A repeatable acquire has a request id, and any other gets one attempt.
func (c *client) acquire(req api.AcquireRequest, repeatable bool) (*hold, *api.Error) {
	j := c.w.judge
	h := &hold{call: &call{sentAt: c.w.now, wait: time.Duration(req.Wait)}, names: req.Names}
	if req.Name != "" {
		h.names = []string{req.Name}
	}
	req.Owner, req.Mode = fmt.Sprintf("%s.%d", c.name, len(j.calls)), cmp.Or(req.Mode, api.Exclusive)
	j.calls[req.Owner], h.call.guarded = h.call, repeatable && len(h.names) == 1
	denied := true
	attempt := func(retry api.Retry) answer[api.Grant] {
		req := req
		req.Retry, h.request, h.settled = retry, retry.Request, retry.Attempt == 1
		var pending *service.Acquisition
		a := ask(c, func(s *service.Service, done func(api.Grant, *api.Error)) {
			pending = s.Acquire(service.Caller{}, req, nil, done)
		})
		if a.is(api.CodeUnknown) && pending != nil {
			a.from.post(func() { a.from.app.HangUp(pending) })
		}
		denied = denied && a.is(api.CodeUnavailable)
		return a
	}
	var a answer[api.Grant]
	if repeatable {
		a = insist(c, attempt)
	} else {
		a = attempt(api.Retry{})
	}
	if h.Grant, h.call.denied = a.value, denied; a.err != nil {
		h.settled = false
		return h, a.err
	}
	for _, name := range h.names {
		b := &belief{token: cmp.Or(h.Tokens[name], h.Token), room: roomOf(req.Mode == api.Shared, req.Limit), from: c.w.now}
		l := j.lock(name)
		if !slices.ContainsFunc(l.events, func(e event) bool { return e.owner == req.Owner && e.token == b.token && b.token != 0 }) {
			c.w.failf("%s is told of token %d for %s, which it was never granted", req.Owner, b.token, name)
		}
		h.beliefs, l.beliefs = append(h.beliefs, b), append(l.beliefs, b)
	}
	c.trust(h.Lease, a.sentAt, h)
	return h, nil
}

// trust counts a lease's TTL, less 1%, on the client's clock, from when it sent the call that succeeded.
func (c *client) trust(lease string, sentAt time.Duration, holds ...*hold) {
	c.w.judge.promise(lease, sentAt)
	for _, h := range holds {
		for _, b := range h.beliefs {
			b.until = sentAt + time.Duration(0.99*float64(c.w.judge.leases[lease].ttl)/c.rate)
		}
	}
}

// letGo ends the client's reliance on a hold.
func (c *client) letGo(h *hold) {
	h.call.guarded = false
	for _, b := range h.beliefs {
		b.until = min(b.until, c.w.now)
	}
}

func (c *client) renew(h *hold) *api.Error {
	a := invoke(c, (*service.Service).Renew, func(retry api.Retry) api.HoldRequest {
		return api.HoldRequest{Name: h.Name, Token: h.Token, Retry: retry}
	})
	if a.err == nil {
		c.trust(h.Lease, a.sentAt, h)
	}
	return a.err
}

func (c *client) renewLease(lease string, holds ...*hold) *api.Error {
	a := invoke(c, (*service.Service).RenewLease, func(retry api.Retry) api.LeaseRequest {
		return api.LeaseRequest{Lease: lease, Retry: retry}
	})
	if a.err == nil {
		c.trust(lease, a.sentAt, holds...)
	} else if a.is(api.CodeLeaseGone) {
		c.w.judge.reportedGone(lease)
	}
	return a.err
}

// release gives a hold back by its tokens or, if it has none, undoes the acquire by its request id.
func (c *client) release(h *hold) {
	c.letGo(h)
	if h.beliefs == nil && h.request != "" {
		invoke(c, (*service.Service).Release, func(retry api.Retry) api.ReleaseRequest {
			return api.ReleaseRequest{Names: h.names, Retry: api.Retry{Request: h.request, Attempt: retry.Attempt}}
		})
	}
	for i, b := range h.beliefs {
		a := invoke(c, (*service.Service).Release, func(retry api.Retry) api.ReleaseRequest {
			return api.ReleaseRequest{Name: h.names[i], Token: b.token, Settled: h.settled, Retry: retry}
		})
		if a.err == nil && slices.ContainsFunc(c.w.judge.lock(h.names[i]).claims, func(e event) bool { return e.token == b.token }) {
			c.w.failf("token %d still holds %s after its release was answered", b.token, h.names[i])
		}
	}
}

// show reads a lock, which must be as it was at some moment during the call.
func (c *client) show(name string) {
	l := c.w.judge.lock(name)
	from := len(l.events)
	a := invoke(c, (*service.Service).Show, func(api.Retry) api.ShowRequest { return api.ShowRequest{Name: name} })
	if a.err == nil && len(l.placesOf(a.value, from)) == 0 {
		c.w.failf("%s shows %s as [%s], while it went through %q", a.from.Name, name, stateOf(a.value), l.states[from:])
	}
}
