package chaos

import (
	"context"
	"fmt"
	"math/rand/v2"
	"sync"
	"time"

	"rubicon/clients/rubicon"
	"rubicon/coord/api"
	"rubicon/coord/sim/keycheck"
)

const (
	usersPerDoor = 2
	counters     = 2
	// One holder in freezeOdds is frozen past its lease, and so is the first of a round.
	freezeOdds = 12
	// A fickle watcher stays for up to longestWatch and is away for up to longestAbsence, so that compactions overtake it.
	longestWatch, longestAbsence = 2 * time.Second, 700 * time.Millisecond
)

// watcher follows a prefix after a revision, or from its state if that is 0, until ctx ends or the watch fails.
// It returns only errors that no fault excuses.
type watcher func(ctx context.Context, prefix string, after int64, tell func(api.KeyWatchMessage)) error

// startKeys starts users and watchers of the default space, through HTTP and through etcd's client.
func (r *round) startKeys(ctx context.Context, watching *sync.WaitGroup) error {
	h := &keycheck.History{Prefix: r.prefix, Now: r.history.now}
	r.history.Keys = h
	etcd, err := dialEtcd(r.targets, r.fail)
	if err != nil {
		return err
	}
	watching.Go(func() { etcd.keepUp(ctx) })
	for i, watch := range []watcher{r.watchKeys(r.clients[0]), etcd.watch, r.watchKeys(r.clients[1]), etcd.watch} {
		prefix, fickle, random := "", i >= 2, fork(r.random)
		if fickle {
			prefix = r.prefix + keycheck.Contended
		}
		w := h.NewWatch(fmt.Sprint([]string{"http", "etcd"}[i%2], i), prefix)
		watching.Go(func() { r.follow(ctx, w, watch, fickle, random) })
	}
	if err := r.awaitWatches(ctx, 1); err != nil {
		return err
	}
	for range usersPerDoor {
		r.use(ctx, "http", r.newWorker(group{}).callKeys, keycheck.Compact)
		r.use(ctx, "etcd", etcd.call, keycheck.Add)
	}
	for i := range counters {
		u, first := r.newUser(ctx, "holder", r.newWorker(group{}).callKeys), i == 0
		r.repeat(ctx, func(ctx context.Context) {
			u.Count(first || u.Random.IntN(freezeOdds) == 0)
			first = false
			sleep(ctx, between(u.Random, 0, thinkTime))
		})
	}
	return nil
}

func (r *round) newUser(ctx context.Context, name string, door func(context.Context, *keycheck.Call)) *keycheck.User {
	u := &keycheck.User{
		History: r.history.Keys, Name: fmt.Sprint(name, len(r.users)), Random: fork(r.random),
		Door: func(c *keycheck.Call) { door(ctx, c) }, Sleep: func(d time.Duration) { sleep(ctx, d) },
	}
	r.users = append(r.users, u)
	return u
}

func (r *round) use(ctx context.Context, name string, door func(context.Context, *keycheck.Call), lacks ...keycheck.Kind) {
	u := r.newUser(ctx, name, door)
	u.Lacks = lacks
	r.repeat(ctx, func(ctx context.Context) {
		u.Work()
		sleep(ctx, between(u.Random, 0, 2*thinkTime))
	})
}

func (r *round) follow(ctx context.Context, w *keycheck.Watch, watch watcher, fickle bool, random *rand.Rand) {
	h := r.history.Keys
	for ctx.Err() == nil {
		stay, away := faultLimit+settleLimit, retryPause
		if fickle && !r.stopping.Load() && h.Position(w) > 0 {
			stay, away = between(random, 0, longestWatch), between(random, 0, longestAbsence)
		} else if fickle {
			stay = longestWatch
		}
		visit, leave := context.WithTimeout(ctx, stay)
		if err := watch(visit, w.Prefix, h.Position(w), func(m api.KeyWatchMessage) { h.Tell(w, m) }); err != nil && visit.Err() == nil {
			r.fail(fmt.Errorf("the watch of %s ended: %w", w.Client, err))
		}
		leave()
		sleep(ctx, away)
	}
}

// watchKeys leaves it to the Go client to move the watch between nodes.
func (r *round) watchKeys(client *rubicon.Client) watcher {
	return func(ctx context.Context, prefix string, after int64, tell func(api.KeyWatchMessage)) error {
		options := []rubicon.WatchOption{rubicon.WithProgress()}
		if after > 0 {
			options = append(options, rubicon.AfterRevision(after))
		}
		for change, err := range client.Keys().WatchPrefix(ctx, prefix, options...) {
			if err != nil {
				return r.unexcused(err)
			}
			tell(api.KeyWatchMessage{Type: change.Type, Revision: change.Revision, Keys: change.Keys, Reset: change.Reset, Events: change.Events})
		}
		return nil
	}
}

func (r *round) awaitWatches(ctx context.Context, revision int64) error {
	for _, w := range r.history.Keys.Watches {
		for r.history.Keys.Position(w) < revision {
			if !sleep(ctx, pollEvery) {
				return fmt.Errorf("the watch of %s has not reached revision %d: %w", w.Client, revision, context.Cause(ctx))
			}
		}
	}
	return nil
}

// settleKeys waits until every lease has ended, and every watch has seen a last write.
func (r *round) settleKeys(ctx context.Context) error {
	for _, u := range r.users {
		for !u.Settle() {
			if !sleep(ctx, 5*pollEvery) {
				return fmt.Errorf("a lease of %s does not end: %w", u.Name, context.Cause(ctx))
			}
		}
	}
	return r.awaitWatches(ctx, r.users[0].Conclude())
}
