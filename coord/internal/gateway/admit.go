package gateway

import (
	"time"

	"rubicon/coord/api"
	"rubicon/coord/internal/admission"
	"rubicon/coord/internal/service"
)

var errOverloaded = api.Errorf(api.CodeTooMany, "this node is overloaded and did not start the call: slow down, and try again shortly")

// BeginTurn is called on the loop before the calls of each turn. delay is what disks and links add to a decision.
func (g *Gateway) BeginTurn(now, delay time.Duration) { g.admission.SetTime(now, delay) }

// Admit is called on the loop after the events of each turn. It starts waiting calls that now have room, and returns
// the time by which it wants another turn.
func (g *Gateway) Admit() (next time.Duration) { return g.admission.EndTurn() }

// ShedsLoad is called on the loop. It reports whether calls have lately been refused for overload.
func (g *Gateway) ShedsLoad() bool { return time.Since(g.refusedAt) < 5*time.Second }

// enter hands a prepared call to the admission, on the loop.
func (c *Call) enter(svc *service.Service) {
	class := c.Kind.class
	// Its client has moved here. Until the repeat is answered, a lock that was granted to it serves nobody.
	if c.Acquire != nil && c.Acquire.Attempt > 1 && svc.HasClaim(c.client.Caller, c.Acquire) {
		class = admission.Check
	}
	c.enterAs(svc, class)
}

func (c *Call) enterAs(svc *service.Service, class admission.Class) {
	c.service, c.ticket = svc, admission.Ticket{Work: c, Class: class, Bytes: c.weight}
	if c.Acquire != nil && c.Acquire.Wait != 0 && class == admission.Ordinary {
		c.ticket.Lock, c.ticket.Brief = c.Acquire.Name, c.Acquire.Wait != api.Forever && time.Duration(c.Acquire.Wait) <= api.CrowdWait
		if len(c.Acquire.Names) > 0 {
			c.ticket.Lock = c.Acquire.Names[0]
		}
	}
	c.client.gateway.admission.Enter(&c.ticket)
}

// Start implements admission.Work.
func (c *Call) Start(waited time.Duration) {
	if c.Acquire != nil && c.Acquire.Wait > 0 && c.Acquire.Wait != api.Forever && waited > 0 {
		c.Acquire.Wait = max(c.Acquire.Wait-api.Wait(waited), api.Wait(time.Millisecond)) // zero would be a mere try
	}
	switch {
	case c.isAbandoned() && !c.Kind.hasPriority():
		c.finish(errOverloaded)
	case c.Kind.size != nil && c.Kind.size(c) > smallRead:
		if c.weight == 0 { // large reads have their own bound, but the bytes of a write must stay counted
			c.client.gateway.admission.Rest(&c.ticket)
		}
		c.client.gateway.reads.add(c)
	default:
		c.work(c)
	}
}

func (c *Call) isAbandoned() bool {
	return c.abandoned || c.client.session != nil && c.client.session.gone
}

// Refuse implements admission.Work.
func (c *Call) Refuse() {
	c.client.gateway.refusedAt = time.Now()
	c.finish(errOverloaded)
}

// withdraw takes an acquire out of the queue that it stands in, be that the node's or a lock's.
func (c *Call) withdraw(svc *service.Service) {
	if c.ticket.Waiting() {
		c.finish(api.Errorf(api.CodeCancelled, "the request was cancelled before this node started it"))
	} else {
		svc.Withdraw(c.acquisition)
	}
}

// leave gives up the call's place in the admission.
func (c *Call) leave(served bool) {
	c.client.gateway.admission.Leave(&c.ticket, !served && (c.queued || c.ticket.Waiting()))
}

// hangUp tells the service, on the loop, that the client will never hear the answer.
func (c *Call) hangUp(svc *service.Service) {
	c.leave(false)
	if c.acquisition != nil {
		svc.HangUp(c.acquisition)
	}
}
