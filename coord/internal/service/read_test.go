package service

import (
	"context"
	"errors"
	"fmt"
	"io"
	"strings"
	"testing"
	"time"

	"rubicon/coord/api"
	"rubicon/coord/internal/locking"
	"rubicon/watch"
)

func TestOnlyAStaleReadMayLag(t *testing.T) {
	c, a, b, _ := newCluster(t)
	b.behind = true
	hold := a.acquire("x", ownedBy("me")).ok()
	c.run(time.Second)
	fresh := call(b, b.Show, nobody, api.ShowRequest{Name: "x"})
	want(t, "stale holders", len(call(b, b.Show, nobody, api.ShowRequest{Name: "x", Stale: true}).ok().Holders), 0)
	fresh.open()
	b.behind = false
	want(t, "token", fresh.ok().Holders[0].Token, hold.Token)

	shown := a.show("x").Holders[0]
	wantBetween(t, "age", time.Duration(shown.Age), time.Second, time.Second+10*roundTrip)
	want(t, "age and time left", time.Duration(shown.Age+shown.ExpiresIn), ttl)

	b.cut()
	want(t, "stale locks", len(call(b, b.List, nobody, api.ListRequest{Stale: true}).ok().Locks), 1)
	call(b, b.ShowLease, nobody, api.LeaseRequest{Lease: hold.Lease, Stale: true}).ok()
	call(b, b.List, nobody, api.ListRequest{}).fails(api.CodeUnavailable)
}

func TestListingComesInPages(t *testing.T) {
	_, a, b, _ := newCluster(t)
	a.acquire("p p/1 p/2 p/3 p/4 p/5 p/6 q").ok()
	var pages []string
	for req := (api.ListRequest{Prefix: "p/", Limit: 2}); len(pages) == 0 || req.After != ""; {
		page := call(b, b.List, nobody, req).ok()
		pages, req.After = append(pages, namesOf(page.Locks)), page.Next
		a.force(page.Locks[1].Name, api.Retry{}).ok() // the place need not exist any more
	}
	want(t, "pages", strings.Join(pages, "|"), "p/1 p/2|p/3 p/4|p/5 p/6")
}

func namesOf(locks []api.Lock) string {
	var names []string
	for _, l := range locks {
		names = append(names, l.Name)
	}
	return strings.Join(names, " ")
}

func (n *node) watch(req api.WatchRequest) *answer[*Watcher] { return call(n, n.Watch, nobody, req) }

func poll(w *Watcher) (api.WatchMessage, error) {
	ended, end := context.WithCancel(context.Background())
	end()
	return w.Next(ended)
}

// next returns a message that is ready.
func next(t tester, w *Watcher, kind api.WatchType) api.WatchMessage {
	t.Helper()
	m, err := poll(w)
	if err != nil || m.Type != kind {
		t.Fatalf("got %+v and the error %v, want a message of type %s", m, err, kind)
	}
	return m
}

func eventsOf(m api.WatchMessage) (text string) {
	for _, e := range m.Events {
		text += strings.TrimSpace(fmt.Sprint(e.Owner, " ", e.Kind, " ", e.Reason)) + "; "
	}
	return text
}

func TestWatchGivesTheStateAndThenEveryEventOfItsName(t *testing.T) {
	c, a, b, _ := newCluster(t)
	hold := a.acquire("x x/other", ownedBy("1")).ok()
	w := b.watch(api.WatchRequest{Name: "x"}).ok()
	a.update(hold, "v", api.Retry{}).ok()
	a.acquire("x", ownedBy("2"), waitFor(time.Second)).fails(api.CodeBusy)
	third := a.queue("x", ownedBy("3"))
	a.release(hold)
	a.revoke(third.ok().Lease).ok()
	a.acquire("x", ownedBy("4")).ok()
	a.force("x", api.Retry{}).ok()
	a.acquire("x", ownedBy("5")).ok()
	c.run(2 * ttl)

	state := next(t, w, api.WatchState)
	want(t, "state", namesOf(state.Locks), "x")
	want(t, "the value at the start", state.Locks[0].Holders[0].Value, "")
	want(t, "events", eventsOf(next(t, w, api.WatchEvents)), "1 updated; 2 queued; 2 cancelled timeout; 3 queued; 1 released released; "+
		"3 acquired; 3 released revoked; 4 acquired; 4 released forced; 5 acquired; 5 released expired; ")
	w.Close()
	_, err := poll(w)
	want(t, "the end", errors.Is(err, io.EOF), true)
	want(t, "watchers", b.Stats().Watchers, 0)
}

