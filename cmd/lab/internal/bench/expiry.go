package bench

import (
	"context"
	"fmt"
	"time"

	"golang.org/x/sync/errgroup"

	"rubicon/cmd/lab/internal/contender"
	"rubicon/cmd/lab/internal/report"
)

const (
	// etcd looks for expired leases twice a second, so the holders are spread evenly over half a second.
	expiryHolders = 10
	expirySpacing = 50 * time.Millisecond

	late  = "late"
	never = 0
)

func (b *bench) expiry(ctx context.Context) (result, error) {
	table := sideBySide()
	var summary report.Table
	for _, c := range []struct {
		label     string
		diesAfter time.Duration
	}{
		{"The holder died, ms", never},
		{"Its node died half-way through the TTL, ms", b.TTL / 2},
		{"Its node died as the first lease fell due, ms", b.TTL},
	} {
		found, err := b.compareAtOnce(ctx, contender.Options{}, measureExpiry(c.diesAfter))
		if err != nil {
			return result{}, err
		}
		table = append(table, found.row(c.label, late))
		if c.diesAfter == b.TTL/2 {
			summary = report.Table{found.headline("A lock passes on after its TTL, when its holder and that one's node died, ms", late)}
		}
	}
	return result{
		title: "A dead holder's lock passes on",
		method: fmt.Sprintf("In each round %d locks are taken with a TTL of %s and never renewed, and a client of another node waits for each. "+
			"The figure is how long after the TTL it gets the lock, counted from when the holder asked. "+
			"The holders' node is etcd's leader.", expiryHolders, b.TTL),
		table:   table,
		summary: summary,
	}, nil
}

func measureExpiry(nodeDiesAfter time.Duration) measurement {
	return func(ctx context.Context, t *trial, into figures) error {
		holder, err := t.dial(contender.DialOptions{Nodes: []int{t.leader}})
		if err != nil {
			return err
		}
		if _, err := holder.NewSession(ctx); err != nil { // so that connecting is not counted
			return err
		}
		waiters, err := t.connect(ctx, crowd{size: expiryHolders, nodes: t.followers()})
		if err != nil {
			return err
		}
		lateness := make(report.Series, expiryHolders)
		group, ctx := errgroup.WithContext(ctx)
		began := time.Now()
		for i, waiter := range waiters {
			if err := sleep(ctx, time.Until(began.Add(time.Duration(i)*expirySpacing))); err != nil {
				return err
			}
			name, due := lockName("dead", i), time.Now().Add(t.TTL)
			if err := holder.Abandon(ctx, name, t.TTL); err != nil {
				return err
			}
			group.Go(func() error {
				_, err := waiter.Lock(ctx, name)
				lateness[i] = milliseconds(time.Since(due))
				return err
			})
		}
		if nodeDiesAfter != never {
			if err := sleep(ctx, time.Until(began.Add(nodeDiesAfter))); err != nil {
				return err
			}
			t.Process(t.leader).Kill()
		}
		if err := group.Wait(); err != nil {
			return err
		}
		if lateness.Min() < 0 {
			return fmt.Errorf("a lock passed on %s ms before its TTL had run out", report.Number(-lateness.Min()))
		}
		into.add(late, lateness...)
		return nil
	}
}
