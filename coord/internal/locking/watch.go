package locking

import (
	"errors"
	"slices"
	"time"

	"rubicon/caesar"
	"rubicon/coord/api"
	"rubicon/coord/internal/locking/lockops"
	"rubicon/coord/internal/proposer"
	"rubicon/coord/internal/replica"
	"rubicon/locks"
	"rubicon/watch"
)

// maxCatchUp is how long a watch waits for this node to reach its cursor.
const maxCatchUp = 2 * time.Second

// watches is the loop's side of watching.
type watches struct {
	*base
	hub      *watch.Hub
	events   []locks.Event // of the command being applied
	opening  int           // calls that are not yet answered
	starting []*opening    // their reads are part of the command being applied
	behind   []*opening    // their cursors are ahead of this node
}

// opening is a call of Watch that is not yet answered.
type opening struct {
	filter    watch.Filter
	cursor    watch.Cursor
	skipState bool
	reset     bool
	giveUpAt  time.Duration
	done      func(*Watcher, *api.Error)
}

// Watch starts to follow a name or a prefix, from its state or from a cursor. The caller closes the watcher.
func (s *watches) Watch(_ proposer.Caller, req api.WatchRequest, done func(*Watcher, *api.Error)) {
	if s.hub.Subscriptions()+s.opening >= api.MaxWatchers {
		done(nil, api.Errorf(api.CodeTooMany, "this node has %d watches, the most that it may have: use another node, or watch a prefix in place of many names", api.MaxWatchers))
		return
	}
	s.opening++
	o := &opening{filter: watch.Filter{Name: req.Name}, skipState: req.SkipState, done: func(w *Watcher, err *api.Error) {
		s.opening--
		done(w, err)
	}}
	if req.Name == "" {
		o.filter = watch.Filter{Name: req.Prefix, Prefix: true}
	}
	if req.Cursor == "" {
		s.start(o)
		return
	}
	cursor, err := watch.ParseCursor(req.Cursor)
	if err != nil {
		o.done(nil, api.Errorf(api.CodeInvalid, "%v", err))
	} else if !s.node.View().Serving {
		o.done(nil, proposer.NoMajority())
	} else {
		now := s.node.Now()
		o.cursor, o.giveUpAt = cursor, now+maxCatchUp
		s.resume(o, now)
	}
}

func (s *watches) start(o *opening) {
	proposer.ReadInCommand(s.node, lockops.Read(o.filter.Name, o.filter.Prefix), false, o.done, func() { s.starting = append(s.starting, o) })
}

func (s *watches) resume(o *opening, now time.Duration) {
	switch subscription, err := s.hub.Resume(o.filter, o.cursor); {
	case err == nil:
		o.done(&Watcher{subscription: subscription}, nil)
	case !errors.Is(err, watch.ErrAhead):
		o.reset = true
		s.start(o)
	case now < o.giveUpAt:
		s.behind = append(s.behind, o)
	default:
		o.done(nil, api.Errorf(api.CodeUnavailable, "%v: try another node, or again shortly", err))
	}
}

func (s *watches) resumeAll(now time.Duration) time.Duration {
	for _, o := range proposer.Take(&s.behind) {
		s.resume(o, now)
	}
	if len(s.behind) == 0 {
		return proposer.Never
	}
	return s.behind[0].giveUpAt
}

// publish ends a command. Only between commands is there a cursor that matches the state.
func (s *watches) publish(id caesar.ID) {
	s.hub.Apply(id, s.events)
	s.events = slices.Delete(s.events, 0, len(s.events))
	if len(s.starting) == 0 {
		return
	}
	view, at := s.state.FrozenView(), s.moment()
	for _, o := range proposer.Take(&s.starting) {
		first := &firstState{filter: o.filter, reset: o.reset, skip: o.skipState, view: view, at: at}
		o.done(&Watcher{subscription: s.hub.Subscribe(o.filter), first: first}, nil)
	}
}

func (s *watches) fail() {
	if s.hub.Subscriptions() > 0 {
		s.hub.EndAll(replica.ErrUnavailable)
	}
	for _, o := range proposer.Take(&s.behind) {
		o.done(nil, proposer.NoMajority())
	}
}
