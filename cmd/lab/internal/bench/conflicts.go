package bench

import (
	"context"
	"fmt"
	"math/rand/v2"

	"rubicon/cmd/lab/internal/contender"
	"rubicon/cmd/lab/internal/report"
)

const (
	// paperPool is the number of locks or keys that the paper's conflicting commands choose from.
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

// picker returns what the i-th client uses next: a kind, and a number.
func (m mix) picker(i int) func() (string, int) {
	random := rand.New(rand.NewPCG(uint64(i), 0))
	return func() (string, int) {
		if random.IntN(100) < m.percent {
			return "pool", random.IntN(m.pool)
		}
		return "own", i
	}
}

// try is a habit. It never waits, so that queueing is not counted.
func (m mix) try(i int, session contender.Session) acquire {
	pick := m.picker(i)
	return func(ctx context.Context) (contender.Unlock, error) { return session.TryLock(ctx, lockName(pick())) }
}

// sweep is mixes that are measured one after the other on a cluster at five sites.
type sweep []mix

// lockSweep ends with the mix that the paper leaves out.
var lockSweep = sweep{{0, paperPool}, {30, paperPool}, {100, paperPool}, {100, 1}}

func (b *bench) wanConflicts(ctx context.Context) (result, error) {
	found, err := b.repeat(ctx, fiveSites(), func(ctx context.Context, t *trial, into figures) error {
		sessions, err := t.connect(ctx, crowd{size: t.SiteClients * len(sites), nodes: firstNodes(len(sites))})
		if err != nil {
			return err
		}
		return lockSweep.measure(ctx, t, func(m mix) []acquire { return habit(m.try).of(sessions) }, into)
	})
	return result{
		title: "Conflicting locks at five sites",
		method: fmt.Sprintf("At each site %d clients try a lock and release it if they got it, and a share of the tries goes to a pool of %d locks. %s",
			b.SiteClients, paperPool, sweepMethod),
		table: lockSweep.table(found),
		plots: []report.Plot{lockSweep.plot(found, "conflicts", "locks")},
	}, err
}

const sweepMethod = "A site's cell is the mean / p99 of its calls in ms. A decision is slow if it was not taken on the fast path."

func (sw sweep) measure(ctx context.Context, t *trial, clients func(mix) []acquire, into figures) error {
	for _, m := range sw {
		if err := t.measureMix(ctx, clients(m), m, into); err != nil {
			return err
		}
	}
	return nil
}

func (t *trial) measureMix(ctx context.Context, clients []acquire, m mix, into figures) error {
	before, err := t.scrape(ctx)
	if err != nil {
		return err
	}
	// Between mixes nothing is in flight, so the counters cover just these cycles and their warm-up.
	w, err := t.measure(ctx, clients, t.SlowSpan)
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

func (sw sweep) table(found figures) report.Table {
	header := []string{"Conflicts"}
	for _, s := range sites {
		header = append(header, s.name)
	}
	table := report.Table{append(header, "Mean, ms", "Longest, ms", "Slow decisions, %")}
	for _, m := range sw {
		row := []string{m.String()}
		for _, s := range sites {
			row = append(row, report.Number(found[m.figure(s.name, mean)].Median())+" / "+report.Number(found[m.figure(s.name, p99)].Median()))
		}
		table.Add(append(row, found[m.figure(allSites, mean)].String(), report.Number(found[m.figure(allSites, longest)].Max()),
			report.Number(found[m.figure(allSites, slow)].Median()))...)
	}
	return table
}

func (sw sweep) plot(found figures, name, things string) report.Plot {
	plot := report.Plot{
		Name: name, Title: "Latency of " + things + " at five sites as conflicts rise",
		XLabel: fmt.Sprintf("Share of calls on a pool of %d %s, %%", paperPool, things), YLabel: "Mean latency, ms",
	}
	for _, s := range sites {
		line := report.Line{Label: s.name}
		for _, m := range sw {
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
	}
	variants := []variant{
		{b.Clients, mix{0, paperPool}},
		{b.Clients, mix{10, paperPool}},
		{b.ManyClients, mix{0, paperPool}},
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
	table := report.Table{{"Load", "Calls/s", "÷ the first row"}}
	for _, v := range variants {
		table.Add(label(v), found[label(v)].String(), report.Number(found[label(v)].Median()/found[label(variants[0])].Median()))
	}
	return result{
		title: "Conflicts and many clients on loopback",
		method: fmt.Sprintf("Clients with a connection each try a lock and release it if they got it; conflicting tries go to a pool of %d. "+
			"Tries and releases both count.", paperPool),
		table: table,
	}, nil
}
