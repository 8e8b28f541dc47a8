package bench

import (
	"context"
	"fmt"
	"time"

	"rubicon/cmd/lab/internal/contender"
	"rubicon/cmd/lab/internal/report"
)

const (
	// defaultPatience outlasts the 7 s after which etcd fails a lost request, so that only failed calls are sent again.
	defaultPatience = time.Minute

	calm  = "calm"
	stall = "stall"
)

func (b *bench) rollingRestart(ctx context.Context) (result, error) {
	const bound = 1.0 / 5
	usual, err := b.compare(ctx, contender.Options{}, measureRollingRestart(defaultPatience))
	if err != nil {
		return result{}, err
	}
	hasty, err := b.compare(ctx, contender.Options{}, measureRollingRestart(pausePatience))
	return result{
		title: "A rolling restart",
		method: fmt.Sprintf("Each of three nodes in turn gets SIGTERM and is started again; the next follows %s after it serves. "+
			"%d clients know all three, and cycle locks of their own. The figure is the longest that any one call took, with its repeats. "+
			"etcd's client has no timeout of its own, and its server fails a lost request after 7 s; the lab then sends that again. "+
			"Rubicon's worst round is judged against etcd's median. The last row shows the noise: how late a sleeping goroutine of "+
			"the load generator woke at worst.", b.Span/2, pauseClients),
		table: append(sideBySide(),
			usual.pauseRow("Longest pause with etcd's default client, ms", bound),
			hasty.pauseRow(fmt.Sprintf("Longest pause if that sends a request again after %s, ms", pausePatience), bound),
			hasty.row("Longest call before the restarts, ms", calm, report.Absent),
			hasty.row("Longest oversleep before the restarts, ms", stall, report.Absent)),
	}, err
}

func measureRollingRestart(patience time.Duration) measurement {
	return func(ctx context.Context, t *trial, into figures) error {
		sessions, err := t.connect(ctx, crowd{size: pauseClients, nodes: firstNodes(localNodes), roaming: true, patience: patience})
		if err != nil {
			return err
		}
		clients, longestStall := habit(ownLock).of(sessions), watchForStalls()
		before, err := t.measure(ctx, clients, t.Span/4)
		if into.add(stall, milliseconds(longestStall())); err != nil {
			return err
		}
		into.add(calm, before.calls().Max())
		l := startLoad(ctx, clients)
		if err := t.restartEachNode(ctx, l); err != nil {
			return err
		}
		w, err := l.stop(0)
		into.add(longest, w.calls().Max())
		return err
	}
}

func (t *trial) restartEachNode(ctx context.Context, l *load) error {
	for node := range localNodes {
		// etcd ends by passing the signal on to itself, which looks like a failure.
		if err := t.Process(node).Stop(); err != nil && t.system == contender.Rubicon {
			return fmt.Errorf("stopping node %d: %w", node+1, err)
		}
		if err := t.StartNode(ctx, node); err != nil {
			return err
		}
		if err := l.outlast(t.Span / 2); err != nil {
			return err
		}
	}
	return nil
}

// watchForStalls sleeps in short naps until stop is called, which returns the most that one of them overran.
func watchForStalls() (stop func() time.Duration) {
	const nap = time.Millisecond
	result := make(chan time.Duration)
	go func() {
		for worst := time.Duration(0); ; {
			began := time.Now()
			select {
			case result <- worst:
				return
			case <-time.After(nap):
				worst = max(worst, time.Since(began)-nap)
			}
		}
	}()
	return func() time.Duration { return <-result }
}
