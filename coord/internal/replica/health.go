package replica

import (
	"errors"
	"time"
)

// Why a node does not serve.
var (
	errNoVote     = errors.New("this node has no vote: give it one with `rubicon member add`, or stop it if it was removed")
	errCatchingUp = errors.New("this node is catching up with the cluster")
	errDisputed   = errors.New("this node's state differs from a peer's, and no majority says which is right")
	ErrStopping   = errors.New("this node is stopping")
)

// troubleGrace is how long a serving node rides out trouble. With the failure detector's own delay, a node that has
// lost its majority says so within two seconds.
const troubleGrace = 1250 * time.Millisecond

type health struct {
	sound    bool
	soundAt  time.Duration
	problem  error // the last one seen
	stopping bool
}

// Problem is why the node does not serve, or nil.
func (r *Replica) Problem() error {
	switch {
	case r.view.Serving:
		return nil
	case r.health.problem == nil:
		return errCatchingUp
	default:
		return r.health.problem
	}
}

func (r *Replica) hasMajority() bool { return len(r.view.Live) >= r.roster.Majority() }

func (r *Replica) presentProblem() error {
	switch {
	case r.health.stopping:
		return ErrStopping
	case r.disk.watch.stalled():
		return errDiskStalled
	case !r.votes():
		return errNoVote
	case !r.hasMajority():
		return ErrUnavailable
	case r.disk.epoch != r.roster.Epoch || !r.node.CaughtUp() || r.peerInLaterEpoch():
		return errCatchingUp
	case r.digests.disputed:
		return errDisputed
	default:
		return nil
	}
}

func (r *Replica) judgeHealth() {
	h := &r.health
	h.problem = r.presentProblem()
	h.sound = h.problem == nil
	grace := troubleGrace
	if errors.Is(h.problem, errCatchingUp) {
		grace += 3 * r.paced.ownSync // a new epoch has to reach the disk first
	}
	switch {
	case h.sound:
		h.soundAt, r.view.Serving = r.now, true
	case r.view.Serving && (!r.votes() || h.stopping || r.now-h.soundAt >= grace):
		r.view.Serving = false
		r.abandonAll()
	}
}

// Stop ends the node's service, and lets its next start do without placeholders once Settled is true.
func (r *Replica) Stop() {
	r.health.stopping = true
	r.node.StopProposing()
	r.tickSoon()
}

// Settled reports whether this node's own commands are decided and all that it knows is on disk.
func (r *Replica) Settled() bool {
	_, dirty := r.node.SyncDue()
	return (len(r.queue.flights) == 0 || !r.hasMajority()) && !dirty && !r.disk.writing && !r.disk.mustCheckpoint
}
