package bench

import (
	"context"
	"fmt"
	"time"

	"rubicon/cmd/lab/internal/contender"
)

const calm, stall = "calm", "stall"

func (b *bench) rollingRestart(ctx context.Context) (result, error) {
	found, err := b.compare(ctx, contender.Options{}, measureRollingRestart)
	return result{
		title: "A rolling restart",
		method: fmt.Sprintf("Each node in turn gets SIGTERM and is started again, while %d clients that know all three cycle locks. "+
			"etcd's send a request again after %s; by default they would wait 7 s for a lost one. The last two rows show the machine's noise.",
			pauseClients, pausePatience),
		table: append(sideBySide(),
			found.row("Longest call, ms", longest),
			found.row("Longest call before the restarts, ms", calm),
			found.row("Longest oversleep of the load generator before them, ms", stall)),
	}, err
}

func measureRollingRestart(ctx context.Context, t *trial, into figures) error {
	sessions, err := t.connect(ctx, crowd{size: pauseClients, nodes: firstNodes(localNodes), roaming: true, patience: pausePatience})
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

func (t *trial) restartEachNode(ctx context.Context, l *load) error {
	for node := range localNodes {
		// etcd ends by passing the signal on to itself, which looks like a failure.
		if err := t.Process(node).Stop(); err != nil && t.system == contender.Rubicon {
			return fmt.Errorf("stopping node %d: %w", node+1, err)
		}
		if err := t.StartNode(ctx, node); err != nil {
			return err
		}
		if err := l.outlast(t.Span / 4); err != nil {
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
