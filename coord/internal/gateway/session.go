package gateway

import (
	"slices"
	"sync/atomic"
	"time"

	"rubicon/coord/api"
	"rubicon/coord/internal/admission"
	"rubicon/coord/internal/service"
)

// priorityShare sets the room beyond the limit on unanswered calls that is kept for those with priority: a sixteenth.
const priorityShare = 16

// Receiver is the transport's side of a session. Its methods run on the loop, and must not block.
type Receiver interface {
	// Deliver takes a finished call. It may put an error in place of the answer.
	Deliver(*Call)
	// Notify takes what the client has not asked for.
	Notify(api.SessionMessage)
	// IsBehind reports whether a large answer would be refused.
	IsBehind() bool
}

// Session is a client that has many calls under way without a goroutine for each, and hears of holds that it loses.
type Session struct {
	client     *Client
	to         Receiver
	limit      int
	unanswered atomic.Int64

	// Only the loop uses these.
	acquiring map[uint64]*Call // unanswered acquires by id
	waiting   map[string]*Call // those of them that have had to wait, by request id
	gone      bool
}

// OpenSession makes the client a session with a limit on its unanswered calls. Session.Close must follow success.
func (cl *Client) OpenSession(to Receiver, limit int) (*Session, error) {
	if err := cl.Occupy(OpenSession); err != nil {
		return nil, err
	}
	cl.session = &Session{client: cl, to: to, limit: limit, acquiring: map[uint64]*Call{}, waiting: map[string]*Call{}}
	open := func(svc *service.Service) {
		cl.Caller.Session = svc.OpenSession(func(lost api.Lost) { to.Notify(api.SessionMessage{Type: api.SessionLost, Lost: &lost}) })
	}
	if !cl.gateway.Node.Do(open) {
		return nil, cl.gateway.whyNoLoop()
	}
	return cl.session, nil
}

// Prepare checks a call that arrived at the given time. Submit must follow success.
func (s *Session) Prepare(c *Call, now time.Time) error {
	if c.ID == 0 {
		return api.Errorf(api.CodeInvalid, "the request has no id: add a number from 1 up, which its answer will carry")
	}
	if err := c.Prepare(s.client, now); err != nil || c.Cancel {
		return err
	}
	limit := s.limit
	if c.Kind.hasPriority() {
		limit += max(limit/priorityShare, 1)
	}
	if s.unanswered.Load() >= int64(limit) {
		return api.Errorf(api.CodeTooMany, "this session has its limit of %d unanswered calls: wait for answers, or open another", s.limit)
	}
	s.unanswered.Add(1)
	return nil
}

// IsIdle reports whether all calls have been answered.
func (s *Session) IsIdle() bool { return s.unanswered.Load() == 0 }

// Submit gives calls to the loop, or says why there is none. Its caller must be fit for Node.DoHere.
func (s *Session) Submit(batch []*Call) *api.Error {
	begin := func(svc *service.Service) {
		for _, c := range batch {
			s.begin(svc, c)
		}
	}
	if !s.client.gateway.Node.DoHere(begin) {
		return s.client.gateway.whyNoLoop()
	}
	return nil
}

func (s *Session) begin(svc *service.Service, c *Call) {
	earlier := s.acquiring[c.ID]
	switch {
	case c.Cancel:
		s.client.gateway.Count(c.Kind, nil)
		if earlier != nil {
			earlier.withdraw(svc)
		}
	case earlier != nil:
		c.finish(api.Errorf(api.CodeInvalid, "id %d is that of an acquire which is still waiting: "+
			"give each call its own", c.ID))
	case c.Acquire != nil:
		s.acquiring[c.ID] = c
		if c.enter(svc); c.ticket.Waiting() {
			s.noteWaiting(c)
		}
	case c.Release != nil && s.undoneBy(c.Release) != nil:
		if undone := s.undoneBy(c.Release); undone.ticket.Waiting() {
			undone.withdraw(svc) // the release is still needed, since another node may have a copy
		}
		c.enterAs(svc, admission.Withdrawal)
	default:
		c.enter(svc)
	}
}

func (s *Session) noteWaiting(c *Call) {
	if c.Acquire.Request != "" {
		s.waiting[c.Acquire.Request] = c
	}
}

// undoneBy returns the waiting acquire of this session that a release undoes, or nil.
func (s *Session) undoneBy(release *api.ReleaseRequest) *Call {
	c := s.waiting[release.Request]
	if c == nil || release.Force || release.Token != 0 || release.Name != c.Acquire.Name || !slices.Equal(release.Names, c.Acquire.Names) {
		return nil
	}
	return c
}

func (s *Session) answered(c *Call) {
	if c.Acquire != nil && s.acquiring[c.ID] == c {
		delete(s.acquiring, c.ID)
		delete(s.waiting, c.Acquire.Request)
	}
	s.unanswered.Add(-1)
	s.to.Deliver(c)
	s.client.gateway.Count(c.Kind, c.Answer.Error)
}

// Close ends the waits, and gives back the grants of which the client has heard nothing. unsent runs on the loop.
func (s *Session) Close(unsent func() []*Call) {
	s.client.gateway.Node.Do(func(svc *service.Service) {
		s.gone = true
		for _, c := range s.acquiring {
			c.hangUp(svc)
		}
		for _, c := range unsent() {
			c.hangUp(svc)
		}
		svc.CloseSession(s.client.Caller.Session)
	})
}
