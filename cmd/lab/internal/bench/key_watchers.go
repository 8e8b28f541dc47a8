package bench

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"time"

	clientv3 "go.etcd.io/etcd/client/v3"

	"rubicon/cmd/lab/internal/contender"
	"rubicon/cmd/lab/internal/report"
)

const (
	// watchedPuts is the puts of a round, of which the median counts.
	watchedPuts = 15
	watchedKey  = "watched"
)

var errWatchEnded = errors.New("a watch ended")

func (b *bench) keyWatchers(ctx context.Context) (result, error) {
	found, err := b.compare(ctx, contender.Options{Keys: true}, measureKeyWatchers)
	watchers := report.Count(b.KeyWatchers)
	return result{
		title:  "Watchers of a key",
		method: fmt.Sprintf("%s watchers of one key share one connection to each node. A round's figure is the median of %d puts.", watchers, watchedPuts),
		table: append(sideBySide(),
			found.row("From sending the put until the first has it, ms", first),
			found.row("Until the last has it, ms", last)),
		summary: report.Table{found.headline("A put reaches the last of "+watchers+" watchers, ms", last)},
	}, err
}

func measureKeyWatchers(ctx context.Context, t *trial, into figures) error {
	clients, err := t.connectKeys(ctx, firstNodes(localNodes))
	if err != nil {
		return err
	}
	a := newAudience(watchedKey, t.KeyWatchers)
	for i := range a.size {
		watch := clients.of(i).Watch(ctx, watchedKey, clientv3.WithCreatedNotify())
		if answer := <-watch; !answer.Created || answer.Err() != nil {
			return fmt.Errorf("starting watcher %d: %w", i+1, cmp.Or(answer.Err(), errWatchEnded))
		}
		go a.watchKey(ctx, watch)
	}
	var firsts, lasts report.Series
	for i := range watchedPuts {
		asked := time.Now()
		if err := put(ctx, clients.of(i), watchedKey); err != nil {
			return err
		}
		heard, err := a.await(ctx, asked)
		if err = cmp.Or(err, sleep(ctx, t.WarmUp/10)); err != nil {
			return err
		}
		firsts, lasts = append(firsts, heard.Min()), append(lasts, heard.Max())
	}
	into.add(first, firsts.Median())
	into.add(last, lasts.Median())
	return nil
}

func (a *audience) watchKey(ctx context.Context, watch clientv3.WatchChan) {
	for answer := range watch {
		if answer.Err() != nil || len(answer.Events) > 0 {
			a.tell(ctx, answer.Err())
		}
	}
	a.tell(ctx, errWatchEnded)
}
