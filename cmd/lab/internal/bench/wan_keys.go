package bench

import (
	"context"
	"fmt"
	"time"

	"rubicon/cmd/lab/internal/report"
)

// lonePuts is how many puts each site sends while the others are quiet.
const lonePuts = 3

func (b *bench) wanKeys(ctx context.Context) (result, error) {
	options := fiveSites()
	options.Keys = true
	found, err := b.compare(ctx, options, measureSiteKeys)
	floors := report.Series{}
	for _, s := range sites {
		floors = append(floors, s.floor())
	}
	return result{
		title:  "Keys of one space at five sites",
		method: fmt.Sprintf("Puts, in ms. First the sites take turns without a pause, which is enough to start forwarding. Then %d callers, spread over the sites, each put once a second.", b.SitePuts) + found.leaderWarning(),
		table: append(siteTable(found, ""),
			append(found.row("All sites at once, mean", mean), report.Number(floors.Mean())),
			append(found.row("All sites at once, p99", p99), report.Number(floors.Max()))),
		summary: report.Table{found.headline("Five sites all writing one space: mean put, ms", mean)},
	}, err
}

func measureSiteKeys(ctx context.Context, t *trial, into figures) error {
	clients, err := t.connectKeys(ctx, firstNodes(len(sites)))
	if err != nil {
		return err
	}
	for i, s := range sites {
		var took report.Series
		for range lonePuts {
			asked := time.Now()
			if err := put(ctx, clients[i], keyName(i)); err != nil {
				return err
			}
			took = append(took, milliseconds(time.Since(asked)))
		}
		into.add(s.name, took.Median())
	}
	w, err := t.warmAndObserve(startPaced(ctx, clients.callers(t.SitePuts, put), time.Second), t.SlowSpan)
	if err != nil {
		return err
	}
	into.add(mean, w.calls().Mean())
	into.add(p99, w.calls().Quantile(0.99))
	return t.checkLeader(ctx, into)
}