func TestLargeStateComesInPartsAndOnlyTheLastHasACursor(t *testing.T) {
	_, a, _, _ := newCluster(t)
	lease := a.grantLease(nobody, ttl)
	a.fill(lease, locking.MaxPartLocks+1).ok()
	w, bare := a.watch(api.WatchRequest{Prefix: "n"}).ok(), a.watch(api.WatchRequest{SkipState: true}).ok()
	first := next(t, w, api.WatchState)
	a.revoke(lease).ok()
	last := next(t, w, api.WatchState)
	want(t, "parts", fmt.Sprint(len(first.Locks), first.More, first.Cursor != "", len(last.Locks), last.More, last.Cursor != ""), "1000 true false 1 false true")
	want(t, "events", len(next(t, w, api.WatchEvents).Events), locking.MaxPartLocks+1)
	want(t, "locks in a skipped state", len(next(t, bare, api.WatchState).Locks), 0)
}

// etcd 20221 and 7593
func TestWatchMovesFromACutNodeToOneThatLags(t *testing.T) {
	_, a, b, d := newCluster(t)
	w := b.watch(api.WatchRequest{}).ok()
	next(t, w, api.WatchState)
	d.behind = true
	hold := a.acquire("x", ownedBy("1")).ok()
	next(t, w, api.WatchEvents)
	a.update(hold, "unread", api.Retry{}).ok()
	b.cut()
	end := next(t, w, api.WatchError)
	want(t, "code", end.Code, api.CodeUnavailable)
	a.release(hold).ok()

	resume := api.WatchRequest{Cursor: end.Cursor}
	b.watch(resume).fails(api.CodeUnavailable)
	b.watch(api.WatchRequest{}).fails(api.CodeUnavailable)
	d.watch(resume).fails(api.CodeUnavailable) // it lags for too long
	moved := d.watch(resume)
	moved.open()
	d.behind = false
	want(t, "events", eventsOf(next(t, moved.ok(), api.WatchEvents)), "1 updated; 1 released released; ")
	a.watch(api.WatchRequest{Cursor: end.Cursor[1:]}).fails(api.CodeInvalid)
}

// etcd 18089
func TestWatchThatMissedEventsIsReset(t *testing.T) {
	_, a, b, _ := newCluster(t)
	w := b.watch(api.WatchRequest{}).ok()
	next(t, w, api.WatchState)
	b.behind = true
	a.acquire("x").ok()
	b.installFrom(a)
	state := next(t, b.watch(api.WatchRequest{Cursor: next(t, w, api.WatchError).Cursor}).ok(), api.WatchState)
	want(t, "reset", state.Reset, true)
	want(t, "state", namesOf(state.Locks), "x")
}

// etcd 17529
func TestWatcherThatStopsReadingIsCutOffWithACursor(t *testing.T) {
	_, a, _, _ := newCluster(t, Config{History: watch.Limits{History: 1, Backlog: 1}})
	w := a.watch(api.WatchRequest{}).ok()
	cursor := next(t, w, api.WatchState).Cursor
	hold := a.acquire("x").ok()
	for range 100 {
		a.update(hold, strings.Repeat("v", api.MaxValue), api.Retry{}).ok()
	}
	end := next(t, w, api.WatchError)
	want(t, "code", end.Code, api.CodeTooMany)
	want(t, "cursor", end.Cursor, cursor)
}

func TestWatchersPerNodeAreLimited(t *testing.T) {
	_, a, b, d := newCluster(t)
	b.frozen, d.frozen = true, true
	first := a.watch(api.WatchRequest{Name: "x"})
	for range api.MaxWatchers - 1 {
		a.Watch(nobody, api.WatchRequest{Name: "x"}, func(*Watcher, *api.Error) {})
	}
	a.watch(api.WatchRequest{}).fails(api.CodeTooMany)
	first.ok().Close()
	a.watch(api.WatchRequest{}).ok()
}

func TestSizesForetellTheAnswers(t *testing.T) {
	_, a, _, _ := newCluster(t)
	hold := a.acquire("x y z").ok()
	want(t, "claims", a.LockSize("x"), len(a.show("x").Holders))
	want(t, "names", a.LeaseSize(hold.Lease), 3)
	want(t, "of what is not there", a.LockSize("free")+a.LeaseSize("none"), 0)
}

func TestPingFailsOnSuspicionWhileTheNodeStillServes(t *testing.T) {
	_, a, _, _ := newCluster(t)
	want(t, "answer with a majority", a.Ping(), nil)
	a.view.Outnumbered = true
	if err := a.Ping(); err == nil || err.Code != api.CodeUnavailable {
		t.Errorf("a node that is outnumbered answers a ping with %v", err)
	}
	a.acquire("x").ok()
	a.view.Outnumbered = false
	want(t, "answer afterwards", a.Ping(), nil)
}
