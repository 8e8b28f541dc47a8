package httpapi

import (
	"time"

	"rubicon/coord/api"
	"rubicon/coord/internal/admission"
	"rubicon/coord/internal/service"
)

// intake is a node's admission of calls. Only the loop uses it.
type intake struct {
	admission.Control
	refusedAt time.Time
}

var errOverloaded = api.Errorf(api.CodeTooMany, "this node is overloaded and did not start the call: slow down, and try again shortly")

func (in *intake) refuse() *api.Error {
	in.refusedAt = time.Now()
	return errOverloaded
}

// BeginTurn is called on the loop before the calls of each turn. delay is what disks and links add to a decision.
func (s *Server) BeginTurn(now, delay time.Duration) { s.intake.SetTime(now, delay) }

// Admit is called on the loop after the events of each turn. It starts waiting calls that now have room, and returns
// the time by which it wants another turn.
func (s *Server) Admit() (next time.Duration) { return s.intake.EndTurn() }

// ShedsLoad is called on the loop. It reports whether calls have lately been refused for overload.
func (s *Server) ShedsLoad() bool { return time.Since(s.intake.refusedAt) < 5*time.Second }

func (k kind) class() admission.Class {
	switch k {
	case kindRenew, kindRenewLease, kindPing:
		return admission.Renewal
	case kindRelease, kindRevokeLease:
		return admission.Release
	case kindCheck:
		return admission.Check
	}
	return admission.Ordinary
}

// enter hands a prepared call to the admission, on the loop.
func (c *call) enter(svc *service.Service) {
	class := c.kind.class()
	// Its client has moved here. Until the repeat is answered, a lock that was granted to it serves nobody.
	if c.kind == kindAcquire && c.Acquire.Attempt > 1 && svc.HasClaim(c.client.caller, c.Acquire) {
		class = admission.Check
	}
	c.enterAs(svc, class)
}

func (c *call) enterAs(svc *service.Service, class admission.Class) {
	c.service, c.ticket = svc, admission.Ticket{Work: c, Class: class}
	if c.kind == kindAcquire && c.Acquire.Wait != 0 && class == admission.Ordinary {
		c.ticket.Lock = c.Acquire.Name
		if len(c.Acquire.Names) > 0 {
			c.ticket.Lock = c.Acquire.Names[0]
		}
	}
	c.client.server.intake.Enter(&c.ticket)
}

// Start implements admission.Work.
func (c *call) Start(waited time.Duration) {
	if c.kind == kindAcquire && c.Acquire.Wait > 0 && c.Acquire.Wait != api.Forever && waited > 0 {
		c.Acquire.Wait = max(c.Acquire.Wait-api.Wait(waited), api.Wait(time.Millisecond)) // zero would be a mere try
	}
	switch {
	case c.client.gone && !c.kind.isUrgent():
		c.finish(api.SessionMessage{}, errOverloaded)
	case c.size(c.service) > smallRead:
		c.client.server.intake.Rest(&c.ticket) // large reads have their own bound
		c.client.server.reads.add(c.service, c)
	default:
		c.run(c.service)
	}
}

// Refuse implements admission.Work.
func (c *call) Refuse() { c.finish(api.SessionMessage{}, c.client.server.intake.refuse()) }

// withdraw takes an acquire out of the queue that it stands in, be that the node's or a lock's.
func (c *call) withdraw(svc *service.Service) {
	if c.ticket.Waiting() {
		c.finish(api.SessionMessage{}, api.Errorf(api.CodeCancelled, "the request was cancelled before this node started it"))
	} else {
		svc.Withdraw(c.acquisition)
	}
}

// leave gives up the call's place in the admission.
func (c *call) leave(served bool) {
	c.client.server.intake.Leave(&c.ticket, !served && (c.queued || c.ticket.Waiting()))
}

// hangUp tells the service, on the loop, that the client will never hear the answer.
func (c *call) hangUp(svc *service.Service) {
	c.leave(false)
	if c.acquisition != nil {
		svc.HangUp(c.acquisition)
	}
}
