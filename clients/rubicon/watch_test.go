package rubicon_test

import (
	"context"
	"fmt"
	"iter"
	"strings"
	"testing"
	"time"

	"rubicon/clients/rubicon"
	"rubicon/clients/rubicon/rubicontest"
	"rubicon/coord/api"
	"rubicon/coord/sim/netfault"
	"rubicon/watch"
)

// stream runs an iterator in the background, until its context ends.
type stream[T any] struct {
	values chan T
	err    error // set before values is closed
}

func streamOf[T any](ctx context.Context, values iter.Seq2[T, error]) *stream[T] {
	s := &stream[T]{values: make(chan T, 64)}
	go func() {
		defer close(s.values)
		for value, err := range values {
			if s.err = err; err != nil {
				return
			}
			select {
			case s.values <- value:
			case <-ctx.Done():
			}
		}
	}()
	return s
}

func (s *stream[T]) next(t testing.TB) T {
	t.Helper()
	select {
	case value, open := <-s.values:
		if !open {
			t.Fatalf("the iterator ended with %v", s.err)
		}
		return value
	case <-time.After(patience):
		t.Fatal("the iterator yields nothing")
		panic("unreachable")
	}
}

// end returns the error that ends the iterator, which must have nothing else left.
func (s *stream[T]) end(t testing.TB) error {
	t.Helper()
	if value, open := <-s.values; open {
		t.Fatalf("the iterator yields %+v", value)
	}
	return s.err
}

// follower takes a watch apart into events.
type follower struct {
	*stream[rubicon.Change]
	unread []rubicon.Event
	cursor string
}

func follow(ctx context.Context, changes iter.Seq2[rubicon.Change, error]) *follower {
	return &follower{stream: streamOf(ctx, changes)}
}

// want checks the next events. Each is its kind, and then its reason or, for an update, its value.
func (f *follower) want(t testing.TB, events ...string) {
	t.Helper()
	for i, want := range events {
		for len(f.unread) == 0 {
			change := f.next(t)
			wantEqual(t, "type", change.Type, rubicon.ChangeEvents)
			f.unread, f.cursor = change.Events, change.Cursor
		}
		event := f.unread[0]
		f.unread = f.unread[1:]
		detail := string(event.Reason)
		if event.Kind == rubicon.EventUpdated {
			detail = event.Value
		}
		wantEqual(t, fmt.Sprint("event ", i), strings.TrimSpace(string(event.Kind)+" "+detail), want)
	}
}

func TestWatchGivesTheStateAndThenEveryEvent(t *testing.T) {
	ctx, name := begin(t)
	client := dial(t)
	hold := must(client.Lock(ctx, name))(t)
	watching, stop := context.WithCancel(ctx)
	one, all := follow(ctx, dial(t, endpoints[1]).Watch(watching, name)), follow(ctx, client.WatchPrefix(watching, name))
	for _, f := range []*follower{one, all} {
		state := f.next(t)
		wantEqual(t, "type", state.Type, rubicon.ChangeState)
		wantEqual(t, "holder", state.Locks[0].Holders[0].Token, hold.Token())
	}
	must(client.Lock(ctx, name+"more"))(t)
	all.want(t, "acquired")
	check(t, hold.Update(ctx, "v"))
	wantError(t, errOf(client.Lock(ctx, name, rubicon.WithWait(time.Millisecond))), rubicon.ErrBusy)
	must(client.ForceRelease(ctx, name))(t)
	for _, f := range []*follower{one, all} {
		f.want(t, "updated v", "queued", "cancelled timeout", "released forced")
	}
	stop()
	wantError(t, one.end(t), context.Canceled)
	wantError(t, all.end(t), context.Canceled)

	must(client.Lock(ctx, name))(t)
	follow(ctx, dial(t, endpoints[2]).Watch(ctx, name, rubicon.FromCursor(one.cursor))).want(t, "acquired")
}

func TestWatchEndsWithItsLoopOrARefusal(t *testing.T) {
	ctx, name := begin(t)
	client := dial(t)
	for change, err := range client.Watch(ctx, name) {
		check(t, err)
		wantEqual(t, "type", change.Type, rubicon.ChangeState)
		break
	}
	eventually(t, "the client has forgotten the watch", func() bool { return client.Remembered() == 0 })
	wantError(t, follow(ctx, client.Watch(ctx, "")).end(t), rubicon.ErrInvalid)
	wantError(t, follow(ctx, client.Watch(ctx, "a\nb")).end(t), rubicon.ErrInvalid)
	wantError(t, follow(ctx, client.Watch(ctx, name, rubicon.FromCursor("nonsense"))).end(t), rubicon.ErrInvalid)
}

