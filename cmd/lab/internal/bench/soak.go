package bench

import (
	"cmp"
	"context"
	"fmt"
	"time"

	"rubicon/cmd/lab/internal/contender"
	"rubicon/cmd/lab/internal/report"
)

const (
	soakSamples = 100
	soakLimit   = 3 * time.Hour
	// levelEnough is how far the peak of a soak's last quarter may lie above that of its second.
	levelEnough = 1.2
)

// soak is the course of a long run with one node dead, and of that node's return.
type soak struct {
	heap, resident, disk report.Line // the larger of the two survivors', in MB by thousands of cycles
	outage, catchUp      window
	snapshots            float64
}

func (b *bench) soak(ctx context.Context) (result, error) {
	s := soak{
		heap: report.Line{Label: "Live heap"}, resident: report.Line{Label: "Resident memory"}, disk: report.Line{Label: "Data directory"},
	}
	b.limit = soakLimit
	if err := b.try(ctx, contender.Rubicon, contender.Options{}, s.run); err != nil {
		return result{}, err
	}
	lines := []report.Line{s.heap, s.resident, s.disk}
	table := report.Table{{"Measure", "Figure", "Target"}}
	for _, line := range lines {
		second, fourth := line.Y[soakSamples/4:soakSamples/2].Max(), line.Y[soakSamples*3/4:].Max()
		table.Add(line.Label+": peak in the second quarter, and in the last, MB", report.Number(second)+", "+report.Number(fourth),
			report.AtMost(levelEnough, "× the first").Judge(fourth/second))
	}
	table.Add("Cycles/s with the node dead", report.Number(s.outage.rate()), report.Absent)
	table.Add("Longest call with the node dead, ms", report.Number(s.outage.calls().Max()), report.Absent)
	table.Add("From its start until it has granted a lock, s", report.Number((s.catchUp.to - s.catchUp.from).Seconds()), report.Absent)
	table.Add("Snapshots that it fetched", report.Number(s.snapshots), report.Absent)
	table.Add("Cycles/s on the others meanwhile", report.Number(s.catchUp.rate()), report.Absent)
	table.Add("Longest call on the others meanwhile, ms", report.Number(s.catchUp.calls().Max()), report.Absent)
	return result{
		title: "A long run with one node dead",
		method: fmt.Sprintf("One node of three is killed, and %d clients, on one connection to each of the others, do %s cycles on ever-new "+
			"names. Sizes are the larger of the two survivors'. Then the node is started again under that load.",
			b.Clients, report.Count(b.SoakCycles)),
		table: table,
		plots: []report.Plot{{Name: "soak", Title: "Memory and disk with one node dead", XLabel: "Thousands of cycles", YLabel: "MB", Lines: lines}},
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
	l := startLoad(ctx, clients)
	for sample := 1; sample <= soakSamples; sample++ {
		for l.count() < t.SoakCycles*sample/soakSamples {
			if err := sleep(l.ctx, pollEvery); err != nil {
				return err
			}
		}
		if err := s.sample(ctx, t, float64(l.count())/1000); err != nil {
			return err
		}
	}
	if s.outage, err = l.stop(0); err != nil {
		return err
	}
	l = startLoad(ctx, clients)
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

func (s *soak) sample(ctx context.Context, t *trial, thousands float64) error {
	var heap, resident, disk float64
	for _, survivor := range t.followers() {
		node := t.rubicon().Nodes[survivor]
		g, scrapeErr := scrapeNode(ctx, node)
		u, usageErr := usageOf(node.Process)
		size, sizeErr := dataBytes(node)
		if err := cmp.Or(scrapeErr, usageErr, sizeErr); err != nil {
			return err
		}
		heap, resident, disk = max(heap, g.liveHeap), max(resident, u.residentBytes), max(disk, size)
	}
	s.heap.Add(thousands, heap/megabyte)
	s.resident.Add(thousands, resident/megabyte)
	s.disk.Add(thousands, disk/megabyte)
	return nil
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
