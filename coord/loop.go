package coord

import (
	"cmp"
	"context"
	"errors"
	"math"
	"sync"
	"sync/atomic"
	"time"

	"rubicon/coord/api"
	"rubicon/coord/internal/replica"
	"rubicon/coord/internal/service"
	"rubicon/membership"
)

const (
	// inboxSize bounds the peers' frames and the tasks that wait for the loop. Past it, their senders wait.
	inboxSize = 4096
	// callsSize has room for a call and a hang-up from every client connection, so that a renewal gets into the next
	// turn. A call that is not admitted takes next to none of that turn's time.
	callsSize = 2 * api.MaxConnections
	// peerRefresh is how often round trips are read anew. Suspicions arrive at once.
	peerRefresh  = 500 * time.Millisecond
	pollInterval = 5 * time.Millisecond
)

// event is a peer's frame or a task.
type event struct {
	task  func()
	from  membership.NodeID
	frame *replica.Frame
}

// turns lets one goroutine at a time work on the core. "On the loop" means within a turn, whoever takes it: waking
// another goroutine for an event often costs more than the event.
type turns struct {
	inbox   chan event
	calls   chan func(*service.Service)
	running atomic.Bool   // events are taken
	wake    chan struct{} // asks the loop's own goroutine for a turn
	rung    atomic.Bool   // the alarm has gone off

	turning     sync.Mutex // held for a turn, and guards the rest
	alarm       *time.Timer
	armedFor    time.Duration
	peersReadAt time.Duration
}

// post queues an event, and returns false if the loop does not run.
func (e *engine) post(ev event) bool {
	defer e.wakeLoop()
	return enqueue(e, e.inbox, ev)
}

// postAndTurn is post, but takes the turn itself unless one is under way. Its caller must hold no lock, and must not
// recover from a panic, which would leave the core half changed.
func (e *engine) postAndTurn(ev event) {
	if enqueue(e, e.inbox, ev) {
		e.turnHere()
	}
}

func (e *engine) turnHere() {
	if e.turning.TryLock() {
		e.turn()
		e.turning.Unlock()
	} else {
		e.wakeLoop()
	}
}

// enqueue may wait for room. That comes, since all that is queued is followed by a turn.
func enqueue[T event | func(*service.Service)](e *engine, queue chan<- T, item T) bool {
	if !e.running.Load() || e.ctx.Err() != nil {
		return false
	}
	select {
	case queue <- item:
		return true
	default:
	}
	select {
	case queue <- item:
		return true
	case <-e.ctx.Done():
		return false
	}
}

func (e *engine) wakeLoop() {
	select {
	case e.wake <- struct{}{}:
	default:
	}
}

// Do implements httpapi.Node.
func (e *engine) Do(call func(*service.Service)) bool {
	defer e.wakeLoop()
	return e.running.Load() && enqueue(e, e.calls, call)
}

// DoHere implements httpapi.Node.
func (e *engine) DoHere(call func(*service.Service)) bool {
	queued := e.running.Load() && enqueue(e, e.calls, call)
	if queued {
		e.turnHere()
	}
	return queued
}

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

// loop takes the turns that no sender of an event takes, and those that the clock calls for.
func (e *engine) loop() error {
	e.calls = make(chan func(*service.Service), callsSize)
	e.alarm = time.AfterFunc(0, e.ring)
	e.peersChanged.Store(true)
	e.running.Store(true)
	for {
		select {
		case <-e.wake:
			e.turning.Lock()
			e.turn()
			e.turning.Unlock()
		case <-e.ctx.Done():
			e.turning.Lock() // for good
			e.alarm.Stop()
			return nil
		}
	}
}

// turn takes all that has gathered, and never waits for the disk or a socket.
func (e *engine) turn() {
	if e.ctx.Err() != nil {
		return
	}
	if e.rung.Swap(false) {
		e.armedFor = math.MaxInt64
	}
	// Counting before the clock is read means that no event of this turn is younger than its time.
	events, calls := len(e.inbox), len(e.calls)
	now := e.readClock()
	if e.peersChanged.Swap(false) || now-e.peersReadAt >= peerRefresh {
		e.peersReadAt = now
		e.readPeers()
	}
	e.server.BeginTurn(now, e.replica.Delay())
	for range calls {
		(<-e.calls)(e.service)
	}
	for range events {
		e.handle(<-e.inbox)
	}
	admitAt := e.server.Admit()
	effects := e.replica.Turn()
	if err := e.replica.Err(); err != nil {
		e.fail(err)
		return
	}
	e.act(effects)
	e.publishProblem()
	if wakeAt := min(effects.WakeAt, admitAt); wakeAt < e.armedFor {
		e.armedFor = wakeAt
		// Resetting it would have Go look through all its timers, and each connection has some.
		e.alarm.Stop()
		e.alarm = time.AfterFunc(e.armedFor-now, e.ring)
	}
}

func (e *engine) ring() {
	e.rung.Store(true)
	e.wakeLoop()
}

func (e *engine) handle(ev event) {
	switch {
	case ev.frame != nil:
		e.replica.Receive(ev.from, ev.frame)
	case ev.task != nil:
		ev.task()
	}
}

func (e *engine) act(effects *replica.Effects) {
	e.server.SendAnswers()
	for _, out := range effects.Frames {
		e.mesh.Send(out.To, out.Frame)
	}
	if effects.Write != nil {
		e.writes <- diskWrite{effects.Write, e.replica.Roster()} // one is under way at a time, so there is room
	}
	if effects.Memory != nil {
		e.keeper.remember(effects.Memory)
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
