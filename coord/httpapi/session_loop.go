package httpapi

import (
	"slices"

	"rubicon/coord/api"
	"rubicon/coord/internal/admission"
	"rubicon/coord/internal/service"
)

// The part of a session that runs on the node's loop.

// fewSessions is the most sessions to which the loop itself writes in one turn.
const fewSessions = 4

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
			earlier.withdraw(svc)
		}
	case earlier != nil:
		c.finish(api.SessionMessage{}, api.Errorf(api.CodeInvalid, "id %d is that of an acquire which is still waiting: "+
			"give each call its own", c.ID))
	case c.kind == kindAcquire:
		s.acquiring[c.ID] = c
		if c.enter(svc); c.ticket.Waiting() {
			s.noteWaiting(c)
		}
	case c.kind == kindRelease && s.undoneBy(c.Release) != nil:
		if undone := s.undoneBy(c.Release); undone.ticket.Waiting() {
			undone.withdraw(svc) // the release is still needed, since another node may have a copy
		}
		c.enterAs(svc, admission.Withdrawal)
	default:
		c.enter(svc)
	}
}

func (s *session) noteWaiting(c *call) {
	if c.Acquire.Request != "" {
		s.waiting[c.Acquire.Request] = c
	}
}

// undoneBy returns the waiting acquire of this session that a release undoes, or nil.
func (s *session) undoneBy(release *api.ReleaseRequest) *call {
	c := s.waiting[release.Request]
	if c == nil || release.Force || release.Token != 0 || release.Name != c.Acquire.Name || !slices.Equal(release.Names, c.Acquire.Names) {
		return nil
	}
	return c
}

func (s *session) queued(c *call, queued api.Queued) {
	s.noteWaiting(c)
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
		delete(s.waiting, c.Acquire.Request)
	}
	s.unanswered.Add(-1)
	s.outbox.putAnswer(c)
	s.server.metrics.count(c.kind, c.answer.Error)
	if !s.listed {
		s.listed, s.server.answered = true, append(s.server.answered, s)
	}
}

// SendAnswers is called on the loop at the end of each turn. If few sessions have answers it sends those itself, which
// is quicker than waking their writers. Many would hold the loop up.
func (s *Server) SendAnswers() {
	for _, session := range s.answered {
		if session.listed = false; len(s.answered) > fewSessions || !session.sendHere() {
			session.outbox.wake()
		}
	}
	clear(s.answered)
	s.answered = s.answered[:0]
}

// sendHere empties the outbox, if that takes no waiting and little work.
func (s *session) sendHere() (done bool) {
	if !s.sending.TryLock() {
		return false
	}
	defer s.sending.Unlock()
	if s.ws.tcp.Backlog() > 0 {
		return false
	}
	letters := s.outbox.takeShort()
	return letters != nil && s.sendAll(letters, s.ws.wire.handOver)
}

// close runs when the reader and the writer have stopped. The client has heard of no grant that is still here.
func (s *session) close(svc *service.Service) {
	s.gone = true
	for _, c := range s.acquiring {
		c.hangUp(svc)
	}
	for _, c := range s.unsentGrants() {
		c.hangUp(svc)
	}
	svc.CloseSession(s.caller.Session)
}

// unsentGrants returns the acquires of whose grants no byte has left this process. The connection is closed, and
// has no backlog.
func (s *session) unsentGrants() []*call {
	grants := s.outbox.unsentGrants()
	s.forgetSent()
	for _, w := range s.written {
		grants = append(grants, w.grant)
	}
	return grants
}
