// Package service answers clients' calls on one node. It turns them into operations of package machine, applies
// the decided ones, and does what takes a clock: expiring leases, timing waits out, and sweeping.
//
// Everything runs on the node's loop, except Service.Load and the methods of Watcher. On the loop there is no
// goroutine, real clock, global randomness or dependence on the order of a map, so a seed replays a run.
//
// Requests arrive normalised. Callbacks run on the loop and must not block; done is called once, maybe before the
// method returns.
package service

import (
	"math/rand/v2"
	"time"

	"rubicon/caesar"
	"rubicon/coord/api"
	"rubicon/coord/internal/machine"
	"rubicon/coord/internal/replica"
	"rubicon/leases"
	"rubicon/locks"
	"rubicon/watch"
)

// Config sets a service up.
type Config struct {
	// Grace is for how long from now the cluster grants nothing, as after a restore.
	Grace time.Duration
	// Seed makes the ids of calls that bring none. It must be secret, and new at every start.
	Seed [32]byte
	// History bounds the memory of watches. The zero value is the default.
	History watch.Limits
	// Observe, if set, sees the effects of every operation as it is applied. It must not keep the slices.
	Observe func(caesar.ID, *machine.Effects)
	// Trace, if set, is called after every operation with the footprint of its command, and with what the operation
	// really read and, as exclusive touches, wrote. It must not keep the slices.
	Trace func(declared, used caesar.Footprint)
}

// Caller says who makes a call.
type Caller struct {
	Tenant  string
	Admin   bool     // may show, list and revoke any tenant's leases
	Session *Session // may be nil
}

// Stats counts what a node keeps, and the leases that it has seen expire since it started.
type Stats struct {
	Locks, Waiters, Leases, Watchers int
	Expiries                         uint64
	// Paused is for how much longer nothing is granted, after a restore.
	Paused time.Duration
}

// Service is one node's locks and leases.
type Service struct {
	host    replica.Host
	observe func(caesar.ID, *machine.Effects)
	trace   func(declared, used caesar.Footprint)
	random  *rand.ChaCha8

	machine *machine.Machine
	ledger  *ledger
	watches watches
	survey  survey
	grace   grace

	proposals map[replica.Ticket]proposal
	callers   leases.Timers[*Acquisition] // every acquire that waits here, by when its lease needs renewing
	cancels   []*machine.Cancel           // owed on behalf of callers that have left
	goodbyes  []goodbye
	inFlight  struct{ expiries, cancels, sweeps int }
	holdOff   time.Duration // no chores until then, since one has failed

	news     news
	serving  bool // as of the last Tick
	running  bool // the journal has been replayed
	expiries uint64
}

var _ replica.App = (*Service)(nil)

// New returns a service with no locks and no leases.
func New(host replica.Host, config Config) *Service {
	s := &Service{
		host:      host,
		observe:   config.Observe,
		trace:     config.Trace,
		random:    rand.NewChaCha8(config.Seed),
		machine:   machine.New(),
		ledger:    newLedger(),
		watches:   watches{hub: watch.NewHub(config.History)},
		survey:    newSurvey(),
		proposals: make(map[replica.Ticket]proposal),
	}
	if config.Grace > 0 {
		s.grace.until = after(host.Now(), config.Grace)
	}
	return s
}

// Stats takes constant time.
func (s *Service) Stats() Stats {
	return Stats{
		Locks:    s.machine.Locks().Len(),
		Waiters:  s.machine.Waiters(),
		Leases:   s.machine.Leases().Len(),
		Watchers: s.watches.hub.Subscriptions(),
		Expiries: s.expiries,
		Paused:   max(s.grace.until-s.host.Now(), s.grace.resumeAt-s.host.Now(), 0),
	}
}

// proposal is an operation of this node that has no outcome yet.
type proposal struct {
	vital    bool
	patient  bool
	releaser *Session // needs no telling that the operation ended its holds
	// then gets the result while the state is as the operation left it, or the reason why there is none.
	then func(machine.Result, *api.Error)
}

