package engine

import (
	"context"
	"time"

	"github.com/prometheus/client_golang/prometheus"
	"github.com/prometheus/client_golang/prometheus/collectors"

	"rubicon/caesar"
	"rubicon/coord/api"
	"rubicon/coord/internal/service"
)

// scrapeTimeout bounds a scrape's wait for the loop.
const scrapeTimeout = 2 * time.Second

// metrics is what a node measures beside its requests, which are counted where they come in.
type metrics struct {
	registry    *prometheus.Registry
	syncTime    prometheus.Histogram
	snapshots   prometheus.Counter
	badFrames   prometheus.Counter
	checkpoints prometheus.Counter
}

func newMetrics() *metrics {
	m := &metrics{
		registry: prometheus.NewRegistry(),
		syncTime: prometheus.NewHistogram(prometheus.HistogramOpts{
			Name: "rubicon_sync_seconds", Help: "Time to put one batch of the journal on disk.",
			Buckets: prometheus.ExponentialBuckets(0.000125, 2, 15),
		}),
		snapshots: prometheus.NewCounter(prometheus.CounterOpts{
			Name: "rubicon_snapshots_received_total", Help: "Snapshots fetched from peers to catch up.",
		}),
		checkpoints: prometheus.NewCounter(prometheus.CounterOpts{
			Name: "rubicon_checkpoints_total", Help: "Checkpoints written to disk.",
		}),
		badFrames: prometheus.NewCounter(prometheus.CounterOpts{
			Name: "rubicon_peer_bad_frames_total", Help: "Frames from peers that could not be decoded.",
		}),
	}
	m.registry.MustRegister(m.syncTime, m.snapshots, m.checkpoints, m.badFrames,
		collectors.NewGoCollector(), collectors.NewProcessCollector(collectors.ProcessCollectorOpts{}))
	return m
}

// collector reads the core's own counters at each scrape, so that the loop pays nothing between scrapes.
type collector struct{ *status }

// reading is the core's counters at one moment.
type reading struct {
	cluster        api.Cluster
	protocol       caesar.Stats
	service        service.Stats
	open, logBytes int
	forwarded      uint64
}

// Describe names nothing, which makes this an unchecked collector: its series depend on the members.
func (collector) Describe(chan<- *prometheus.Desc) {}

func (c collector) Collect(out chan<- prometheus.Metric) {
	s := sink(out)
	s.gauge("ready", "1 while this node serves.", truth(c.loop.Ready() == nil), nil)
	if dropped := c.config.DroppedLogLines; dropped != nil {
		s.counter("log_lines_dropped_total", "Lines that were lost because the log was blocked or broken.", dropped(), nil)
	}
	ctx, cancel := context.WithTimeout(context.Background(), scrapeTimeout)
	defer cancel()
	var r reading
	err := c.loop.onLoop(ctx, func() {
		r = reading{cluster: c.describe(), protocol: c.replica.Stats(), service: c.service.Stats(), forwarded: c.replica.Forwarded()}
		r.open, r.logBytes = c.replica.Backlog()
	})
	if err == nil {
		s.protocol(&r)
		s.state(&r)
	}
}

type sink chan<- prometheus.Metric

func (s sink) protocol(r *reading) {
	const decisions = "Commands that this node decided, by path."
	s.counter("decisions_total", decisions, r.protocol.Fast, prometheus.Labels{"path": "fast"})
	s.counter("decisions_total", decisions, r.protocol.Slow, prometheus.Labels{"path": "slow"})
	s.counter("decisions_total", decisions, r.protocol.Retried, prometheus.Labels{"path": "retried"})
	s.counter("decisions_total", decisions, r.protocol.Recovered, prometheus.Labels{"path": "recovered"})
	const recoveries = "Recoveries that this node led, by what they found."
	s.counter("recoveries_total", recoveries, r.protocol.FoundAccepted, prometheus.Labels{"found": "accepted"})
	s.counter("recoveries_total", recoveries, r.protocol.FoundVoted, prometheus.Labels{"found": "voted"})
	s.counter("recoveries_total", recoveries, r.protocol.FoundNothing, prometheus.Labels{"found": "nothing"})
	s.counter("waits_total", "Proposals that waited here for a conflicting command.", r.protocol.Waits, nil)
	s.counter("nacks_total", "Proposals whose timestamp this node rejected.", r.protocol.Nacks, nil)
	s.counter("caught_up_commands_total", "Commands applied from a peer's log.", r.protocol.CaughtUp, nil)
	s.counter("forwarded_operations_total", "Operations that this node handed to another to propose.", r.forwarded, nil)
	s.gauge("open_commands", "Commands that are known here and not decided.", float64(r.open), nil)
	s.gauge("log_bytes", "Size of the applied log that is kept for peers.", float64(r.logBytes), nil)
	s.gauge("epoch", "Rises with each change of the voters.", float64(r.cluster.Epoch), nil)
}

func (s sink) state(r *reading) {
	s.gauge("locks", "Names that are held.", float64(r.service.Locks), nil)
	s.gauge("waiters", "Places in queues.", float64(r.service.Waiters), nil)
	s.gauge("leases", "Live leases.", float64(r.service.Leases), nil)
	s.gauge("watchers", "Watches that this node serves.", float64(r.service.Watchers+r.service.KeyWatchers), nil)
	s.gauge("keys", "Keys in all spaces.", float64(r.service.Keys), nil)
	s.gauge("spaces", "Spaces that have been written to.", float64(r.service.Spaces), nil)
	s.gauge("key_bytes", "Size of all keys, as the quota counts it.", float64(r.service.KeyBytes), nil)
	s.gauge("key_history_bytes", "Size of the earlier revisions that are kept.", float64(r.service.KeyHistoryBytes), nil)
	s.gauge("key_quota_bytes", "The size past which writes may not add to the keys.", float64(r.service.KeyQuota), nil)
	s.counter("lease_expiries_total", "Leases that have expired.", r.service.Expiries, nil)
	for _, m := range r.cluster.Members {
		if m.Voter && m.Name != r.cluster.Node {
			peer := prometheus.Labels{"peer": m.Name}
			s.gauge("peer_up", "1 while a voter is not suspected.", truth(m.Healthy), peer)
			s.gauge("peer_round_trip_seconds", "Smoothed round trip to a voter.", time.Duration(m.RoundTrip).Seconds(), peer)
			s.gauge("peer_lag_commands", "Commands on this node's disk that a voter has not confirmed.", float64(m.Lag), peer)
		}
	}
}

func (s sink) gauge(name, help string, value float64, labels prometheus.Labels) {
	s <- prometheus.MustNewConstMetric(prometheus.NewDesc("rubicon_"+name, help, nil, labels), prometheus.GaugeValue, value)
}

func (s sink) counter(name, help string, value uint64, labels prometheus.Labels) {
	s <- prometheus.MustNewConstMetric(prometheus.NewDesc("rubicon_"+name, help, nil, labels), prometheus.CounterValue, float64(value))
}

func truth(b bool) float64 {
	if b {
		return 1
	}
	return 0
}