func TestWatchMissesNothingAcrossBrokenConnections(t *testing.T) {
	ctx, name := begin(t)
	links := []*netfault.Proxy{proxyTo(t, endpoints[0]), proxyTo(t, endpoints[1])}
	hold := must(dial(t).Lock(ctx, name))(t)
	events := follow(ctx, dial(t, links[0].Addr(), links[1].Addr()).Watch(ctx, name))
	events.next(t)
	var want []string
	for i := range 30 {
		check(t, hold.Update(ctx, fmt.Sprint(i)))
		want = append(want, fmt.Sprint("updated ", i))
		if i%3 == 0 {
			links[i%2].Disconnect()
		}
	}
	check(t, hold.Unlock(ctx))
	events.want(t, append(want, "released released")...)
}

// etcd 6810
func TestWaitsAndWatchesOutliveAProxyThatClosesIdleConnections(t *testing.T) {
	ctx, name := begin(t)
	lenient, strict := proxyTo(t, endpoints[0]), proxyTo(t, endpoints[1])
	hold := must(dial(t).Lock(ctx, name))(t)
	first := queue(ctx, t, dial(t, strict.Addr()), name)
	second := queue(ctx, t, dial(t, lenient.Addr()), name)
	queue(ctx, t, dial(t), name)
	broken := follow(ctx, dial(t, strict.Addr()).Watch(ctx, name))
	alive := follow(ctx, dial(t, lenient.Addr()).Watch(ctx, name, rubicon.WithProgress()))
	broken.next(t)
	alive.next(t)
	const idle = 10 * time.Second
	lenient.CloseIdle(idle)
	strict.CloseIdle(200 * time.Millisecond) // sooner than any keep-alive
	for began := time.Now(); time.Since(began) < idle; {
		wantEqual(t, "type", alive.next(t).Type, rubicon.ChangeProgress)
	}
	strict.CloseIdle(0)
	check(t, hold.Unlock(ctx))
	check(t, first.get(t).Unlock(ctx))
	second.get(t)
	broken.want(t, "released released", "acquired")
}

// etcd 18089
func TestResumeAroundTheOldestKeptEvent(t *testing.T) {
	// It is not parallel, since filling a history takes the CPU from the shared cluster, which is in this process too.
	ctx, name := t.Context(), "watched"
	cluster := rubicontest.Start(t)
	client := cluster.Client()
	hold := must(client.Lock(ctx, name, rubicon.WithTTL(longTTL)))(t)
	live := follow(ctx, client.Watch(ctx, name))
	cursors := []string{live.next(t).Cursor}
	var events []string

	// Each round is one event on the name, and a twentieth of a history on others.
	var filler []string
	for i := range api.MaxNamesPerRequest - 1 {
		filler = append(filler, fmt.Sprint("filler", i))
	}
	const rounds, cycleBytes = 24, 2 * api.MaxNamesPerRequest * api.MaxValue
	for round := range rounds {
		for range watch.DefaultHistory/20/cycleBytes + 1 {
			bulk := must(client.Lock(ctx, "filler", rubicon.WithNames(filler...), rubicon.WithValue(strings.Repeat("v", api.MaxValue))))(t)
			check(t, bulk.Unlock(ctx))
		}
		check(t, hold.Update(ctx, fmt.Sprint(round)))
		events = append(events, fmt.Sprint("updated ", round))
		live.want(t, events[round])
		cursors = append(cursors, live.cursor)
	}

	resumeEach := func() (resets int) {
		reader := dial(t, cluster.Endpoints()[1])
		for i, cursor := range cursors[:rounds] {
			resuming, stop := context.WithCancel(ctx)
			f := follow(resuming, reader.Watch(resuming, name, rubicon.FromCursor(cursor)))
			if first := f.next(t); first.Type == rubicon.ChangeState {
				wantEqual(t, "reset", first.Reset, true)
				wantEqual(t, "value", first.Locks[0].Holders[0].Value, fmt.Sprint(rounds-1))
				resets++
			} else {
				f.unread = first.Events
				f.want(t, events[i:]...)
			}
			stop()
		}
		return resets
	}
	if resets := resumeEach(); resets == 0 || resets == rounds {
		t.Fatalf("%d of %d resumes were reset, so none was near the oldest event", resets, rounds)
	}
	cluster.Restart(1)
	resumeEach()
}
