package rubicon_test

import (
	"context"
	"errors"
	"flag"
	"fmt"
	"log"
	"os"
	"sync/atomic"
	"testing"
	"time"

	"go.uber.org/goleak"

	"rubicon/clients/rubicon"
	"rubicon/coord"
	"rubicon/coord/sim/netfault"
)

const (
	// patience bounds every wait for something that has to happen.
	patience = 40 * time.Second
	// shortTTL is for leases that a test waits out, and longTTL for those that no delay may end.
	shortTTL = 2 * time.Second
	longTTL  = time.Hour
)

// endpoints is a cluster that tests and examples share. They break only their own links to it.
var endpoints []string

func TestMain(m *testing.M) {
	// The tests mostly wait, so more of them run at once than there are cores.
	if err := flag.Set("test.parallel", "12"); err != nil {
		log.Fatal(err)
	}
	flag.Parse()
	if flag.Lookup("test.run").Value.String() == "^$" { // the shared cluster would only blur benchmarks
		m.Run()
		return
	}
	if err := runWithCluster(m); err != nil {
		log.Fatal(err)
	}
}

func runWithCluster(m *testing.M) error {
	dir, err := os.MkdirTemp("", "rubicon-client")
	if err != nil {
		return err
	}
	defer os.RemoveAll(dir)
	ctx, cancel := context.WithTimeout(context.Background(), patience)
	defer cancel()
	nodes, err := coord.StartLocal(ctx, dir, 3, nil)
	if err != nil {
		return err
	}
	for _, node := range nodes {
		endpoints = append(endpoints, node.Addr())
	}
	m.Run()
	for _, node := range nodes {
		err = errors.Join(err, node.Close())
	}
	return errors.Join(err, goleak.Find())
}

var names atomic.Int64

// begin makes a test parallel, and returns a context that ends if it hangs, and a name that nobody else uses.
func begin(t *testing.T) (context.Context, string) {
	t.Parallel()
	ctx, cancel := context.WithTimeout(t.Context(), 3*patience)
	t.Cleanup(cancel)
	return ctx, fmt.Sprintf("%s/%d/", t.Name(), names.Add(1))
}

// dial returns a client of these nodes or, without any, of the shared cluster.
func dial(t testing.TB, nodes ...string) *rubicon.Client {
	t.Helper()
	if len(nodes) == 0 {
		nodes = endpoints
	}
	return dialWith(t, rubicon.Config{Endpoints: nodes})
}

func dialWith(t testing.TB, config rubicon.Config) *rubicon.Client {
	t.Helper()
	client := must(rubicon.New(config))(t)
	t.Cleanup(func() { check(t, client.Close()) })
	return client
}

// proxyTo returns a link to a node that the test can break.
func proxyTo(t testing.TB, node string) *netfault.Proxy {
	t.Helper()
	proxy := must(netfault.Listen("127.0.0.1:0", node))(t)
	t.Cleanup(proxy.Close)
	return proxy
}

func check(t testing.TB, err error) {
	t.Helper()
	if err != nil {
		t.Fatal(err)
	}
}

func must[T any](value T, err error) func(testing.TB) T {
	return func(t testing.TB) T {
		t.Helper()
		check(t, err)
		return value
	}
}

func errOf[T any](_ T, err error) error { return err }

func wantError(t testing.TB, got, want error) {
	t.Helper()
	if !errors.Is(got, want) {
		t.Fatalf("got the error %v, want %v", got, want)
	}
}

func wantEqual[T comparable](t testing.TB, what string, got, want T) {
	t.Helper()
	if got != want {
		t.Fatalf("%s: got %+v, want %+v", what, got, want)
	}
}

func wantHigher(t testing.TB, later, earlier uint64) {
	t.Helper()
	if later <= earlier {
		t.Fatalf("token %d came after token %d", later, earlier)
	}
}

func receive[T any](t testing.TB, from <-chan T, what string) T {
	t.Helper()
	select {
	case value := <-from:
		return value
	case <-time.After(patience):
		t.Fatalf("gave up waiting for %s", what)
		panic("unreachable")
	}
}

func eventually(t testing.TB, what string, holds func() bool) {
	t.Helper()
	for deadline := time.Now().Add(patience); !holds(); time.Sleep(20 * time.Millisecond) {
		if time.Now().After(deadline) {
			t.Fatalf("gave up waiting until %s", what)
		}
	}
}

// awaitClaims waits until a lock has so many holders and waiters.
func awaitClaims(t testing.TB, client *rubicon.Client, name string, holders, waiters int) (lock rubicon.LockInfo) {
	t.Helper()
	eventually(t, fmt.Sprintf("%s has %d holders and %d waiters", name, holders, waiters), func() bool {
		lock = must(client.Show(t.Context(), name))(t)
		return len(lock.Holders) == holders && len(lock.Waiters) == waiters
	})
	return lock
}

// awaitLoss waits until the context of a hold or a lease ends, and returns why it was lost.
func awaitLoss(t testing.TB, ctx context.Context) rubicon.LostError {
	t.Helper()
	receive(t, ctx.Done(), "the loss")
	lost, ok := errors.AsType[*rubicon.LostError](context.Cause(ctx))
	if !ok {
		t.Fatalf("the cause is %v, and not a loss", context.Cause(ctx))
	}
	return *lost
}

// pending is a call that runs in the background.
type pending[T any] struct {
	done  chan struct{}
	value T
	err   error
}

func inBackground[T any](call func() (T, error)) *pending[T] {
	p := &pending[T]{done: make(chan struct{})}
	go func() {
		defer close(p.done)
		p.value, p.err = call()
	}()
	return p
}

func (p *pending[T]) result(t testing.TB) (T, error) {
	t.Helper()
	receive(t, p.done, "a call to return")
	return p.value, p.err
}

func (p *pending[T]) get(t testing.TB) T {
	t.Helper()
	return must(p.result(t))(t)
}

// queueWith returns once a call stands in a queue.
func queueWith[T any](t testing.TB, call func(onQueued rubicon.Option) (T, error)) *pending[T] {
	t.Helper()
	queued := make(chan struct{}, 8)
	p := inBackground(func() (T, error) {
		return call(rubicon.OnQueued(func(rubicon.Queued) { queued <- struct{}{} }))
	})
	select {
	case <-queued:
	case <-p.done:
		if len(queued) == 0 {
			t.Fatalf("the call did not queue, and returned the error %v", p.err)
		}
	}
	return p
}

func queue(ctx context.Context, t testing.TB, client *rubicon.Client, name string, options ...rubicon.Option) *pending[*rubicon.Hold] {
	t.Helper()
	return queueWith(t, func(onQueued rubicon.Option) (*rubicon.Hold, error) {
		return client.Lock(ctx, name, append(options, onQueued)...)
	})
}

func (p *pending[T]) returned() bool {
	select {
	case <-p.done:
		return true
	default:
		return false
	}
}
