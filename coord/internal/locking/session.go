package locking

import (
	"cmp"
	"slices"

	"rubicon/coord/api"
	"rubicon/coord/internal/leasing/leaseops"
	"rubicon/coord/internal/proposer"
	"rubicon/locks"
)

// OpenSession starts a session. lost is called for each hold that the session was granted, checked or renewed,
// and that ends other than by its own release.
func (holds) OpenSession(lost func(api.Lost)) *proposer.Session { return &proposer.Session{Lost: lost} }

// CloseSession stops the calls of lost. The session's holds stay.
func (holds) CloseSession(session *proposer.Session) { session.Lost = nil }

// follower is a session's interest in one hold of a request.
type follower struct {
	session *proposer.Session
	name    string
	token   uint64
	next    *follower
}

type loss struct {
	*follower
	reason locks.Reason
}

func (l loss) push() {
	if l.session.Lost != nil {
		l.session.Lost(api.Lost{Name: l.name, Token: l.token, Reason: reasons[l.reason]})
	}
}

// follow makes a session, if there is one, hear of the end of a hold.
func (l *ledger) follow(session *proposer.Session, name string, c *locks.Claim) {
	if session == nil {
		return
	}
	link := &l.find(c).followers
	for f := *link; f != nil; f = *link {
		switch {
		case f.session == session && f.name == name:
			return
		case f.session.Lost == nil:
			*link = f.next
		default:
			link = &f.next
		}
	}
	*link = &follower{session: session, name: name, token: c.Token}
}

func (r *request) dropFollowers(e locks.Event, releaser *proposer.Session, losses []loss) []loss {
	for link := &r.followers; *link != nil; {
		f := *link
		if f.name != e.Name {
			link = &f.next
			continue
		}
		*link = f.next
		if f.session != releaser {
			losses = append(losses, loss{f, e.Reason})
		}
	}
	return losses
}

// moveFollowers takes them over from the ledger before a snapshot, and returns the losses of the others.
func (s *base) moveFollowers(old *ledger) (losses []loss) {
	type followed struct {
		*follower
		request *request
	}
	var all []followed
	for _, r := range old.requests {
		for ; r != nil; r = r.namesake {
			for f := r.followers; f != nil; f = f.next {
				all = append(all, followed{f, r})
			}
		}
	}
	slices.SortStableFunc(all, func(a, b followed) int { return cmp.Or(cmp.Compare(a.token, b.token), cmp.Compare(a.name, b.name)) })
	for _, f := range all {
		lock := s.state.Lock(f.name)
		if c := lock.Holder(f.token); c != nil {
			s.ledger.follow(f.session, lock.Name, c)
		} else {
			losses = append(losses, loss{f.follower, s.guessLoss(f.name, f.request)})
		}
	}
	return losses
}

// guessLoss picks the likeliest reason why a hold is missing from a snapshot.
func (s *base) guessLoss(name string, r *request) locks.Reason {
	outcome, found := s.state.Tombstone(name, r.id)
	if _, alive := s.ledger.leases.State.Get(r.account.ID); alive || found && outcome != leaseops.Gone {
		return locks.ByForce
	}
	return locks.ByExpiry
}