func (s *Service) propose(op machine.Op, p proposal) {
	if !s.host.View().Serving {
		p.then(machine.Result{}, errNoMajority())
		return
	}
	footprint, payload := machine.Prepare(op, s.pauseOwed())
	ticket, err := s.host.Propose(replica.Op{Footprint: footprint, Payload: payload, Vital: p.vital, Patient: p.patient})
	if err != nil {
		p.then(machine.Result{}, hostError(err))
		return
	}
	s.proposals[ticket] = p
}

// read calls then once the state that op touches is as new as anywhere, or at once if stale will do.
func (s *Service) read(op *machine.Read, stale bool, then func(*api.Error)) {
	if stale {
		then(nil)
		return
	}
	s.propose(op, proposal{then: func(_ machine.Result, err *api.Error) {
		if err != nil && err.Code == api.CodeUnknown {
			err = errNoMajority() // a read has no effect to be unsure of
		}
		then(err)
	}})
}

// Apply implements replica.App.
func (s *Service) Apply(cmd replica.Applied) caesar.Timestamp {
	stamp := machine.Stamp{Timestamp: uint64(cmd.Timestamp), Wall: cmd.Wall.UnixNano(), Rules: cmd.Rules}
	at := s.moment()
	var highest uint64
	renewed := false
	for _, op := range cmd.Ops {
		if s.trace != nil {
			s.machine.StartTrace()
		}
		result, effects := s.machine.Apply(stamp, op.Payload)
		if s.trace != nil {
			s.trace(cmd.Footprint, s.machine.StopTrace())
		}
		if s.observe != nil {
			s.observe(cmd.ID, effects)
		}
		p, mine := s.proposals[op.Ticket]
		s.absorb(effects, cmd.Leader, p.releaser, at)
		renewed = renewed || len(effects.Renewed) > 0
		for _, e := range effects.Events {
			if e.Kind == locks.Acquired {
				highest = max(highest, e.Claim.Token)
			}
		}
		if mine {
			delete(s.proposals, op.Ticket)
			p.then(result, nil)
		}
		s.spreadNews()
	}
	if renewed {
		s.survey.noteDelay(cmd.Leader, time.Duration(at.wall-stamp.Wall))
	}
	s.publish(cmd.ID)
	return caesar.Timestamp(highest)
}

// Abandon implements replica.App.
func (s *Service) Abandon(ticket replica.Ticket, cause error) {
	if p, mine := s.proposals[ticket]; mine {
		delete(s.proposals, ticket)
		p.then(machine.Result{}, hostError(cause))
	}
}

// BeginEpoch implements replica.App.
func (s *Service) BeginEpoch(epoch uint64) {
	s.watches.hub.BeginEpoch(epoch)
	s.survey.forgetPeers()
}

// Tick implements replica.App.
func (s *Service) Tick() time.Duration {
	const idle = time.Second
	now, serving := s.host.Now(), s.host.View().Serving
	if serving && !s.serving {
		s.survey.doubt()
	}
	s.serving, s.running = serving, true
	if !serving {
		s.failWaiting()
		return min(now+idle, s.forgetSwept(now))
	}
	return min(now+idle, s.keepCallersAlive(now), s.doChores(now), s.resumeWatches(now), s.askPeers(now))
}

// failWaiting ends every call that waits for what a node without a majority cannot learn.
func (s *Service) failWaiting() {
	for s.callers.Len() > 0 {
		s.giveUp(s.callers.Pop(), errWaitLost())
	}
	for _, g := range take(&s.goodbyes) {
		g.then(hostError(replica.ErrUnknown))
	}
	s.failWatches()
}

// take empties a list and returns what it held, so that callbacks may add to it meanwhile.
func take[T any](list *[]T) []T {
	taken := *list
	*list = nil
	return taken
}
