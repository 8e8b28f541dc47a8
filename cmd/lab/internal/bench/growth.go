package bench

import (
	"cmp"
	"context"

	"rubicon/cmd/lab/internal/report"
)

// growth is the sizes of the largest node through a long run, in MB by thousands of cycles.
type growth struct{ heap, resident, disk report.Line }

func newGrowth() *growth {
	return &growth{report.Line{Label: "Live heap"}, report.Line{Label: "Resident memory"}, report.Line{Label: "Data directory"}}
}

func (g *growth) lines() []report.Line { return []report.Line{g.heap, g.resident, g.disk} }

func (g *growth) table() report.Table {
	table := report.Table{{"Peak, MB", "Second quarter", "Last quarter", "Last ÷ second"}}
	for _, line := range g.lines() {
		n := len(line.Y)
		second, fourth := line.Y[n/4:n/2].Max(), line.Y[n*3/4:].Max()
		table.Add(line.Label, report.Number(second), report.Number(fourth), report.Number(fourth/second))
	}
	return table
}

// follow samples the nodes until the load has done that much work, of which a cycle is perCycle, and then stops it.
func (g *growth) follow(t *trial, nodes []int, l *load, work, perCycle int) (window, error) {
	for sample := 1; sample <= t.SoakSamples; sample++ {
		for l.count()*perCycle < work*sample/t.SoakSamples {
			if err := sleep(l.ctx, pollEvery); err != nil {
				return window{}, err
			}
		}
		if err := g.sample(l.ctx, t, nodes, float64(l.count()*perCycle)/1000); err != nil {
			return window{}, cmp.Or(context.Cause(l.ctx), err)
		}
	}
	return l.stop(0)
}

func (g *growth) sample(ctx context.Context, t *trial, nodes []int, thousands float64) error {
	var heap, resident, disk float64
	for _, i := range nodes {
		node := t.rubicon().Nodes[i]
		told, scrapeErr := scrapeNode(ctx, node)
		u, usageErr := usageOf(node.Process)
		size, sizeErr := dataBytes(node)
		if err := cmp.Or(scrapeErr, usageErr, sizeErr); err != nil {
			return err
		}
		heap, resident, disk = max(heap, told.liveHeap), max(resident, u.residentBytes), max(disk, size)
	}
	g.heap.Add(thousands, heap/megabyte)
	g.resident.Add(thousands, resident/megabyte)
	g.disk.Add(thousands, disk/megabyte)
	return nil
}
