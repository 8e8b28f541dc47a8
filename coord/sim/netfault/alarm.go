package netfault

import (
	"context"
	"os"
	"time"
)

// alarm times the parcels of one goroutine.
type alarm struct {
	timer *os.File // a timer of the system's, where there is one; made at first use
}

// next takes a parcel from the queue and returns it when it is due, or reports false once ctx has ended.
func (a *alarm) next(ctx context.Context, queue <-chan parcel) (parcel, bool) {
	select {
	case next := <-queue:
		if wait := time.Until(next.due); wait > 0 && !a.sleepPrecisely(ctx, wait) {
			select {
			case <-time.After(time.Until(next.due)):
			case <-ctx.Done():
			}
		}
		return next, ctx.Err() == nil
	case <-ctx.Done():
		return parcel{}, false
	}
}

func (a *alarm) close() {
	if a.timer != nil {
		_ = a.timer.Close()
	}
}
