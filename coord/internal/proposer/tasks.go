package proposer

import (
	"slices"
	"time"

	"rubicon/coord/api"
	"rubicon/coord/internal/machine"
	"rubicon/membership"
)

const (
	// maxTaskLoad bounds what each task has in flight, counted in things touched.
	maxTaskLoad = 4096
	// MaxStepsPerTick keeps a crowd of deadlines from holding up the loop.
	MaxStepsPerTick = 1024
	// RetryPause is the rest after a proposal that failed.
	RetryPause = 20 * time.Millisecond
	turnLength = 50 * time.Millisecond
)

// Task is a background task: one kind of operation that a node proposes unasked. Every node knows when each is due
// and would propose it, so none depends on one node; they take turns only to save work.
type Task struct {
	Proposer *Proposer
	Load     int // the weight of its operations in flight
}

// Ready reports whether the task may propose. If not, the end of an operation or of HoldOff brings the next Tick.
func (t *Task) Ready(now time.Duration) bool {
	return t.Load < maxTaskLoad && now >= t.Proposer.holdOff
}

// Propose counts the operation's weight as load until then is called.
func (t *Task) Propose(op machine.Op, weight int, then func(applied bool)) {
	t.Load += weight
	t.Proposer.Propose(op, Proposal{Priority: true, Then: func(_ machine.Outcome, err *api.Error) {
		t.Load -= weight
		if err != nil {
			t.Proposer.holdOff = t.Proposer.Now() + RetryPause
		}
		then(err == nil)
	}})
}

// RunDue takes steps while the next is due and the task is ready, and returns when it wants to go on.
func (t *Task) RunDue(now time.Duration, next func() time.Duration, step func()) time.Duration {
	for range MaxStepsPerTick {
		if !t.Ready(now) {
			return Never
		}
		if next() > now {
			break
		}
		step()
	}
	return next()
}

// HoldOff returns when tasks may go on after a failure, or Never if none holds them up.
func (p *Proposer) HoldOff(now time.Duration) time.Duration {
	if now < p.holdOff {
		return p.holdOff
	}
	return Never
}

// Delay is how long this node lets others go first. The server starts or, if it is not live, one picked by lot.
func (p *Proposer) Delay(server membership.NodeID, lot byte) time.Duration {
	view := p.View()
	turn := len(view.Live)
	if self := slices.Index(view.Live, view.Self); self >= 0 {
		first := slices.Index(view.Live, server)
		if first < 0 {
			first = int(lot) % len(view.Live)
		}
		turn = (self - first + len(view.Live)) % len(view.Live)
	}
	return time.Duration(turn) * (turnLength + 2*view.RoundTrip)
}
