package bench

import (
	"context"
	"fmt"

	"rubicon/clients/rubicon"
	"rubicon/cmd/lab/internal/report"
)

var paperSweep = sweep{{0, paperPool}, {2, paperPool}, {10, paperPool}, {30, paperPool}, {50, paperPool}, {100, paperPool}}

// paperSays is all that the paper's text tells of each mix. Its plots give no exact numbers.
var paperSays = map[int]string{
	0:   "Caesar is 18% slower than EPaxos (50% in Mumbai); M²Paxos is about as fast as EPaxos; Mencius is 60% slower than Caesar",
	30:  "EPaxos's slow decisions are about the share of conflicts; Caesar takes under a third as many",
	50:  "Caesar's latency is almost constant up to here; that of EPaxos and M²Paxos rises",
	100: "Multi-Paxos is 5% slower than Caesar with its leader in Ireland, and 40% with it in Mumbai",
}

func (b *bench) wanPaper(ctx context.Context) (result, error) {
	found, err := b.repeat(ctx, fiveSites(), measurePaper)
	beside := report.Table{{"Conflicts", "Rubicon's mean ÷ that at 0%", "Rubicon's slow decisions, %", "The paper's own results, on EC2"}}
	for _, m := range paperSweep {
		if says := paperSays[m.percent]; says != "" {
			rise := found[m.figure(allSites, mean)].Median() / found[paperSweep[0].figure(allSites, mean)].Median()
			beside.Add(m.String(), report.Number(rise), report.Number(found[m.figure(allSites, slow)].Median()), says)
		}
	}
	return result{
		title: "The paper's workload",
		method: fmt.Sprintf("At each of five sites %d clients put keys through Rubicon's own client, and a share of the puts goes to a pool of "+
			"%d keys. Each key has a space of its own. %s", b.SiteClients, paperPool, sweepMethod),
		table: paperSweep.table(found),
		more:  beside,
		plots: []report.Plot{paperSweep.plot(found, "paper", "keys")},
	}, err
}

func measurePaper(ctx context.Context, t *trial, into figures) error {
	clients := make([]*rubicon.Client, t.SiteClients*len(sites))
	for i := range clients {
		client, err := t.rubiconClient(i % len(sites))
		if err != nil {
			return err
		}
		clients[i] = client
	}
	// The first write raises the rules, and each client's first connects it.
	err := forEach(ctx, len(clients), len(clients), func(ctx context.Context, i int) error { return putInSpace(ctx, clients[i], "own", i) })
	if err != nil {
		return err
	}
	return paperSweep.measure(ctx, t, func(m mix) []acquire {
		callers := make([]acquire, len(clients))
		for i, client := range clients {
			pick := m.picker(i)
			callers[i] = call(func(ctx context.Context) error {
				kind, number := pick()
				return putInSpace(ctx, client, kind, number)
			})
		}
		return callers
	}, into)
}

func putInSpace(ctx context.Context, client *rubicon.Client, kind string, number int) error {
	_, err := client.Space(fmt.Sprint(kind, "-", number)).Put(ctx, "key", value)
	return err
}
