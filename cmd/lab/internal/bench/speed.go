package bench

import (
	"cmp"
	"context"
	"fmt"
	"time"

	"rubicon/cmd/lab/internal/contender"
	"rubicon/cmd/lab/internal/report"
)

// slowDisk is added to each sync where a workload is repeated on a slower disk.
const slowDisk = 2 * time.Millisecond

// The names of figures that many workloads have.
const (
	rate = "rate"
	p50  = "p50"
	p99  = "p99"
)

func (f figures) addSpeed(w window) {
	acquires := w.acquires()
	f.add(rate, w.rate())
	f.add(p50, acquires.Median())
	f.add(p99, acquires.Quantile(0.99))
}

// measureCost adds the speed of the clients after their warm-up, and the processor time that a cycle costs a node.
func (t *trial) measureCost(ctx context.Context, clients []acquire, span time.Duration, into figures) error {
	l := startLoad(ctx, clients)
	warmErr := l.keepUp(t.WarmUp)
	before, beforeErr := t.usage()
	warm := l.count()
	if err := cmp.Or(warmErr, beforeErr); err != nil {
		return err
	}
	w, loadErr := l.observe(span)
	after, afterErr := t.usage()
	into.addSpeed(w)
	into.add(cpu, 1e6*(after.cpuSeconds-before.cpuSeconds)/float64(l.count()-warm))
	return cmp.Or(loadErr, afterErr)
}

func measureOwnLocks(shared bool) measurement {
	return func(ctx context.Context, t *trial, into figures) error {
		sessions, err := t.connect(ctx, crowd{size: t.Clients, nodes: firstNodes(localNodes), shared: shared})
		if err != nil {
			return err
		}
		return t.measureCost(ctx, habit(ownLock).of(sessions), t.Span, into)
	}
}

func measureHotLock(ctx context.Context, t *trial, into figures) error {
	w, err := t.measureCrowd(ctx, crowd{size: t.HotClients, nodes: firstNodes(localNodes)}, sameLock)
	into.addSpeed(w)
	return err
}

func measureSingleClient(ctx context.Context, t *trial, into figures) error {
	w, err := t.measureCrowd(ctx, crowd{size: 1, nodes: []int{t.leader}}, ownLock)
	into.addSpeed(w)
	return err
}

func (b *bench) throughput(ctx context.Context) (result, error) {
	return b.ownLocks(ctx, false, "a connection each")
}

func (b *bench) throughputShared(ctx context.Context) (result, error) {
	return b.ownLocks(ctx, true, "one connection to each node")
}

func (b *bench) ownLocks(ctx context.Context, shared bool, layout string) (result, error) {
	found, err := b.compare(ctx, contender.Options{}, measureOwnLocks(shared))
	return result{
		title: "Locks with " + layout,
		method: fmt.Sprintf("%d clients, spread over three nodes, each acquire and release a lock of their own on a lease of their own.",
			b.Clients),
		table: append(sideBySide(),
			found.row("Cycles/s", rate),
			found.row("Acquire p99, ms", p99),
			found.row("Processor time per cycle and node, µs", cpu)),
		summary: report.Table{found.headline(fmt.Sprintf("Lock cycles a second, %d clients with %s", b.Clients, layout), rate)},
		ratio:   found.quotient(rate),
	}, err
}

func (b *bench) hotLock(ctx context.Context) (result, error) {
	found, err := b.compare(ctx, contender.Options{}, measureHotLock)
	return result{
		title:  "One hot lock",
		method: fmt.Sprintf("%d clients, spread over three nodes with a connection each, queue for one lock and release it at once.", b.HotClients),
		table: append(sideBySide(),
			found.row("Hand-offs/s", rate),
			found.row("Wait p99, ms", p99)),
		summary: report.Table{found.headline("Hand-offs a second on one hot lock", rate)},
		ratio:   found.quotient(rate),
	}, err
}

func (b *bench) singleClient(ctx context.Context) (result, error) {
	found, err := b.compare(ctx, contender.Options{}, measureSingleClient)
	return result{
		title:  "One client with one lock",
		method: "One client acquires and releases one lock on three nodes. etcd's client talks to the leader, which is its best case.",
		table: append(sideBySide(),
			found.row("Acquire p50, ms", p50),
			found.row("Acquire p99, ms", p99)),
		summary: report.Table{found.headline("One client's acquire, ms", p50)},
		ratio:   1 / found.quotient(p50),
	}, err
}

func (b *bench) slowSync(ctx context.Context) (result, error) {
	cases := []struct {
		label, figure string
		measure       measurement
	}{
		{"One client, acquire p50, ms", p50, measureSingleClient},
		{"One hot lock, hand-offs/s", rate, measureHotLock},
		{"A lock and a connection each, cycles/s", rate, measureOwnLocks(false)},
	}
	b.Span /= 2
	found, err := b.compare(ctx, contender.Options{SyncDelay: slowDisk}, func(ctx context.Context, t *trial, into figures) error {
		for _, c := range cases {
			speed := figures{}
			if err := c.measure(ctx, t, speed); err != nil {
				return err
			}
			into.add(c.label, speed[c.figure]...)
		}
		return nil
	})
	table := sideBySide()
	for _, c := range cases {
		table = append(table, found.row(c.label, c.label))
	}
	return result{
		title:  "Locks on a slower disk",
		method: fmt.Sprintf("The same workloads, while every sync of every node is held up for %s.", slowDisk),
		table:  table,
	}, err
}
