package service

import (
	"testing"
	"testing/synctest"
	"time"

	"rubicon/coord/api"
)

func TestQuietWatchReportsProgress(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		_, a, _, _ := newCluster(t)
		w := a.watch(api.WatchRequest{Name: "x"}).ok()
		cursor := next(t, w, api.WatchState).Cursor
		a.acquire("other").ok()
		start := time.Now()
		m, err := w.Next(t.Context())
		if err != nil || m.Type != api.WatchProgress || m.Cursor == cursor {
			t.Fatalf("got %+v and the error %v, want progress with a later cursor", m, err)
		}
		wantBetween(t, "the silence", time.Since(start), time.Second, 5*time.Second)
	})
}

// A client that may not see the events must hear something all the same.
func TestEventsDoNotPutProgressOff(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		_, a, _, _ := newCluster(t)
		w := a.watch(api.WatchRequest{Name: "x"}).ok()
		next(t, w, api.WatchState)
		wait := func(want api.WatchType) {
			t.Helper()
			if m, err := w.Next(t.Context()); err != nil || m.Type != want {
				t.Fatalf("got %+v and the error %v, want %s", m, err, want)
			}
		}
		wait(api.WatchProgress)
		start := time.Now()
		time.Sleep(2 * time.Second)
		a.acquire("x").ok()
		wait(api.WatchEvents)
		wait(api.WatchProgress)
		wantBetween(t, "the time between two", time.Since(start), time.Second, 5*time.Second)
	})
}
