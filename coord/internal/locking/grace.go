package locking

import (
	"time"

	"rubicon/coord/internal/locking/lockops"
	"rubicon/coord/internal/proposer"
)

// grace is the time after a restore in which nothing is granted. Only the restored node is told of it, but nodes
// may join meanwhile, so that node turns it into a pause of the replicated state, which any node may end.
type grace struct {
	task     proposer.Task
	until    time.Duration // as configured
	resumeAt time.Duration // zero unless the state is paused
}

func newGrace(node *proposer.Proposer, length time.Duration) grace {
	g := grace{task: proposer.Task{Proposer: node}}
	if length > 0 {
		g.until = after(node.Now(), length)
	}
	return g
}

// pauseOwed is what is left of the grace while the state is not yet paused. Every operation proposed meanwhile
// carries it, so that none slips in ahead.
func (g *grace) pauseOwed() time.Duration {
	if g.until == 0 || g.resumeAt != 0 {
		return 0
	}
	return max(g.until-g.task.Proposer.Now(), 0)
}

func (g *grace) note(pause, now time.Duration) {
	if pause == 0 {
		g.resumeAt = 0
	} else if g.resumeAt == 0 {
		g.resumeAt = max(after(now, pause), g.until)
	}
}

func (g *grace) tick(now time.Duration) time.Duration {
	switch {
	case g.task.Load > 0 || !g.task.Ready(now):
	case g.pauseOwed() > 0:
		g.task.Propose(lockops.Read("", true), 1, func(bool) {})
	case g.resumeAt > now:
		return g.resumeAt
	case g.resumeAt > 0:
		g.task.Propose(&lockops.Resume{}, 1, func(bool) {})
	}
	return proposer.Never
}
