package bench

import (
	"context"
	"fmt"
	"time"

	"rubicon/cmd/lab/internal/contender"
	"rubicon/cmd/lab/internal/report"
)

// site is one of the five regions of the Caesar paper.
type site struct {
	name string
	// roundTrips are to each site, in milliseconds. Mumbai's are the paper's; the rest are typical of those regions.
	roundTrips report.Series
}

var sites = []site{
	{"Virginia", report.Series{0, 12, 90, 75, 186}},
	{"Ohio", report.Series{12, 0, 99, 85, 301}},
	{"Frankfurt", report.Series{90, 99, 0, 25, 112}},
	{"Ireland", report.Series{75, 85, 25, 0, 122}},
	{"Mumbai", report.Series{186, 301, 112, 122, 0}},
}

// etcdLeaderSite is Ireland, where its leader is best placed.
const etcdLeaderSite = 3

// floor is the milliseconds that a fast decision must take: it needs four nodes of the five.
func (s site) floor() float64 { return s.roundTrips.Quantile(4.0 / 5) }

// fiveSites is a cluster with a node at each site.
func fiveSites() contender.Options {
	options := contender.Options{Leader: etcdLeaderSite}
	for _, from := range sites {
		var row []time.Duration
		for _, ms := range from.roundTrips {
			row = append(row, time.Duration(ms)*time.Millisecond)
		}
		options.RoundTrips = append(options.RoundTrips, row)
	}
	return options
}

const leaderMoved = "leader moved"

// checkLeader notes an election, after which etcd's figures are no longer those of its best case.
func (t *trial) checkLeader(ctx context.Context, into figures) error {
	moved, err := t.LeaderMoved(ctx)
	if moved {
		into.add(leaderMoved, 1)
	}
	return err
}

func (c comparison) leaderWarning() string {
	if rounds := len(c.etcd[leaderMoved]); rounds > 0 {
		return fmt.Sprintf(" **Not valid: etcd's leader left Ireland in %d of the rounds. Is the machine overloaded?**", rounds)
	}
	return ""
}

func (b *bench) wanLatency(ctx context.Context) (result, error) {
	const onLease, alone = "", ", making its own lease"
	found, err := b.compareAtOnce(ctx, fiveSites(), func(ctx context.Context, t *trial, into figures) error {
		sessions, err := t.connect(ctx, crowd{size: len(sites), nodes: firstNodes(len(sites))})
		if err != nil {
			return err
		}
		clients := habit(ownLock).of(sessions)
		for node := range sites {
			client, err := t.dial(contender.DialOptions{Nodes: []int{node}})
			if err != nil {
				return err
			}
			name := lockName("alone", node)
			clients = append(clients, func(ctx context.Context) (contender.Unlock, error) { return client.LockAlone(ctx, name) })
		}
		w, err := t.measure(ctx, clients, t.SlowSpan)
		if err != nil {
			return err
		}
		for i, s := range sites {
			into.add(s.name+onLease, w.at(i, len(clients)).acquires().Median())
			into.add(s.name+alone, w.at(len(sites)+i, len(clients)).acquires().Median())
		}
		return t.checkLeader(ctx, into)
	})
	return result{
		title: "Locks at five sites",
		method: "Acquire p50 in ms, without contention. At each site one client has a lease already, and one makes a lease with each acquire." +
			found.leaderWarning(),
		table:   append(siteTable(found, onLease), siteTable(found, alone)[1:]...),
		summary: report.Table{found.headline("Five sites: an acquire from "+sites[0].name+", ms", sites[0].name)},
	}, err
}

// siteTable has a row for each site, from the figure that is named after it with that ending.
func siteTable(found comparison, ending string) report.Table {
	table := report.Table{append(sideBySide()[0], "Round trip to the fast quorum")}
	for _, s := range sites {
		table = append(table, append(found.row(s.name+ending, s.name+ending), report.Number(s.floor())))
	}
	return table
}

func (b *bench) wanHotLock(ctx context.Context) (result, error) {
	const share = "share"
	found, err := b.compareAtOnce(ctx, fiveSites(), func(ctx context.Context, t *trial, into figures) error {
		sessions, err := t.connect(ctx, crowd{size: t.SiteClients * len(sites), nodes: firstNodes(len(sites))})
		if err != nil {
			return err
		}
		w, err := t.measure(ctx, habit(sameLock).of(sessions), t.QueueSpan)
		if err != nil {
			return err
		}
		var shares report.Series
		for i := range sites {
			shares = append(shares, 100*w.at(i, len(sites)).rate()/w.rate())
		}
		into.add(rate, w.rate())
		into.add(longest, w.acquires().Max())
		into.add(share, shares.Min())
		return t.checkLeader(ctx, into)
	})
	return result{
		title:  "One hot lock across five sites",
		method: fmt.Sprintf("At each site %d clients queue for one lock and release it at once. An even share is 20%%.", b.SiteClients) + found.leaderWarning(),
		table: append(sideBySide(),
			found.row("Hand-offs/s", rate),
			found.row("Share of the site that got least, %", share),
			found.row("Longest wait, ms", longest)),
	}, err
}
