package bench

import (
	"context"
	"fmt"
	"time"

	"rubicon/cmd/lab/internal/contender"
	"rubicon/cmd/lab/internal/report"
)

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

func measureOwnLocks(shared bool) measurement {
	return func(ctx context.Context, t *trial, into figures) error {
		w, err := t.measureCrowd(ctx, crowd{size: t.Clients, nodes: firstNodes(localNodes), shared: shared}, ownLock)
		into.addSpeed(w)
		return err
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
		title: "Throughput with " + layout,
		method: fmt.Sprintf("%d clients, spread over three nodes, each acquire and release a lock of their own on a lease of their own.",
			b.Clients),
		table: append(sideBySide(),
			found.row("Cycles/s", rate, report.AtLeast(5, ofEtcd).Judge(found.quotient(rate))),
			found.row("Acquire p50, ms", p50, report.Absent),
			found.row("Acquire p99, ms", p99, report.Absent)),
		ratio: found.quotient(rate),
	}, err
}

func (b *bench) hotLock(ctx context.Context) (result, error) {
	found, err := b.compare(ctx, contender.Options{}, measureHotLock)
	return result{
		title:  "One hot lock",
		method: fmt.Sprintf("%d clients, spread over three nodes with a connection each, queue for one lock and release it at once.", b.HotClients),
		table: append(sideBySide(),
			found.row("Hand-offs/s", rate, report.AtLeast(5, ofEtcd).Judge(found.quotient(rate))),
			found.row("Wait p99, ms", p99, report.Absent)),
		ratio: found.quotient(rate),
	}, err
}

func (b *bench) singleClient(ctx context.Context) (result, error) {
	found, err := b.compare(ctx, contender.Options{}, measureSingleClient)
	return result{
		title:  "One client",
		method: "One client acquires and releases one lock on three nodes. etcd's client talks to the leader, which is its best case.",
		table: append(sideBySide(),
			found.row("Acquire p50, ms", p50, report.AtMost(0.7, ofEtcd).Judge(found.quotient(p50))),
			found.row("Acquire p99, ms", p99, report.Absent)),
		ratio: 1 / found.quotient(p50),
	}, err
}

func (b *bench) slowSync(ctx context.Context) (result, error) {
	const delay = 2 * time.Millisecond
	table := report.Table{{"Measure", "Rubicon", "etcd", "Rubicon ÷ etcd"}}
	for _, c := range []struct {
		label, figure string
		measure       measurement
	}{
		{"A lock and a connection each, cycles/s", rate, measureOwnLocks(false)},
		{"A lock each, one connection to each node, cycles/s", rate, measureOwnLocks(true)},
		{"One hot lock, hand-offs/s", rate, measureHotLock},
		{"One client, acquire p50, ms", p50, measureSingleClient},
	} {
		found, err := b.compare(ctx, contender.Options{SyncDelay: delay}, c.measure)
		if err != nil {
			return result{}, err
		}
		table = append(table, found.row(c.label, c.figure, report.Number(found.quotient(c.figure))))
	}
	return result{
		title: "A slower disk",
		method: fmt.Sprintf("The same programs and workloads, while a seccomp filter holds up every fsync and fdatasync of every node for %s.",
			delay),
		table: table,
	}, nil
}
