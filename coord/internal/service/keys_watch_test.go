package service

import (
	"context"
	"strconv"
	"strings"
	"sync"
	"testing"
	"testing/synctest"
	"time"

	"rubicon/coord/api"
	"rubicon/coord/internal/keys"
	"rubicon/coord/internal/keys/mvcc"
)

func TestAWatchOnKeysStartsFromAStateOrARevision(t *testing.T) {
	_, a, b, _ := newKeyCluster(t, Config{})
	a.put("p/a", "1").ok()
	a.put("q", "1").ok()
	w := b.watchKeys(api.WatchKeysRequest{Prefix: "p/", Previous: true})
	want(t, "the state", heard(w), "state@3 p/a")
	a.put("p/a", "2").ok()
	want(t, "the previous value", ready(w)[0].Events[0].Previous.Value, "1")
	want(t, "all history", heard(b.watchKeys(api.WatchKeysRequest{Key: "q", After: new(int64(0))})), "events@4 put:q")
	want(t, "the future", heard(b.watchKeys(api.WatchKeysRequest{Key: "q", After: new(int64(9))})), "state@4 reset q")
	a.compact(4)
	want(t, "too old", heard(b.watchKeys(api.WatchKeysRequest{Key: "q", After: new(int64(2))})), "state@4 reset q")
	stream := begin(b, func(done func(*keys.Stream, *api.Error)) {
		b.Follow(api.DefaultSpace, mvcc.Prefix(""), new(int64(2)), done)
	}).ok()
	_, _, err := stream.Poll()
	want[error](t, "a stream that is too old", err, keys.CompactedError{Revision: 4})
}

func TestAWatchOnKeysWaitsForANodeThatLags(t *testing.T) {
	_, a, b, _ := newKeyCluster(t, Config{})
	b.behind = true
	opening := call(b, b.WatchKeys, nobody, api.WatchKeysRequest{After: new(a.put("a", "").ok().Revision)})
	opening.open()
	a.put("b", "").ok()
	b.behind = false
	want(t, "the events", heard(opening.ok()), "events@3 put:b")
}

func TestAWatchOnKeysOutlastsSnapshotsAndEndsWithTheMajority(t *testing.T) {
	_, a, b, _ := newKeyCluster(t, Config{})
	w := b.watchKeys(api.WatchKeysRequest{})
	want(t, "the state", heard(w), "state@1")
	b.behind = true
	a.put("a", "").ok()
	b.installFrom(a)
	want(t, "after a snapshot", heard(w), "events@2 put:a")
	b.behind = true
	a.del("a").ok()
	a.compact(a.put("b", "").ok().Revision)
	b.installFrom(a)
	want(t, "after one that lacks events", heard(w), "state@4 reset b")
	b.cut()
	want(t, "when cut off", heard(w), "error@4 unavailable")
	w.Close()
	want(t, "watchers", b.Stats().KeyWatchers, 0)
}

func TestACompactionBreaksOnlyWatchesThatHaveStoppedReading(t *testing.T) {
	c, a, _, _ := newKeyCluster(t, Config{})
	quick, stalled, other := a.watchKeys(api.WatchKeysRequest{Key: "a"}), a.watchKeys(api.WatchKeysRequest{Key: "a"}), a.watchKeys(api.WatchKeysRequest{Key: "z"})
	for _, w := range []*keys.Watcher{quick, stalled, other} {
		ready(w)
	}
	a.put("a", "").ok()
	a.compact(a.put("b", "").ok().Revision)
	want(t, "one that keeps up", heard(quick), "events@3 put:a")
	c.run(10 * time.Second)
	want(t, "one that does not", heard(stalled), "state@3 reset a")
	want(t, "one that has missed nothing", heard(other), "")
}

func TestALargeStateComesInPartsAndALargeRevisionWhole(t *testing.T) {
	c, a, _, _ := newKeyCluster(t, Config{})
	for i := range 5000 {
		a.put(strconv.Itoa(i), strings.Repeat("v", 100))
	}
	a.put("last", "").ok()
	w, stalled := a.watchKeys(api.WatchKeysRequest{}), a.watchKeys(api.WatchKeysRequest{})
	parts, count := ready(w), 0
	for i, part := range parts {
		count += len(part.Keys)
		want(t, "more", part.More, i < len(parts)-1)
	}
	want(t, "keys and parts", [2]int{count, len(parts)}, [2]int{5001, 6})
	_, _ = stalled.Next(t.Context())
	a.compact(call(a, a.DeleteKeys, nobody, api.DeleteKeysRequest{All: true}).ok().Revision)
	want(t, "events in the first message", len(ready(w)[0].Events), 5001)
	c.run(10 * time.Second)
	want(t, "a state that was left halfway", heard(stalled), "error@0 too_many")
}

func TestAPutWakesOnlyItsOwnWatchersAndQuietOnesReportProgress(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		const watchers = 200
		_, a, _, _ := newKeyCluster(t, Config{})
		ctx, stop := context.WithCancel(t.Context())
		var group sync.WaitGroup
		wakes, events := make([]int, watchers), make([]int, watchers)
		for i := range watchers {
			span := []mvcc.Span{{Key: strconv.Itoa(i) + "/k"}, mvcc.Prefix(strconv.Itoa(i) + "/"), {Key: strconv.Itoa(i) + "/a", End: strconv.Itoa(i) + "/z"}}[i%3]
			s := begin(a, func(done func(*keys.Stream, *api.Error)) { a.Follow(api.DefaultSpace, span, nil, done) }).ok()
			group.Go(func() {
				for err := error(nil); err == nil; {
					got, _, _ := s.Poll()
					if events[i] += len(got); len(got) == 0 {
						_, err = keys.Wait[int](ctx, s, nil)
						wakes[i]++
					}
				}
			})
		}
		quiet := a.watchKeys(api.WatchKeysRequest{Key: "quiet", After: new(int64(1))})
		for i := range watchers {
			synctest.Wait()
			a.put(strconv.Itoa(i)+"/k", "").ok()
		}
		synctest.Wait()
		stop()
		group.Wait()
		for i := range watchers {
			want(t, "events, and wakes with the last", [2]int{events[i], wakes[i]}, [2]int{1, 2})
		}
		m, _ := quiet.Next(t.Context())
		want(t, "the type", m.Type, api.WatchProgress)
		want(t, "the revision", m.Revision, 1+watchers)
	})
}
