package coord

import (
	"cmp"
	"context"
	"errors"
	"math"
	"time"

	"rubicon/coord/internal/replica"
	"rubicon/coord/internal/service"
	"rubicon/membership"
)

const (
	// inboxSize bounds the events that wait for the loop. Past it, their senders wait.
	inboxSize = 4096
	// peerRefresh is how often round trips are read anew. Suspicions arrive at once.
	peerRefresh  = 500 * time.Millisecond
	pollInterval = 5 * time.Millisecond
)

// event is one of a client's call, a peer's frame and a task. An empty one only wakes the loop.
type event struct {
	call  func(*service.Service)
	task  func()
	from  membership.NodeID
	frame *replica.Frame
}

func (e *engine) post(ev event) bool {
	if !e.running.Load() || e.ctx.Err() != nil {
		return false
	}
	select {
	case e.inbox <- ev:
		return true
	default:
	}
	select {
	case e.inbox <- ev:
		return true
	case <-e.ctx.Done():
		return false
	}
}

// Do queues a client's call for the loop. It returns false if the loop does not run.
func (e *engine) Do(call func(*service.Service)) bool { return e.post(event{call: call}) }

// onLoop runs a task on the loop and waits for it. The task may still run after an error, so the caller must then
// not look at what the task writes.
func (e *engine) onLoop(ctx context.Context, task func()) error {
	done := make(chan struct{})
	if !e.post(event{task: func() { task(); close(done) }}) {
		return cmp.Or(e.Ready(), errStopped)
	}
	select {
	case <-done:
		return nil
	case <-ctx.Done():
		return ctx.Err()
	case <-e.ctx.Done():
		return errStopped
	}
}

// await returns once a condition, which is checked on the loop, holds.
func (e *engine) await(ctx context.Context, condition func() bool) error {
	poll := time.NewTicker(pollInterval)
	defer poll.Stop()
	for {
		var holds bool
		if err := e.onLoop(ctx, func() { holds = condition() }); err != nil || holds {
			return err
		}
		select {
		case <-poll.C:
		case <-ctx.Done():
			return ctx.Err()
		}
	}
}

// loop owns the core. It never waits for the disk or a socket, and takes all that has gathered in one turn.
func (e *engine) loop() error {
	const unarmed = math.MaxInt64
	alarm := time.NewTimer(0)
	defer alarm.Stop()
	var armedFor, peersReadAt time.Duration
	e.peersChanged.Store(true)
	e.running.Store(true)
	for {
		var first event
		select {
		case first = <-e.inbox:
		case <-alarm.C:
			armedFor = unarmed
		case <-e.ctx.Done():
			return nil
		}
		// Counting before the clock is read means that no event of this turn is younger than its time.
		more := len(e.inbox)
		now := e.readClock()
		if e.peersChanged.Swap(false) || now-peersReadAt >= peerRefresh {
			peersReadAt = now
			e.readPeers()
		}
		e.handle(first)
		for range more {
			e.handle(<-e.inbox)
		}
		effects := e.replica.Turn()
		if err := e.replica.Err(); err != nil {
			return err
		}
		e.act(effects)
		e.publishProblem()
		if effects.WakeAt < armedFor {
			armedFor = effects.WakeAt
			alarm.Reset(armedFor - now)
		}
	}
}

func (e *engine) handle(ev event) {
	switch {
	case ev.frame != nil:
		e.replica.Receive(ev.from, ev.frame)
	case ev.call != nil:
		ev.call(e.service)
	case ev.task != nil:
		ev.task()
	}
}

func (e *engine) act(effects *replica.Effects) {
	for _, out := range effects.Frames {
		e.mesh.Send(out.To, out.Frame)
	}
	if effects.Write != nil {
		e.writes <- diskWrite{effects.Write, e.replica.Roster()} // one is under way at a time, so there is room
	}
	if job := effects.Digest; job != nil {
		e.workers.Go(func() {
			job.Run()
			e.post(event{task: func() { e.replica.Digested(job) }})
		})
	}
	if from := effects.FetchFrom; from != "" {
		e.workers.Go(func() { e.catchUpFrom(from) })
	}
}

// publishProblem makes the node's health known off the loop, and logs when its service begins or ends.
func (e *engine) publishProblem() {
	problem, old := e.replica.Problem(), *e.problem.Load()
	if errors.Is(problem, old) {
		return
	}
	e.setProblem(problem)
	switch {
	case problem == nil:
		e.config.Logger.Info("ready", "node", e.config.Name, "voters", len(e.replica.Roster().Voters))
	case old == nil && !errors.Is(problem, replica.ErrStopping):
		e.config.Logger.Warn("not serving", "reason", problem)
	}
}
