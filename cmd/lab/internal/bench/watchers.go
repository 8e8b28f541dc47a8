package bench

import (
	"context"
	"errors"
	"fmt"
	"slices"
	"time"

	"rubicon/clients/rubicon"
	"rubicon/cmd/lab/internal/contender"
	"rubicon/cmd/lab/internal/report"
)

const first, last = "first", "last"

func (b *bench) watchers(ctx context.Context) (result, error) {
	without, with := figures{}, figures{}
	err := b.try(ctx, contender.Rubicon, contender.Options{}, func(ctx context.Context, t *trial) error {
		return measureWatchers(ctx, t, without, with)
	})
	table := report.Table{{"Watchers", "None", report.Count(b.Watchers), "Target"}}
	row := func(label, name, verdict string) {
		table.Add(label, without[name].String(), with[name].String(), verdict)
	}
	row("Resident memory per node, MB", resident, report.Absent)
	row("Cycles/s on other locks", rate, report.Absent)
	row("Processor time per cycle and node, µs", cpu, report.AtMost(flatEnough, "× the first").Judge(with[cpu].Median()/without[cpu].Median()))
	row("From asking for the lock until the first has heard, ms", first, report.Absent)
	row("Until the last has heard, ms", last, report.Absent)
	return result{
		title: "Many watchers",
		method: fmt.Sprintf("Watchers with a connection each, spread over three nodes, follow one lock while %d clients cycle others. "+
			"Then that lock is acquired, and every watcher must hear of it. Ranges are over the rounds on this one cluster.", b.HotClients),
		table: table,
	}, err
}

func measureWatchers(ctx context.Context, t *trial, without, with figures) error {
	cyclers, err := t.connect(ctx, crowd{size: t.HotClients, nodes: firstNodes(localNodes), shared: true})
	if err != nil {
		return err
	}
	measureCosts := func(into figures) error {
		for range t.Rounds {
			if err := t.measureCost(ctx, cyclers, into); err != nil {
				return err
			}
		}
		u, err := t.usage()
		into.add(resident, u.residentBytes/megabyte)
		return err
	}
	if err := measureCosts(without); err != nil {
		return err
	}
	a, err := gatherAudience(ctx, t, lockName("watched", 0))
	if err != nil {
		return err
	}
	if err := measureCosts(with); err != nil {
		return err
	}
	for range t.Rounds {
		heard, err := a.announce(ctx, cyclers[0])
		if err != nil {
			return err
		}
		with.add(first, heard.Min())
		with.add(last, heard.Max())
	}
	return nil
}

// audience is the watchers of one lock. They watch until their trial ends.
type audience struct {
	name string
	size int
	news chan hearing
}

// hearing is a watcher's news of an acquire, or its end.
type hearing struct {
	at  time.Time
	err error
}

func gatherAudience(ctx context.Context, t *trial, name string) (*audience, error) {
	clients, err := t.rubiconClients()
	if err != nil {
		return nil, err
	}
	a := &audience{name: name, size: t.Watchers, news: make(chan hearing, t.Watchers)}
	return a, forEach(ctx, a.size, connectAtOnce, func(_ context.Context, i int) error {
		started := make(chan error, 1)
		go a.watch(ctx, clients[i%len(clients)], started)
		if err := <-started; err != nil {
			return fmt.Errorf("starting watcher %d: %w", i+1, err)
		}
		return nil
	})
}

// watch tells started of the watch's first step.
func (a *audience) watch(ctx context.Context, client *rubicon.Client, started chan<- error) {
	isAcquire := func(e rubicon.Event) bool { return e.Kind == rubicon.EventAcquired }
	for change, err := range client.Watch(ctx, a.name) {
		if started != nil {
			started <- err
			started = nil
			continue
		}
		if change.Reset {
			err = errors.New("a watcher missed events")
		}
		if err != nil || slices.ContainsFunc(change.Events, isAcquire) {
			select {
			case a.news <- hearing{time.Now(), err}:
			case <-ctx.Done():
			}
		}
	}
}

// announce takes the lock, and returns after how many milliseconds each watcher heard of it.
func (a *audience) announce(ctx context.Context, session contender.Session) (report.Series, error) {
	asked := time.Now()
	unlock, err := session.Lock(ctx, a.name)
	if err != nil {
		return nil, err
	}
	var heard report.Series
	for len(heard) < a.size {
		select {
		case h := <-a.news:
			if h.err != nil {
				return nil, h.err
			}
			heard = append(heard, milliseconds(h.at.Sub(asked)))
		case <-ctx.Done():
			return nil, fmt.Errorf("only %d of %d watchers heard of an acquire: %w", len(heard), a.size, ctx.Err())
		}
	}
	if err := unlock(ctx); err != nil {
		return nil, err
	}
	// The news of the release is as much work again, and must not be counted in the next round.
	return heard, sleep(ctx, 2*time.Since(asked))
}
