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
	// HoldSpan is how long leases are held beside a heavy load: longer than TTL.
	HoldSpan time.Duration
	// TTL is that of the locks that are left to expire: whole seconds and at least 2, for etcd's sake.
	TTL time.Duration

	Clients, HotClients, ManyClients, SiteClients int
	// FewLocks is the first step of the scale workload. The second is ten times as many.
	FewLocks   int
	Watchers   int
	SoakCycles int
	// SoakSamples is how often sizes are read during a long run: a multiple of 4.
	SoakSamples int

	// FewKeys is the first step of the key_scale workload. The second is ten times as many.
	FewKeys                 int
	KeyWatchers, Overwrites int
	// SitePuts is the puts a second from all five sites together.
	SitePuts int
	// FloodClients have FloodCallers each at the height of an overload.
	FloodClients, FloodCallers int
	// Quota is the bytes of keys that the key_pressure workload fills.
	Quota int
}

// Full is the sizes of the published figures.
func Full() Sizes {
	return Sizes{
		Rounds: 3, WarmUp: 500 * time.Millisecond, Span: 2 * time.Second, SlowSpan: 3 * time.Second, TTL: 3 * time.Second,
		QueueSpan: 22 * time.Second, HoldSpan: 4 * time.Second,
		Clients: 256, HotClients: 64, ManyClients: 2000, SiteClients: 10,
		FewLocks: 100_000, Watchers: 10_000, SoakCycles: 5_000_000, SoakSamples: 100,
		FewKeys: 100_000, KeyWatchers: 1000, Overwrites: 10_000_000, SitePuts: 200,
		FloodClients: 40, FloodCallers: 1000, Quota: 16 << 20,
	}
}

// Tiny shows that the workloads run. Its figures mean nothing.
func Tiny() Sizes {
	return Sizes{
		Rounds: 1, WarmUp: 20 * time.Millisecond, Span: 100 * time.Millisecond, SlowSpan: 100 * time.Millisecond, TTL: 2 * time.Second,
		QueueSpan: 100 * time.Millisecond, HoldSpan: 100 * time.Millisecond,
		Clients: 6, HotClients: 3, ManyClients: 12, SiteClients: 1,
		FewLocks: 100, Watchers: 30, SoakCycles: 600, SoakSamples: 4,
		FewKeys: 125, KeyWatchers: 9, Overwrites: 2500, SitePuts: 10,
		FloodClients: 2, FloodCallers: 16, Quota: 1 << 20,
	}
}
