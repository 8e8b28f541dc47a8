package bench

import (
	"cmp"
	"context"
	"fmt"
	"time"

	"rubicon/cmd/lab/internal/contender"
	"rubicon/cmd/lab/internal/report"
)

const soakLimit = 3 * time.Hour

// soak is the course of a long run with one node dead, and of that node's return.
type soak struct {
	*growth
	outage, catchUp window
	snapshots       float64
}

func (b *bench) soak(ctx context.Context) (result, error) {
	s := soak{growth: newGrowth()}
	b.limit = soakLimit
	if err := b.try(ctx, contender.Rubicon, contender.Options{}, s.run); err != nil {
		return result{}, err
	}
	course := report.Table{
		{"Measure", "Figure"},
		{"Cycles/s with the node dead", report.Number(s.outage.rate())},
		{"Longest call with the node dead, ms", report.Number(s.outage.calls().Max())},
		{"From its start until it has granted a lock, s", report.Number((s.catchUp.to - s.catchUp.from).Seconds())},
		{"Snapshots that it fetched", report.Number(s.snapshots)},
		{"Cycles/s on the others meanwhile", report.Number(s.catchUp.rate())},
		{"Longest call on the others meanwhile, ms", report.Number(s.catchUp.calls().Max())},
	}
	return result{
		title: "A long run with one node dead",
		method: fmt.Sprintf("One node of three is killed, and %d clients, on one connection to each of the others, do %s cycles on ever-new "+
			"names. Sizes are the larger of the two survivors'. Then the node is started again under that load.",
			b.Clients, report.Count(b.SoakCycles)),
		table: s.table(),
		more:  course,
		plots: []report.Plot{{Name: "soak", Title: "Memory and disk with one node dead", XLabel: "Thousands of cycles", YLabel: "MB", Lines: s.lines()}},
	}, nil
}

func (s *soak) run(ctx context.Context, t *trial) error {
	dead := t.leader
	t.Process(dead).Kill()
	sessions, err := t.connect(ctx, crowd{size: t.Clients, nodes: t.followers(), shared: true})
	if err != nil {
		return err
	}
	clients := habit(everNewLock).of(sessions)
	if s.outage, err = s.follow(t, t.followers(), startLoad(ctx, clients), t.SoakCycles, 1); err != nil {
		return err
	}
	l := startLoad(ctx, clients)
	if err := s.bringBack(l.ctx, t, dead); err != nil {
		return cmp.Or(context.Cause(l.ctx), err)
	}
	s.catchUp, err = l.stop(0)
	return err
}

func everNewLock(i int, session contender.Session) acquire {
	kind, used := fmt.Sprintf("new%d", i), 0
	return func(ctx context.Context) (contender.Unlock, error) {
		used++
		return session.Lock(ctx, lockName(kind, used))
	}
}

// bringBack starts the dead node, and returns when it has caught up.
func (s *soak) bringBack(ctx context.Context, t *trial, dead int) error {
	if err := t.StartNode(ctx, dead); err != nil {
		return err
	}
	sessions, err := t.connect(ctx, crowd{size: 1, nodes: []int{dead}})
	if err != nil {
		return err
	}
	// A name from the outage, so that the node must have applied what it missed.
	if _, err := sessions[0].Lock(ctx, lockName("new0", 1)); err != nil {
		return err
	}
	g, err := scrapeNode(ctx, t.rubicon().Nodes[dead])
	s.snapshots = g.snapshots
	return err
}
