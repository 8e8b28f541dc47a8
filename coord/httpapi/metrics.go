package httpapi

import (
	"time"

	"github.com/prometheus/client_golang/prometheus"
	"github.com/prometheus/client_golang/prometheus/promauto"

	"rubicon/coord/api"
)

type metrics struct {
	operations *prometheus.CounterVec
	waits      prometheus.Observer
	// By kind, so that a call that succeeds looks up no label.
	succeeded [kindCount]prometheus.Counter
	latency   [kindCount]prometheus.Observer
}

func newMetrics(registry prometheus.Registerer, conns *connections) *metrics {
	factory := promauto.With(registry)
	m := &metrics{
		operations: factory.NewCounterVec(prometheus.CounterOpts{
			Name: "rubicon_operations_total", Help: "Client requests that this node has answered, by kind and by ok or error code.",
		}, []string{"kind", "code"}),
		waits: factory.NewHistogram(prometheus.HistogramOpts{
			Name: "rubicon_lock_wait_seconds", Help: "Time to answer the acquires that stood in a queue.",
			Buckets: prometheus.ExponentialBuckets(0.001, 4, 12),
		}),
	}
	latency := factory.NewHistogramVec(prometheus.HistogramOpts{
		Name: "rubicon_operation_duration_seconds", Help: "Time to answer calls on locks and leases, but for acquires that stood in a queue.",
		Buckets: prometheus.ExponentialBuckets(0.00025, 2, 15),
	}, []string{"kind"})
	for k := range kindCount {
		m.succeeded[k] = m.operations.WithLabelValues(kindNames[k], "ok")
		if k.isCall() {
			m.latency[k] = latency.WithLabelValues(kindNames[k])
		}
	}
	registerConnections(factory, conns)
	return m
}

func registerConnections(factory promauto.Factory, conns *connections) {
	gauge := func(use string, read func(census) int) {
		factory.NewGaugeFunc(prometheus.GaugeOpts{
			Name: "rubicon_client_connections", Help: "Open client connections, by what they are used for.",
			ConstLabels: prometheus.Labels{"use": use},
		}, func() float64 { return float64(read(conns.count())) })
	}
	gauge("idle", func(c census) int { return c.spare })
	for u := range useCount {
		gauge(uses[u].name, func(c census) int { return c.byUse[u] })
	}
	factory.NewGauge(prometheus.GaugeOpts{
		Name: "rubicon_client_connections_limit", Help: "The most client connections that this node keeps open.",
	}).Set(float64(conns.limits.connections))
	factory.NewCounterFunc(prometheus.CounterOpts{
		Name: "rubicon_client_connections_shed_total", Help: "Idle or slow connections that were closed to make room.",
	}, func() float64 { return float64(conns.count().shed) })
}

func (m *metrics) count(k kind, failure *api.Error) {
	if failure == nil {
		m.succeeded[k].Inc()
	} else {
		m.operations.WithLabelValues(kindNames[k], string(failure.Code)).Inc()
	}
}

func (m *metrics) time(c *call) {
	switch {
	case c.queued:
		m.waits.Observe(time.Since(c.received).Seconds())
	case c.kind.isCall():
		m.latency[c.kind].Observe(time.Since(c.received).Seconds())
	}
}
