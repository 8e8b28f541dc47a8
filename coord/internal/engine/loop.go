package engine

import (
	"cmp"
	"context"
	"sync"
	"sync/atomic"
	"time"

	"rubicon/coord/api"
	"rubicon/coord/internal/service"
)

const (
	// inboxSize bounds the peers' frames and the tasks that wait for the loop. Past it, their senders wait.
	inboxSize = 4096
	// callsSize has room for a call and a hang-up from every client connection, so that a renewal gets into the next
	// turn. A call that is not admitted takes next to none of that turn's time.
	callsSize    = 2 * api.MaxConnections
	pollInterval = 5 * time.Millisecond
)

// loop lets one goroutine at a time work on the core. "On the loop" means within a turn, whoever takes it: waking
// another goroutine for a task often costs more than the task.
type loop struct {
	// ctx ends when the loop is to stop. Its cause is the failure, if there was one.
	ctx  context.Context
	Fail context.CancelCauseFunc
	// workers are the goroutines that serve the loop.
	workers sync.WaitGroup
	problem atomic.Pointer[error]

	inbox   chan func()
	calls   chan func(*service.Service)
	running atomic.Bool   // tasks and calls are taken
	woken   chan struct{} // asks the loop's own goroutine for a turn

	turning sync.Mutex // held for a turn, and guards the rest
	turn    func()
	alarm   *time.Timer
	alarmAt time.Duration
}

func newLoop() *loop {
	l := &loop{inbox: make(chan func(), inboxSize), calls: make(chan func(*service.Service), callsSize), woken: make(chan struct{}, 1)}
	l.ctx, l.Fail = context.WithCancelCause(context.Background())
	l.setProblem(errStarting)
	return l
}

// run takes the turns that no sender of a task takes, and those that the clock calls for.
func (l *loop) run(turn func()) {
	l.turn, l.alarm = turn, time.AfterFunc(0, l.wake)
	l.running.Store(true)
	for {
		select {
		case <-l.woken:
			l.turning.Lock()
			turn()
			l.turning.Unlock()
		case <-l.ctx.Done():
			l.turning.Lock() // for good
			l.alarm.Stop()
			return
		}
	}
}

func (l *loop) wake() { signal(l.woken) }

func signal(to chan<- struct{}) {
	select {
	case to <- struct{}{}:
	default:
	}
}

// wakeBy makes sure of a turn at a time, or earlier. It is called on the loop.
func (l *loop) wakeBy(at, now time.Duration) {
	if at < l.alarmAt || l.alarmAt <= now {
		// Resetting it would have Go look through all its timers, and each connection has some.
		l.alarm.Stop()
		l.alarm, l.alarmAt = time.AfterFunc(at-now, l.wake), at
	}
}

// post queues a task, and returns false if the loop does not run.
func (l *loop) post(task func()) bool { return enqueue(l, l.inbox, task, l.wake) }

// postAndTurn is post, but takes the turn itself unless one is under way. Its caller must hold no lock, and must not
// recover from a panic, which would leave the core half changed.
func (l *loop) postAndTurn(task func()) { enqueue(l, l.inbox, task, l.turnHere) }

// Do is post for a client's call.
func (l *loop) Do(call func(*service.Service)) bool { return enqueue(l, l.calls, call, l.wake) }

// DoHere is postAndTurn for a client's call.
func (l *loop) DoHere(call func(*service.Service)) bool { return enqueue(l, l.calls, call, l.turnHere) }

func (l *loop) turnHere() {
	if l.turning.TryLock() {
		l.turn()
		l.turning.Unlock()
	} else {
		l.wake()
	}
}

// enqueue may wait for room. That comes, since all that is queued is followed by a turn.
func enqueue[T func() | func(*service.Service)](l *loop, queue chan<- T, item T, turn func()) bool {
	if !l.running.Load() || l.ctx.Err() != nil {
		return false
	}
	select {
	case queue <- item: // the usual case, which spares all senders the lock of ctx.Done
	default:
		select {
		case queue <- item:
		case <-l.ctx.Done():
			return false
		}
	}
	turn()
	return true
}

// onLoop runs a task on the loop and waits for it. The task may still run after an error, so the caller must then
// not look at what the task writes.
func (l *loop) onLoop(ctx context.Context, task func()) error {
	done := make(chan struct{})
	if !l.post(func() { task(); close(done) }) {
		return cmp.Or(l.Ready(), ErrStopped)
	}
	select {
	case <-done:
		return nil
	case <-ctx.Done():
		return ctx.Err()
	case <-l.ctx.Done():
		return ErrStopped
	}
}

// await returns once a condition, which is checked on the loop, holds.
func (l *loop) await(ctx context.Context, condition func() bool) error {
	poll := time.NewTicker(pollInterval)
	defer poll.Stop()
	for {
		var holds bool
		if err := l.onLoop(ctx, func() { holds = condition() }); err != nil || holds {
			return err
		}
		select {
		case <-poll.C:
		case <-ctx.Done():
			return ctx.Err()
		}
	}
}

// spawn runs a worker whose failure stops the engine.
func (l *loop) spawn(work func() error) {
	l.workers.Go(func() {
		if err := work(); err != nil {
			l.Fail(err)
		}
	})
}

// Ready returns nil, or why the node does not serve.
func (l *loop) Ready() error {
	if l.ctx.Err() != nil {
		return context.Cause(l.ctx)
	}
	return *l.problem.Load()
}

func (l *loop) setProblem(problem error) { l.problem.Store(&problem) }
