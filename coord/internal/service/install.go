package service

import (
	"cmp"
	"io"
	"slices"
	"time"

	"rubicon/coord/api"
	"rubicon/coord/internal/machine"
	"rubicon/coord/internal/replica"
	"rubicon/leases"
	"rubicon/locks"
)

// Freeze implements replica.App.
func (s *Service) Freeze() io.WriterTo { return s.machine.Freeze() }

// loaded is a state that is ready to be installed. All that takes time per lock is done beforehand, off the loop.
type loaded struct {
	machine  *machine.Machine
	ledger   *ledger // with no timer set
	accounts []*account
	waits    []*locks.Claim
}

// Load implements replica.App.
func (s *Service) Load(r io.Reader) (func(replica.Progress), error) {
	m, err := machine.Load(r)
	if err != nil {
		return nil, err
	}
	state := &loaded{machine: m, ledger: newLedger()}
	state.ledger.requests = make(map[locks.ClaimID]*request, m.Locks().Len())
	state.index()
	return func(progress replica.Progress) {
		s.watches.hub.Install(string(progress.Cluster), progress.Epoch, &progress.Applied)
		s.install(state)
		*state = loaded{}
	}, nil
}

func (state *loaded) index() {
	l := state.ledger
	for lease := range state.machine.Leases().After(leases.Key{}) {
		state.accounts = append(state.accounts, l.open(lease, 0))
	}
	for lock := range state.machine.Locks().Locks("", "") {
		for _, c := range lock.Claims() {
			if id := leases.ID(c.Lease); l.accounts[id] == nil {
				a := l.open(leases.Lease{ID: id}, 0)
				a.ended = locks.ByExpiry // or revoked: the state no longer says
				state.accounts = append(state.accounts, a)
			}
			if r := l.add(l.find(c), lock.Name, c); !c.Held() {
				r.await(c)
				state.waits = append(state.waits, c)
			}
		}
	}
	for litter := range state.machine.Litter() {
		l.litter.add(litter, 0)
	}
}

// startClocks times everything from now, but for what the old ledger knows to be older.
func (state *loaded) startClocks(old *ledger, now time.Duration) {
	l := state.ledger
	for _, a := range state.accounts {
		a.clock.Restart(a.clock.Renewals(), now)
		a.endedAt = now
		if known := old.accounts[a.id]; known != nil {
			a.clock.Adopt(known.clock.Renewals(), known.clock.Age(now), now)
			if a.server = known.server; a.ended != 0 {
				a.ended = cmp.Or(known.ended, a.ended)
			}
		}
		l.arm(a)
	}
	for _, c := range state.waits {
		deadline := after(now, c.Wait)
		if known := old.find(c); known != nil && known.wait != nil {
			deadline = min(deadline, known.wait.deadline)
		}
		l.limitWait(l.find(c), deadline, "")
	}
	for i := range l.litter.items {
		l.litter.items[i].due = now + api.RequestMemory
	}
}

// install replaces the state. No events say what changed, so everyone who waits for one is settled from the state.
func (s *Service) install(state *loaded) {
	old, now := s.ledger, s.host.Now()
	var callers []*Acquisition
	state.startClocks(old, now)
	for s.callers.Len() > 0 {
		a := s.callers.Pop()
		s.detach(a)
		callers = append(callers, a)
	}
	s.machine, s.ledger = state.machine, state.ledger
	s.notePause(now)
	s.survey.doubt()
	s.moveFollowers(old)
	for _, a := range callers {
		s.attach(a)
	}
	s.news.callers, s.news.emptied = callers, true
	s.spreadNews()
}

func (s *Service) moveFollowers(old *ledger) {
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
		lock := s.machine.Lock(f.name)
		if c := lock.Holder(f.token); c != nil {
			s.follow(f.session, lock.Name, c)
		} else {
			s.news.losses = append(s.news.losses, loss{f.follower, s.guessLoss(f.name, f.request)})
		}
	}
}

// guessLoss picks the likeliest reason why a hold is missing from a snapshot.
func (s *Service) guessLoss(name string, r *request) locks.Reason {
	outcome, marked := s.machine.Marked(name, r.id)
	if _, alive := s.machine.Leases().Get(r.account.id); alive || marked && outcome != machine.LeaseGone {
		return locks.ByForce
	}
	return locks.ByExpiry
}
