package bench

import (
	"context"
	"fmt"
	"math/rand/v2"

	"rubicon/cmd/lab/internal/contender"
	"rubicon/cmd/lab/internal/report"
)

const (
	// paperPool is the number of locks that the paper's conflicting commands choose from.
	paperPool = 100

	mean     = "mean"
	slow     = "slow"
	allSites = "all"
)

// mix sends a percentage of the acquires to a common pool of locks, and the rest to each client's own.
type mix struct{ percent, pool int }

func (m mix) String() string {
	if m.pool == 1 {
		return fmt.Sprintf("%d%%, one lock", m.percent)
	}
	return fmt.Sprintf("%d%%", m.percent)
}

// figure names something that was measured under this mix.
func (m mix) figure(where, what string) string { return fmt.Sprint(m, "/", where, "/", what) }

// try is a habit. It never waits, so that queueing is not counted.
func (m mix) try(i int, session contender.Session) acquire {
	own, random := lockName("own", i), rand.New(rand.NewPCG(uint64(i), 0))
	return func(ctx context.Context) (contender.Unlock, error) {
		if random.IntN(100) < m.percent {
			return session.TryLock(ctx, lockName("pool", random.IntN(m.pool)))
		}
		return session.TryLock(ctx, own)
	}
}

// sweep is the paper's mixes, and then the one that it leaves out.
var sweep = []mix{{0, paperPool}, {2, paperPool}, {10, paperPool}, {30, paperPool}, {50, paperPool}, {100, paperPool}, {100, 1}}

func (b *bench) wanConflicts(ctx context.Context) (result, error) {
	found, err := b.repeat(ctx, fiveSites(), func(ctx context.Context, t *trial, into figures) error {
		sessions, err := t.connect(ctx, crowd{size: t.SiteClients * len(sites), nodes: firstNodes(len(sites))})
		if err == nil {
			_, err = startLoad(ctx, habit(sweep[0].try).of(sessions)).observe(t.WarmUp)
		}
		for i := 0; i < len(sweep) && err == nil; i++ {
			err = t.measureMix(ctx, sessions, sweep[i], into)
		}
		return err
	})
	return result{
		title: "Conflicts across five sites",
		method: fmt.Sprintf("The paper's workload: at each site %d clients try a lock and release it if they got it, and a share of the tries "+
			"goes to a pool of %d locks. Each site's cell is the mean / p99 of tries and releases in ms, as medians over the rounds. "+
			"A decision is slow if it was not taken on the fast path.", b.SiteClients, paperPool),
		table: sweepTable(found),
		plots: []report.Plot{sweepPlot(found)},
	}, err
}

func (t *trial) measureMix(ctx context.Context, sessions []contender.Session, m mix, into figures) error {
	before, err := t.scrape(ctx)
	if err != nil {
		return err
	}
	// Between mixes nothing is in flight, so the counters cover just these cycles.
	w, err := startLoad(ctx, habit(m.try).of(sessions)).observe(t.SlowSpan)
	if err != nil {
		return err
	}
	after, err := t.scrape(ctx)
	if err != nil {
		return err
	}
	var fast, all float64
	for node := range after {
		fast += after[node].fastDecisions - before[node].fastDecisions
		all += after[node].decisions - before[node].decisions
	}
	into.add(m.figure(allSites, slow), 100*(all-fast)/all)
	into.add(m.figure(allSites, mean), w.calls().Mean())
	into.add(m.figure(allSites, longest), w.calls().Max())
	for i, s := range sites {
		calls := w.at(i, len(sites)).calls()
		into.add(m.figure(s.name, mean), calls.Mean())
		into.add(m.figure(s.name, p99), calls.Quantile(0.99))
	}
	return nil
}

func sweepTable(found figures) report.Table {
	header := []string{"Conflicts"}
	for _, s := range sites {
		header = append(header, s.name)
	}
	table := report.Table{append(header, "Mean, ms", "Longest, ms", "Slow decisions, %", "Target")}
	for _, m := range sweep {
		row := []string{m.String()}
		for _, s := range sites {
			row = append(row, report.Number(found[m.figure(s.name, mean)].Median())+" / "+report.Number(found[m.figure(s.name, p99)].Median()))
		}
		means, slows, verdict := found[m.figure(allSites, mean)], found[m.figure(allSites, slow)], report.Absent
		switch m.percent {
		case 30:
			verdict = "slow decisions " + report.Under(1, "%").Judge(slows.Median())
		case 50:
			verdict = "rise of the mean " + report.AtMost(10, "%").Judge(100*(means.Median()/found[sweep[0].figure(allSites, mean)].Median()-1))
		}
		table.Add(append(row, means.String(), report.Number(found[m.figure(allSites, longest)].Max()), slows.String(), verdict)...)
	}
	return table
}

func sweepPlot(found figures) report.Plot {
	plot := report.Plot{
		Name: "conflicts", Title: "Latency at five sites as conflicts rise",
		XLabel: fmt.Sprintf("Share of tries on a pool of %d locks, %%", paperPool), YLabel: "Mean latency, ms",
	}
	for _, s := range sites {
		line := report.Line{Label: s.name}
		for _, m := range sweep {
			if m.pool == paperPool {
				line.Add(float64(m.percent), found[m.figure(s.name, mean)].Median())
			}
		}
		plot.Lines = append(plot.Lines, line)
	}
	return plot
}

func (b *bench) conflicts(ctx context.Context) (result, error) {
	type variant struct {
		clients int
		mix     mix
		target  report.Target
	}
	const unit = "× the first row"
	variants := []variant{
		{b.Clients, mix{0, paperPool}, report.Target{}},
		{b.Clients, mix{10, paperPool}, report.AtLeast(0.83, unit)},
		{b.ManyClients, mix{0, paperPool}, report.AtLeast(0.83, unit)},
	}
	label := func(v variant) string { return fmt.Sprintf("%s clients, %s conflicts", report.Count(v.clients), v.mix) }
	found := figures{}
	for i := range b.Rounds * len(variants) { // the variants alternate, as the systems do elsewhere
		v := variants[i%len(variants)]
		err := b.try(ctx, contender.Rubicon, contender.Options{}, func(ctx context.Context, t *trial) error {
			w, err := t.measureCrowd(ctx, crowd{size: v.clients, nodes: firstNodes(localNodes)}, v.mix.try)
			found.add(label(v), w.callRate())
			return err
		})
		if err != nil {
			return result{}, err
		}
	}
	table := report.Table{{"Load", "Calls/s", "Target"}}
	for _, v := range variants {
		table.Add(label(v), found[label(v)].String(), v.target.Judge(found[label(v)].Median()/found[label(variants[0])].Median()))
	}
	return result{
		title: "Conflicts and many clients on loopback",
		method: fmt.Sprintf("Clients with a connection each try a lock and release it if they got it; conflicting tries go to a pool of %d. "+
			"Tries and releases both count. The paper loses 17%% at 10%% conflicts, and that bound serves for many clients too.", paperPool),
		table: table,
	}, nil
}
