package service

import (
	"rubicon/coord/api"
	"rubicon/locks"
)

// Session is a connection that is told when it loses a hold.
type Session struct {
	lost func(api.Lost) // nil once closed
}

// OpenSession starts a session. lost is called for each hold that the session was granted, checked or renewed,
// and that ends other than by its own release.
func (s *Service) OpenSession(lost func(api.Lost)) *Session { return &Session{lost} }

// CloseSession stops the calls of lost. The session's holds stay.
func (s *Service) CloseSession(session *Session) { session.lost = nil }

// Ping fails as soon as the node suspects that it is cut off. The node rides that out for a while, but a client that
// only listens would hear nothing meanwhile, and is better off elsewhere.
func (s *Service) Ping() *api.Error {
	if s.host.View().Outnumbered {
		return errNoMajority()
	}
	return nil
}

// follower is a session's interest in one hold of a request.
type follower struct {
	session *Session
	name    string
	token   uint64
	next    *follower
}

type loss struct {
	*follower
	reason locks.Reason
}

func (l loss) push() {
	if l.session.lost != nil {
		l.session.lost(api.Lost{Name: l.name, Token: l.token, Reason: reasons[l.reason]})
	}
}

// follow makes a session, if there is one, hear of the end of a hold.
func (s *Service) follow(session *Session, name string, c *locks.Claim) {
	if session == nil {
		return
	}
	link := &s.ledger.find(c).followers
	for f := *link; f != nil; f = *link {
		switch {
		case f.session == session && f.name == name:
			return
		case f.session.lost == nil:
			*link = f.next
		default:
			link = &f.next
		}
	}
	*link = &follower{session: session, name: name, token: c.Token}
}

func (s *Service) dropFollowers(r *request, e locks.Event, releaser *Session) {
	for link := &r.followers; *link != nil; {
		f := *link
		if f.name != e.Name {
			link = &f.next
			continue
		}
		*link = f.next
		if f.session != releaser {
			s.news.losses = append(s.news.losses, loss{f, e.Reason})
		}
	}
}
