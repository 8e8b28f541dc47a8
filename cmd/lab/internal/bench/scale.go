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
	// flatEnough is how much dearer an operation may get across a tenfold step.
	flatEnough = 1.25

	heap, disk, restart = "heap", "disk", "restart"
)

func (b *bench) scale(ctx context.Context) (result, error) {
	few, many := figures{}, figures{}
	b.limit = 2 * trialLimit
	err := b.try(ctx, contender.Rubicon, contender.Options{}, func(ctx context.Context, t *trial) error {
		clients, err := t.rubiconClients()
		if err != nil {
			return err
		}
		s := &stock{trial: t, clients: clients}
		if s.cyclers, err = t.connect(ctx, crowd{size: t.HotClients, nodes: firstNodes(localNodes), shared: true}); err != nil {
			return err
		}
		if err := s.measureAt(ctx, t.FewLocks, few); err != nil {
			return err
		}
		return s.measureAt(ctx, 10*t.FewLocks, many)
	})
	table := report.Table{{"Locks held", report.Count(b.FewLocks), report.Count(10 * b.FewLocks), "Target"}}
	row := func(label, name, verdict string) { table.Add(label, few[name].String(), many[name].String(), verdict) }
	row("Live heap per lock and node, bytes", heap, report.Under(1000, " bytes").Judge(max(few[heap].Max(), many[heap].Max())))
	row("Resident memory per node, MB", resident, report.Absent)
	row("Data directory, MB", disk, report.Absent)
	row("Cycles/s on other locks", rate, report.Absent)
	row("Acquire p50, ms", p50, report.Absent)
	row("Acquire p99, ms", p99, report.Absent)
	row("Processor time per cycle and node, µs", cpu, report.AtMost(flatEnough, "× the first").Judge(many[cpu].Median()/few[cpu].Median()))
	row("Killed and started again: ready after, s", restart, report.Under(10, " s").Judge(many[restart].Max()))
	return result{
		title: "Many locks",
		method: fmt.Sprintf("Three nodes hold locks with 32-byte names, each from an acquire of its own, %d to a lease; all leases renew, "+
			"with a TTL of %.0f s. Meanwhile %d clients cycle other locks. Live heap is all that a node keeps after a garbage collection "+
			"under that load, divided by the locks. Ranges are over the nodes, or over the rounds on this one cluster.",
			locksPerLease, contender.LeaseTTL.Seconds(), b.HotClients),
		table: table,
	}, err
}

// rubiconClients returns a client for each node, which moves to the others if it must.
func (t *trial) rubiconClients() ([]*rubicon.Client, error) {
	var clients []*rubicon.Client
	for node := range localNodes {
		client, err := t.rubicon().NewClient(node, (node+1)%localNodes, (node+2)%localNodes)
		if err != nil {
			return nil, err
		}
		clients, t.closers = append(clients, client), append(t.closers, client)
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
		if err := s.measureCost(ctx, s.cyclers, into); err != nil {
			return err
		}
	}
	if err := s.measureSize(ctx, filled, into); err != nil {
		return err
	}
	for round := range s.Rounds {
		node := round % localNodes
		s.Process(node).Kill()
		began := time.Now()
		if err := s.StartNode(ctx, node); err != nil {
			return err
		}
		into.add(restart, time.Since(began).Seconds())
	}
	_, err := s.checkHeld(ctx)
	return err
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

// measureCost adds the speed of cycles on locks of their own, and what each costs a node.
func (t *trial) measureCost(ctx context.Context, sessions []contender.Session, into figures) error {
	before, err := t.usage()
	if err != nil {
		return err
	}
	l := startLoad(ctx, habit(ownLock).of(sessions))
	w, err := l.observe(t.Span)
	if err != nil {
		return err
	}
	after, err := t.usage()
	into.addSpeed(w)
	into.add(cpu, 1e6*(after.cpuSeconds-before.cpuSeconds)/float64(l.count()))
	return err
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
	for node, g := range nodes {
		u, usageErr := usageOf(s.Process(node))
		size, sizeErr := dataBytes(s.rubicon().Nodes[node])
		err = cmp.Or(err, usageErr, sizeErr)
		into.add(heap, g.liveHeap/float64(s.held))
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
