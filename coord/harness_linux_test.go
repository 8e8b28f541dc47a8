package coord_test

import (
	"context"
	"errors"
	"fmt"
	"strings"
	"sync"
	"sync/atomic"
	"testing"
	"time"

	"rubicon/clients/rubicon"
	"rubicon/coord/sim/procs"
)

// patience bounds every wait. Nothing is expected to come near it.
const patience = 90 * time.Second

// long is a TTL that no test outlasts.
var long = rubicon.WithTTL(time.Hour)

func must(t *testing.T, err error) {
	t.Helper()
	if err != nil {
		t.Fatal(err)
	}
}

func bounded(t *testing.T) context.Context {
	ctx, cancel := context.WithTimeout(t.Context(), patience)
	t.Cleanup(cancel)
	return ctx
}

func eventually(t *testing.T, what string, holds func() bool) {
	t.Helper()
	for deadline := time.Now().Add(patience); !holds(); time.Sleep(10 * time.Millisecond) {
		if time.Now().After(deadline) {
			t.Fatalf("waited in vain until %s", what)
		}
	}
}

func wantPhrases(t *testing.T, text string, phrases ...string) {
	t.Helper()
	for _, phrase := range phrases {
		if !strings.Contains(text, phrase) {
			t.Errorf("%q is missing from:\n%s", phrase, text)
		}
	}
}

func clientOf(t *testing.T, nodes ...*procs.Node) *rubicon.Client {
	t.Helper()
	var endpoints []string
	for _, node := range nodes {
		endpoints = append(endpoints, node.Addr())
	}
	return clientAt(t, endpoints...)
}

func clientAt(t *testing.T, endpoints ...string) *rubicon.Client {
	t.Helper()
	client, err := rubicon.New(rubicon.Config{Endpoints: endpoints})
	must(t, err)
	t.Cleanup(func() { client.Close() })
	return client
}

// take acquires a lock that nothing renews, and returns its token.
func take(t *testing.T, client *rubicon.Client, name string, options ...rubicon.Option) uint64 {
	t.Helper()
	grant, err := client.Acquire(bounded(t), name, append([]rubicon.Option{long, rubicon.WithWait(0)}, options...)...)
	must(t, err)
	return grant.Token
}

// wantHeld checks a hold on one node alone.
func wantHeld(t *testing.T, node *procs.Node, name string, token uint64) {
	t.Helper()
	_, err := clientOf(t, node).Check(bounded(t), name, token)
	if err != nil {
		t.Fatalf("%s on node %s: %v", name, node.Name, err)
	}
}

// wantRefusal waits for a node to end by itself, and checks what it said.
func wantRefusal(t *testing.T, node *procs.Node, phrases ...string) {
	t.Helper()
	eventually(t, node.Name+" has stopped", func() bool { return !node.Running() })
	if node.Wait() == nil || strings.Contains(node.Log(), "panic") {
		t.Errorf("node %s ended with %v:\n%s", node.Name, node.Wait(), node.Log())
	}
	wantPhrases(t, node.Log(), phrases...)
}

// contention is callers that take turns on one lock until the test ends. It fails the test on two holders, a token
// that does not rise, or any error.
type contention struct {
	t      *testing.T
	turns  atomic.Int64
	inside atomic.Bool
	token  atomic.Uint64
}

func contend(t *testing.T, client *rubicon.Client) *contention {
	c := &contention{t: t}
	var callers sync.WaitGroup
	t.Cleanup(callers.Wait)
	for range 3 {
		callers.Go(func() {
			for t.Context().Err() == nil {
				if err := c.turn(client); err != nil && t.Context().Err() == nil {
					t.Errorf("under load: %v", err)
					return
				}
			}
		})
	}
	return c
}

func (c *contention) turn(client *rubicon.Client) error {
	hold, err := client.Lock(c.t.Context(), "contended", long)
	if err != nil {
		return err
	}
	if c.inside.Swap(true) {
		return errors.New("two holders")
	}
	if last := c.token.Swap(hold.Token()); last >= hold.Token() {
		return fmt.Errorf("token %d came after %d", hold.Token(), last)
	}
	time.Sleep(10 * time.Millisecond) // the work that the lock guards
	c.inside.Store(false)
	c.turns.Add(1)
	return hold.Unlock(c.t.Context())
}

func (c *contention) wantProgress() {
	c.t.Helper()
	target := c.turns.Load() + 5
	eventually(c.t, "the lock changes hands", func() bool { return c.turns.Load() >= target || c.t.Failed() })
}

// queueUp puts callers into a lock's queue, in order. Each reports its number when its turn comes.
func queueUp(t *testing.T, client *rubicon.Client, name string, callers int, options ...rubicon.Option) <-chan int {
	turns := make(chan int, callers)
	for i := range callers {
		go func() {
			defer func() { turns <- i }()
			if _, err := client.Acquire(t.Context(), name, append([]rubicon.Option{long}, options...)...); err != nil && t.Context().Err() == nil {
				t.Errorf("waiter %d: %v", i, err)
			}
		}()
		eventually(t, "the caller waits", func() bool { return len(show(t, client, name).Waiters) == i+1 })
	}
	return turns
}

func show(t *testing.T, client *rubicon.Client, name string) rubicon.LockInfo {
	t.Helper()
	lock, err := client.Show(bounded(t), name)
	must(t, err)
	return lock
}
