package bench

import (
	"context"
	"fmt"
	"time"

	"rubicon/cmd/lab/internal/contender"
	"rubicon/cmd/lab/internal/report"
	"rubicon/coord/sim/procs"
)

const (
	// pauseClients is few, so that a call's time is the fault's doing and not the load's.
	pauseClients = 6
	// The patience of etcd's clients: short, but well above the time of a call under each load.
	pausePatience, crashPatience = 50 * time.Millisecond, 250 * time.Millisecond
	// crashBin is the width of a point in the plot of a crash.
	crashBin = 100 * time.Millisecond

	longest = "longest"
)

// fault is done to a node's process.
type fault func(*procs.Process)

func (b *bench) failover(ctx context.Context) (result, error) {
	table := sideBySide()
	var summary report.Table
	for _, c := range []struct {
		how, locks string
		measure    measurement
	}{
		{"killed", "other locks", measureFault((*procs.Process).Kill, false)},
		{"killed", "locks that it had in flight", measureFault((*procs.Process).Kill, true)},
		{"frozen", "locks that it had in flight", measureFault((*procs.Process).Pause, true)},
	} {
		found, err := b.compare(ctx, contender.Options{}, c.measure)
		if err != nil {
			return result{}, err
		}
		table = append(table, found.row(fmt.Sprintf("Node %s; %s, ms", c.how, c.locks), longest))
		summary = append(summary, found.headline(fmt.Sprintf("A node is %s: longest call on %s, ms", c.how, c.locks), longest))
	}
	return result{
		title: "Locks when the worst node fails",
		method: fmt.Sprintf("The longest call of %d clients on two nodes when the third fails: etcd's leader, or each of Rubicon's in turn. "+
			"As many keep that node busy, and for locks in flight both groups try the same ones. etcd's clients send a request again after %s, "+
			"instead of waiting 7 s for one that was lost.", pauseClients, pausePatience),
		table:   table,
		summary: summary,
	}, nil
}

func measureFault(strike fault, inFlight bool) measurement {
	return func(ctx context.Context, t *trial, into figures) error {
		survivors := ownLock
		if inFlight {
			survivors = tryPairedLock
		}
		if err := t.occupyLeader(ctx); err != nil {
			return err
		}
		l, err := t.startCrowd(ctx, crowd{size: pauseClients, nodes: t.followers(), patience: pausePatience}, survivors)
		if err != nil {
			return err
		}
		return t.measurePause(l, strike, into)
	}
}

// measurePause strikes the leader, and adds the longest call of the load from then on.
func (t *trial) measurePause(l *load, strike fault, into figures) error {
	struck := l.now()
	strike(t.Process(t.leader))
	if err := l.outlast(t.Span / 4); err != nil {
		return err
	}
	w, err := l.stop(struck)
	into.add(longest, w.calls().Max())
	return err
}

// occupyLeader gives the node that will fail work to leave unfinished. These clients fail with it, and end with the trial.
func (t *trial) occupyLeader(ctx context.Context) error {
	_, err := t.startCrowd(ctx, crowd{size: pauseClients, nodes: []int{t.leader}}, tryPairedLock)
	return err
}

// tryPairedLock makes the i-th clients of two crowds compete.
func tryPairedLock(i int, session contender.Session) acquire {
	name := lockName("pair", i)
	return func(ctx context.Context) (contender.Unlock, error) { return session.TryLock(ctx, name) }
}

// outlast is keepUp after a fault: every client ends a cycle that it began after this call.
func (l *load) outlast(span time.Duration) error {
	if err := l.keepUp(span); err != nil {
		return err
	}
	return l.keepUp(0)
}

func (b *bench) crash(ctx context.Context) (result, error) {
	const before, after = "before", "after"
	plot := report.Plot{
		Name: "crash", Title: "Throughput across a crash", XLabel: "Seconds", YLabel: "Cycles a second",
		Marks: []report.Mark{{X: b.Span.Seconds(), Label: "node killed"}},
	}
	b.Rounds = 1
	found, err := b.compare(ctx, contender.Options{}, func(ctx context.Context, t *trial, into figures) error {
		if err := t.occupyLeader(ctx); err != nil {
			return err
		}
		l, err := t.startCrowd(ctx, crowd{size: t.HotClients, nodes: t.followers(), patience: crashPatience}, ownLock)
		if err != nil {
			return err
		}
		from := l.now()
		if err := sleep(ctx, t.Span); err != nil {
			return err
		}
		struck := l.now()
		t.Process(t.leader).Kill()
		if err := l.outlast(t.Span); err != nil {
			return err
		}
		w, err := l.stop(from)
		into.add(before, w.between(from, struck).rate())
		into.add(after, w.between(struck, struck+t.Span).rate())
		line := report.Line{Label: string(t.system)}
		for at := from; at+crashBin <= from+2*t.Span; at += crashBin {
			line.Add((at - from + crashBin/2).Seconds(), w.between(at, at+crashBin).rate())
		}
		plot.Lines = append(plot.Lines, line)
		return err
	})
	return result{
		title: "Throughput across a crash",
		method: fmt.Sprintf("%d clients on two nodes cycle locks of their own, and the third node, which is etcd's leader and has a few clients too, is killed. One run. "+
			"etcd's clients send a request again after %s. On one machine the survivors gain the dead node's share of the processors.",
			b.HotClients, crashPatience),
		table: append(sideBySide(),
			found.row(fmt.Sprintf("Cycles/s in the %s before", b.Span), before),
			found.row(fmt.Sprintf("Cycles/s in the %s after", b.Span), after)),
		plots: []report.Plot{plot},
	}, err
}
