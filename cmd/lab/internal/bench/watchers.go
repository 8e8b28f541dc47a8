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
	steps := newStepTable("Watchers", "None", report.Count(b.Watchers))
	err := b.try(ctx, contender.Rubicon, contender.Options{}, func(ctx context.Context, t *trial) error {
		return measureWatchers(ctx, t, steps.before, steps.after)
	})
	steps.row("Resident memory per node, MB", resident)
	steps.row("Cycles/s on other locks", rate)
	steps.row("Processor time per cycle and node, µs", cpu)
	steps.row("From asking for the lock until the first has heard, ms", first)
	steps.row("Until the last has heard, ms", last)
	return result{
		title: "Many watchers",
		method: fmt.Sprintf("Watchers with a connection each, spread over three nodes, follow one lock while %d clients cycle others. "+
			"Then that lock is acquired, and every watcher must hear of it. Ranges are over the rounds on this one cluster.", b.HotClients),
		table: steps.Table,
	}, err
}

func measureWatchers(ctx context.Context, t *trial, without, with figures) error {
	cyclers, err := t.connect(ctx, crowd{size: t.HotClients, nodes: firstNodes(localNodes), shared: true})
	if err != nil {
		return err
	}
	measureCosts := func(into figures) error {
		for range t.Rounds {
			if err := t.measureCost(ctx, habit(ownLock).of(cyclers), t.Span/2, into); err != nil {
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

// audience is the watchers of one lock or key. They watch until their trial ends.
type audience struct {
	name string
	size int
	news chan hearing
}

// hearing is a watcher's news of an acquire or a put, or its end.
type hearing struct {
	at  time.Time
	err error
}

func newAudience(name string, size int) *audience {
	return &audience{name, size, make(chan hearing, size)}
}

func (a *audience) tell(ctx context.Context, err error) {
	select {
	case a.news <- hearing{time.Now(), err}:
	case <-ctx.Done():
	}
}

// await returns how many milliseconds after asked each watcher had its news.
func (a *audience) await(ctx context.Context, asked time.Time) (report.Series, error) {
	var heard report.Series
	for len(heard) < a.size {
		select {
		case h := <-a.news:
			if h.err != nil {
				return nil, h.err
			}
			heard = append(heard, milliseconds(h.at.Sub(asked)))
		case <-ctx.Done():
			return nil, fmt.Errorf("only %d of %d watchers had the news: %w", len(heard), a.size, ctx.Err())
		}
	}
	return heard, nil
}

func gatherAudience(ctx context.Context, t *trial, name string) (*audience, error) {
	clients, err := t.rubiconClients()
	if err != nil {
		return nil, err
	}
	a := newAudience(name, t.Watchers)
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
			a.tell(ctx, err)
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
	heard, err := a.await(ctx, asked)
	if err != nil {
		return nil, err
	}
	if err := unlock(ctx); err != nil {
		return nil, err
	}
	// The news of the release is as much work again, and must not be counted in the next round.
	return heard, sleep(ctx, 2*time.Since(asked))
}
