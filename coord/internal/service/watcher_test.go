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
