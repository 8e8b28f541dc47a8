package service

import (
	"errors"
	"time"

	"rubicon/caesar"
	"rubicon/coord/api"
	"rubicon/coord/internal/machine"
	"rubicon/coord/internal/replica"
	"rubicon/leases"
	"rubicon/locks"
	"rubicon/watch"
)

// maxCatchUp is how long a watch waits for this node to reach its cursor.
const maxCatchUp = 2 * time.Second

// watches is the loop's side of watching.
type watches struct {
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
func (s *Service) Watch(_ Caller, req api.WatchRequest, done func(*Watcher, *api.Error)) {
	if s.watches.hub.Subscriptions()+s.watches.opening >= api.MaxWatchers {
		done(nil, api.Errorf(api.CodeTooMany, "this node has %d watches, the most that it may have: use another node, or watch a prefix in place of many names", api.MaxWatchers))
		return
	}
	s.watches.opening++
	o := &opening{filter: watch.Filter{Name: req.Name}, skipState: req.SkipState, done: func(w *Watcher, err *api.Error) {
		s.watches.opening--
		done(w, err)
	}}
	if req.Name == "" {
		o.filter = watch.Filter{Name: req.Prefix, Prefix: true}
	}
	if req.Cursor == "" {
		s.startWatch(o)
		return
	}
	var err error
	if o.cursor, err = watch.ParseCursor(req.Cursor); err != nil {
		o.done(nil, api.Errorf(api.CodeInvalid, "%v", err))
	} else if !s.host.View().Serving {
		o.done(nil, errNoMajority())
	} else {
		now := s.host.Now()
		o.giveUpAt = now + maxCatchUp
		s.resumeWatch(o, now)
	}
}

func (s *Service) startWatch(o *opening) {
	read := machine.ReadName(o.filter.Name)
	if o.filter.Prefix {
		read = machine.ReadPrefix(o.filter.Name)
	}
	s.read(read, false, func(err *api.Error) {
		if err != nil {
			o.done(nil, err)
		} else {
			s.watches.starting = append(s.watches.starting, o)
		}
	})
}

func (s *Service) resumeWatch(o *opening, now time.Duration) {
	switch subscription, err := s.watches.hub.Resume(o.filter, o.cursor); {
	case err == nil:
		o.done(&Watcher{subscription: subscription}, nil)
	case !errors.Is(err, watch.ErrAhead):
		o.reset = true
		s.startWatch(o)
	case now < o.giveUpAt:
		s.watches.behind = append(s.watches.behind, o)
	default:
		o.done(nil, api.Errorf(api.CodeUnavailable, "%v: try another node, or again shortly", err))
	}
}

func (s *Service) resumeWatches(now time.Duration) time.Duration {
	for _, o := range take(&s.watches.behind) {
		s.resumeWatch(o, now)
	}
	if len(s.watches.behind) == 0 {
		return leases.Never
	}
	return s.watches.behind[0].giveUpAt
}

// publish ends a command. Only between commands is there a cursor that matches the state.
func (s *Service) publish(id caesar.ID) {
	w := &s.watches
	w.hub.Apply(id, w.events)
	clear(w.events)
	w.events = w.events[:0]
	if len(w.starting) == 0 {
		return
	}
	view, at := s.machine.FreezeLocks(), s.moment()
	for _, o := range take(&w.starting) {
		first := &firstState{filter: o.filter, reset: o.reset, skip: o.skipState, view: view, at: at}
		o.done(&Watcher{subscription: w.hub.Subscribe(o.filter), first: first}, nil)
	}
}

func (s *Service) failWatches() {
	if s.watches.hub.Subscriptions() > 0 {
		s.watches.hub.EndAll(replica.ErrUnavailable)
	}
	for _, o := range take(&s.watches.behind) {
		o.done(nil, errNoMajority())
	}
}
