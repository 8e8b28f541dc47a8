package bench

import "time"

// Sizes says how long and how large the workloads are.
type Sizes struct {
	// Rounds is how often a measurement is repeated, each time on a new cluster.
	Rounds int
	// WarmUp goes before a measurement and is not counted. Span is the least that one lasts.
	WarmUp, Span time.Duration
	// SlowSpan replaces Span where events are rare.
	SlowSpan time.Duration
	// QueueSpan is time for all clients of five sites to pass through one queue.
	QueueSpan time.Duration
	// TTL is that of the locks that are left to expire: whole seconds and at least 2, for etcd's sake.
	TTL time.Duration

	Clients, HotClients, ManyClients, SiteClients int
	// FewLocks is the first step of the scale workload. The second is ten times as many.
	FewLocks   int
	Watchers   int
	SoakCycles int
}

// Full is the sizes of the published figures.
func Full() Sizes {
	return Sizes{
		Rounds: 3, WarmUp: time.Second, Span: 4 * time.Second, SlowSpan: 8 * time.Second, TTL: 3 * time.Second,
		QueueSpan: 25 * time.Second,
		Clients:   256, HotClients: 64, ManyClients: 2000, SiteClients: 10,
		FewLocks: 100_000, Watchers: 10_000, SoakCycles: 5_000_000,
	}
}

// Quick is Full with shorter measurements.
func Quick() Sizes {
	sizes := Full()
	sizes.WarmUp, sizes.Span, sizes.SlowSpan = 500*time.Millisecond, 2500*time.Millisecond, 5*time.Second
	return sizes
}

// Tiny shows that the workloads run. Its figures mean nothing.
func Tiny() Sizes {
	return Sizes{
		Rounds: 1, WarmUp: 20 * time.Millisecond, Span: 100 * time.Millisecond, SlowSpan: 100 * time.Millisecond, TTL: 2 * time.Second,
		QueueSpan: 100 * time.Millisecond,
		Clients:   6, HotClients: 3, ManyClients: 12, SiteClients: 1,
		FewLocks: 100, Watchers: 30, SoakCycles: 600,
	}
}
