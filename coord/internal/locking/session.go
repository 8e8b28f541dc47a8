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
	hold    api.Lost // with a reason once it is lost
}

// follow makes a session, if there is one, hear of the end of a hold.
func (l *ledger) follow(session *proposer.Session, name string, c *locks.Claim) {
	if session != nil {
		r, next := l.find(c), follower{session, api.Lost{Name: name, Token: c.Token}}
		r.followers = slices.DeleteFunc(r.followers, func(f follower) bool { return f.session.Lost == nil })
		if !slices.Contains(r.followers, next) {
			r.followers = append(r.followers, next)
		}
	}
}

// dropFollowers takes out those of a hold that has ended, and adds the ones that must be told to losses.
func (r *request) dropFollowers(e locks.Event, releaser *proposer.Session, losses []follower) []follower {
	for _, f := range r.followers {
		if f.hold.Name == e.Name && f.session != releaser {
			f.hold.Reason = reasons[e.Reason]
			losses = append(losses, f)
		}
	}
	r.followers = slices.DeleteFunc(r.followers, func(f follower) bool { return f.hold.Name == e.Name })
	return losses
}

// moveFollowers takes them over from the ledger before a snapshot, and returns the losses of the others.
func (s *base) moveFollowers(old *ledger) (losses []follower) {
	for _, r := range old.requests {
		for ; r != nil; r = r.namesake {
			for _, f := range r.followers {
				if c := s.state.Lock(f.hold.Name).Holder(f.hold.Token); c != nil {
					s.ledger.follow(f.session, f.hold.Name, c)
				} else {
					f.hold.Reason = s.guessLoss(f.hold.Name, r)
					losses = append(losses, f)
				}
			}
		}
	}
	// The order of the map must not show. The followers of one hold come from one request, and keep theirs.
	slices.SortStableFunc(losses, func(a, b follower) int {
		return cmp.Or(cmp.Compare(a.hold.Token, b.hold.Token), cmp.Compare(a.hold.Name, b.hold.Name))
	})
	return losses
}

// guessLoss picks the likeliest reason why a hold is missing from a snapshot.
func (s *base) guessLoss(name string, r *request) api.Reason {
	outcome, found := s.state.Tombstone(name, r.id)
	if _, alive := s.ledger.leases.State.Get(r.account.ID); alive || found && outcome != leaseops.Gone {
		return api.ReasonForced
	}
	return api.ReasonExpired
}
