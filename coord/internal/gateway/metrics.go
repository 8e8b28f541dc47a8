package gateway

import (
	"time"

	"github.com/prometheus/client_golang/prometheus"
	"github.com/prometheus/client_golang/prometheus/promauto"

	"rubicon/coord/api"
	"rubicon/coord/internal/port"
)

type metrics struct {
	operations *prometheus.CounterVec
	waits      prometheus.Observer
	// By kind, so that a call that succeeds looks up no label.
	succeeded []prometheus.Counter
	latency   []prometheus.Observer
}

func newMetrics(registry prometheus.Registerer) *metrics {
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
		Name: "rubicon_operation_duration_seconds", Help: "Time to answer calls on locks, leases and keys, but for acquires that stood in a queue.",
		Buckets: prometheus.ExponentialBuckets(0.00025, 2, 15),
	}, []string{"kind"})
	m.succeeded, m.latency = make([]prometheus.Counter, len(kinds)), make([]prometheus.Observer, len(kinds))
	for i, k := range kinds {
		m.succeeded[i] = m.operations.WithLabelValues(k.Name, "ok")
		if k.normalize != nil {
			m.latency[i] = latency.WithLabelValues(k.Name)
		}
	}
	return m
}

// Count notes an answer. The transport calls it, but for those that a Session hands it.
func (g *Gateway) Count(k *Kind, failure *api.Error) {
	if failure == nil {
		g.metrics.succeeded[k.index].Inc()
	} else {
		g.metrics.operations.WithLabelValues(k.Name, string(failure.Code)).Inc()
	}
}

func (m *metrics) time(c *Call) {
	switch {
	case c.queued:
		m.waits.Observe(time.Since(c.received).Seconds())
	case m.latency[c.Kind.index] != nil:
		m.latency[c.Kind.index].Observe(time.Since(c.received).Seconds())
	}
}

func certificateExpiry(ports *port.Set) prometheus.Collector {
	return prometheus.NewGaugeFunc(prometheus.GaugeOpts{
		Name: "rubicon_certificate_expiry_timestamp_seconds", Help: "When the certificate of the clients' ports ends, in Unix time.",
	}, func() float64 { return float64(ports.CertificateExpiry().Unix()) })
}
