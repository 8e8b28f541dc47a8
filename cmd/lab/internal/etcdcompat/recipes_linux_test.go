package etcdcompat

import (
	"context"
	"errors"
	"fmt"
	"slices"
	"strconv"
	"testing"
	"time"

	clientv3 "go.etcd.io/etcd/client/v3"
	"go.etcd.io/etcd/client/v3/concurrency"
	recipe "go.etcd.io/etcd/client/v3/experimental/recipes"
	lock "go.etcd.io/etcd/server/v3/etcdserver/api/v3lock/v3lockpb"
	"golang.org/x/sync/errgroup"

	"rubicon/cmd/lab/internal/contender"
)

// trio is a session on each of three nodes.
type trio []*concurrency.Session

func TestClientRecipes(t *testing.T) {
	t.Parallel()
	clients := start(t, contender.Rubicon, 3)
	for name, test := range map[string]func(trio, context.Context, *testing.T){
		"locks": trio.locks, "stm": trio.stm, "election": trio.election, "queue": trio.queue, "barrier": trio.barrier,
	} {
		t.Run(name, func(t *testing.T) {
			ctx, cancel := context.WithTimeout(t.Context(), time.Minute)
			defer cancel()
			var sessions trio
			for _, client := range clients {
				session, err := concurrency.NewSession(client, concurrency.WithContext(ctx))
				check(t, err)
				sessions = append(sessions, session)
			}
			test(sessions, ctx, t)
		})
	}
}

// count has each session add one to a key ten times, all at once, and checks that nothing was lost.
func (s trio) count(ctx context.Context, t *testing.T, key string, add func(node int) error) {
	var group errgroup.Group
	for node := range s {
		group.Go(func() (err error) {
			for i := 0; i < 10 && err == nil; i++ {
				err = add(node)
			}
			return err
		})
	}
	check(t, group.Wait())
	got, err := s[0].Client().Get(ctx, key)
	check(t, err)
	if sum := string(got.Kvs[0].Value); sum != "30" {
		t.Errorf("%s is %s, want 30", key, sum)
	}
}

func next(number string) string {
	n, _ := strconv.Atoi(number) // a missing key is 0
	return strconv.Itoa(n + 1)
}

func addUnguarded(ctx context.Context, client *clientv3.Client, key string) error {
	got, err := client.Get(ctx, key)
	if err != nil {
		return err
	}
	var number string
	for _, kv := range got.Kvs {
		number = string(kv.Value)
	}
	_, err = client.Put(ctx, key, next(number))
	return err
}

// locks has two users of Mutex and one of the Lock service exclude each other, and then three of RWMutex.
func (s trio) locks(ctx context.Context, t *testing.T) {
	s.count(ctx, t, "mutex-sum", func(node int) error {
		client := s[node].Client()
		if node > 0 {
			m := concurrency.NewMutex(s[node], "mutex")
			return errors.Join(m.Lock(ctx), addUnguarded(ctx, client, "mutex-sum"), m.Unlock(ctx))
		}
		service := lock.NewLockClient(client.ActiveConnection())
		held, err := service.Lock(ctx, &lock.LockRequest{Name: []byte("mutex"), Lease: int64(s[node].Lease())})
		if err != nil {
			return err
		}
		added := addUnguarded(ctx, client, "mutex-sum")
		_, err = service.Unlock(ctx, &lock.UnlockRequest{Key: held.Key})
		return errors.Join(added, err)
	})
	s.count(ctx, t, "sum-of-rw", func(node int) error {
		m := recipe.NewRWMutex(s[node], "rw")
		return errors.Join(m.Lock(), addUnguarded(ctx, s[node].Client(), "sum-of-rw"), m.Unlock())
	})
}

func (s trio) stm(ctx context.Context, t *testing.T) {
	for _, level := range []concurrency.Isolation{concurrency.SerializableSnapshot, concurrency.Serializable, concurrency.RepeatableReads} {
		key := fmt.Sprint("stm", level)
		s.count(ctx, t, key, func(node int) error {
			_, err := concurrency.NewSTM(s[node].Client(), func(stm concurrency.STM) error {
				stm.Put(key, next(stm.Get(key)))
				return nil
			}, concurrency.WithIsolation(level), concurrency.WithAbortContext(ctx))
			return err
		})
	}
}

func (s trio) election(ctx context.Context, t *testing.T) {
	first, second := concurrency.NewElection(s[0], "office"), concurrency.NewElection(s[1], "office")
	check(t, first.Campaign(ctx, "first"))
	seen := concurrency.NewElection(s[2], "office").Observe(ctx)
	expect := func(want string) {
		if got := <-seen; len(got.Kvs) != 1 || string(got.Kvs[0].Value) != want {
			t.Fatalf("observed %v, want %s", got.Kvs, want)
		}
	}
	expect("first")
	won := make(chan error, 1)
	go func() { won <- second.Campaign(ctx, "second") }()
	check(t, first.Proclaim(ctx, "still first"))
	expect("still first")
	check(t, s[0].Close())
	check(t, <-won)
	expect("second")
}

func (s trio) queue(_ context.Context, t *testing.T) {
	want := []string{"c", "a", "b"}
	for node, item := range want {
		check(t, recipe.NewQueue(s[node].Client(), "queue").Enqueue(item))
	}
	var got []string
	for _, session := range slices.Backward(s) {
		item, err := recipe.NewQueue(session.Client(), "queue").Dequeue()
		check(t, err)
		got = append(got, item)
	}
	if !slices.Equal(got, want) {
		t.Errorf("dequeued %v, want %v", got, want)
	}
}

func (s trio) barrier(ctx context.Context, t *testing.T) {
	gate := recipe.NewBarrier(s[0].Client(), "gate")
	check(t, gate.Hold())
	var group errgroup.Group
	for _, session := range s[1:] {
		group.Go(func() error {
			if err := recipe.NewBarrier(session.Client(), "gate").Wait(); err != nil {
				return err
			}
			got, err := session.Client().Get(ctx, "opened")
			if err == nil && got.Count == 0 {
				return errors.New("passed a barrier that was held")
			}
			return err
		})
	}
	_, err := s[0].Client().Put(ctx, "opened", "")
	check(t, errors.Join(err, gate.Release()))
	check(t, group.Wait())
}
