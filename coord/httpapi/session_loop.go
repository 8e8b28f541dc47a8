package httpapi

import (
	"rubicon/coord/api"
	"rubicon/coord/internal/service"
)

// The part of a session that runs on the node's loop.

func (s *session) open(svc *service.Service) {
	s.caller.Session = svc.OpenSession(func(lost api.Lost) {
		s.notify(api.SessionMessage{Type: api.SessionLost, Lost: &lost})
	})
}

func (s *session) begin(svc *service.Service, c *call) {
	earlier := s.acquiring[c.ID]
	switch {
	case c.kind == kindCancel:
		s.server.metrics.count(kindCancel, nil)
		if earlier != nil {
			svc.Withdraw(earlier.acquisition)
		}
	case earlier != nil:
		c.finish(api.SessionMessage{}, api.Errorf(api.CodeInvalid, "id %d is that of an acquire which is still waiting: "+
			"give each call its own", c.ID))
	default:
		if c.kind == kindAcquire {
			s.acquiring[c.ID] = c
		}
		c.start(svc)
	}
}

func (s *session) queued(c *call, queued api.Queued) {
	s.notify(api.SessionMessage{Type: api.SessionQueued, ID: c.ID, Queued: &queued})
}

// notify sends what the client has not asked for, so that holding its reader back would not bound it.
func (s *session) notify(m api.SessionMessage) {
	if s.outbox.put(m); s.outbox.overflows() {
		s.outbox.abandon()
	}
}

func (s *session) answered(c *call) {
	if c.kind == kindAcquire && s.acquiring[c.ID] == c {
		delete(s.acquiring, c.ID)
	}
	s.unanswered.Add(-1)
	s.outbox.putAnswer(c)
	s.server.metrics.count(c.kind, c.answer.Error)
}

// close runs when the reader and the writer have stopped. The client has heard of no grant that is still here.
func (s *session) close(svc *service.Service) {
	for _, c := range s.acquiring {
		c.hangUp(svc)
	}
	for _, c := range s.outbox.unsentGrants() {
		c.hangUp(svc)
	}
	svc.CloseSession(s.caller.Session)
}
