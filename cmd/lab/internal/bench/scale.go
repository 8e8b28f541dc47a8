package bench

import (
	"cmp"
	"context"
	"fmt"
	"slices"
	"time"

	"rubicon/clients/rubicon"
	"rubicon/cmd/lab/internal/contender"
	"rubicon/cmd/lab/internal/report"
)

const (
	locksPerLease = 100

	heap, disk, restart = "heap", "disk", "restart"
)

func (b *bench) scale(ctx context.Context) (result, error) {
	steps := newStepTable("Locks held", report.Count(b.FewLocks), report.Count(10*b.FewLocks))
	b.limit = bulkLimit
	err := b.try(ctx, contender.Rubicon, contender.Options{}, func(ctx context.Context, t *trial) error {
		clients, err := t.rubiconClients()
		if err != nil {
			return err
		}
		s := &stock{trial: t, clients: clients}
		if s.cyclers, err = t.connect(ctx, crowd{size: t.HotClients, nodes: firstNodes(localNodes), shared: true}); err != nil {
			return err
		}
		if err := s.measureAt(ctx, t.FewLocks, steps.before); err != nil {
			return err
		}
		return s.measureAt(ctx, 10*t.FewLocks, steps.after)
	})
	steps.row("Live heap per lock and node, bytes", heap)
	steps.row("Resident memory per node, MB", resident)
	steps.row("Data directory, MB", disk)
	steps.row("Cycles/s on other locks", rate)
	steps.row("Acquire p99, ms", p99)
	steps.row("Processor time per cycle and node, µs", cpu)
	steps.row("Killed and started again: ready after, s", restart)
	return result{
		title: "Many locks",
		method: fmt.Sprintf("Three nodes hold locks with 32-byte names, each from an acquire of its own, %d to a lease; all leases renew, "+
			"with a TTL of %.0f s. Meanwhile %d clients cycle other locks. Live heap is all that a node keeps after a garbage collection "+
			"under that load, divided by the locks. Ranges are over the nodes, or over the rounds on this one cluster.",
			locksPerLease, contender.LeaseTTL.Seconds(), b.HotClients),
		table: steps.Table,
	}, err
}

// rubiconClient returns a client that tries those nodes in turn. Their numbers wrap around.
func (t *trial) rubiconClient(nodes ...int) (*rubicon.Client, error) {
	for i := range nodes {
		nodes[i] %= len(t.rubicon().Nodes)
	}
	client, err := t.rubicon().NewClient(nodes...)
	if err == nil {
		t.closers = append(t.closers, client)
	}
	return client, err
}

// rubiconClients returns a client for each node, which moves to the others if it must.
func (t *trial) rubiconClients() ([]*rubicon.Client, error) {
	var clients []*rubicon.Client
	for node := range localNodes {
		client, err := t.rubiconClient(node, node+1, node+2)
		if err != nil {
			return nil, err
		}
		clients = append(clients, client)
	}
	return clients, nil
}

// stock is a growing number of held locks.
type stock struct {
	*trial
	clients []*rubicon.Client
	cyclers []contender.Session
	held    int
}

func (s *stock) measureAt(ctx context.Context, locks int, into figures) error {
	if err := s.fill(ctx, locks); err != nil {
		return fmt.Errorf("taking %d locks: %w", locks, err)
	}
	filled := time.Now()
	for range s.Rounds {
		if err := s.measureCost(ctx, habit(ownLock).of(s.cyclers), s.Span/2, into); err != nil {
			return err
		}
	}
	if err := s.measureSize(ctx, filled, into); err != nil {
		return err
	}
	if err := s.measureRestarts(ctx, into); err != nil {
		return err
	}
	_, err := s.checkHeld(ctx)
	return err
}

// measureRestarts kills a node each round, and adds the seconds until it is ready again.
func (t *trial) measureRestarts(ctx context.Context, into figures) error {
	for round := range t.Rounds {
		node := round % localNodes
		t.Process(node).Kill()
		began := time.Now()
		if err := t.StartNode(ctx, node); err != nil {
			return err
		}
		into.add(restart, time.Since(began).Seconds())
	}
	return nil
}

func (s *stock) fill(ctx context.Context, locks int) error {
	first := s.held
	s.held = locks
	return forEach(ctx, (locks-first)/locksPerLease, s.Clients, func(ctx context.Context, i int) error {
		client := s.clients[i%len(s.clients)]
		lease, err := client.NewLease(ctx, contender.LeaseTTL)
		for n := 0; n < locksPerLease && err == nil; n++ {
			_, err = client.Acquire(ctx, lockName("held", first+i*locksPerLease+n), rubicon.WithLease(lease))
		}
		return err
	})
}

// measureSize keeps the nodes busy until each has collected its garbage since all the locks were there.
func (s *stock) measureSize(ctx context.Context, filled time.Time, into figures) error {
	stale := func(g gauges) bool { return g.collected.Before(filled) }
	nodes, err := s.checkHeld(ctx)
	for err == nil && slices.ContainsFunc(nodes, stale) {
		if _, err = startLoad(ctx, habit(ownLock).of(s.cyclers)).observe(s.Span / 4); err == nil {
			nodes, err = s.checkHeld(ctx)
		}
	}
	return cmp.Or(err, s.addSizes(nodes, float64(s.held), into))
}

// addSizes adds each node's memory and disk, and its live heap divided by per.
func (t *trial) addSizes(nodes []gauges, per float64, into figures) (err error) {
	for node, g := range nodes {
		u, usageErr := usageOf(t.Process(node))
		size, sizeErr := dataBytes(t.rubicon().Nodes[node])
		err = cmp.Or(err, usageErr, sizeErr)
		into.add(heap, g.liveHeap/per)
		into.add(resident, u.residentBytes/megabyte)
		into.add(disk, size/megabyte)
	}
	return err
}

// checkHeld returns the nodes' gauges, and fails if a lease has run out or a node has lost locks.
func (s *stock) checkHeld(ctx context.Context) ([]gauges, error) {
	for _, node := range s.rubicon().Nodes {
		// A read that conflicts with all the locks makes the node apply every acquire first.
		if _, err := node.Get(ctx, "/v1/locks?prefix=held/&limit=1"); err != nil {
			return nil, err
		}
	}
	nodes, err := s.scrape(ctx)
	for node, g := range nodes {
		if g.locks < float64(s.held) {
			return nil, fmt.Errorf("node %d has %.0f locks instead of %d", node+1, g.locks, s.held)
		}
	}
	return nodes, err
}
