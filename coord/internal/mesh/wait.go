package mesh

import (
	"context"
	"time"
)

// signal wakes one goroutine. Raising it again before that has looked changes nothing.
type signal chan struct{}

func newSignal() signal { return make(signal, 1) }

func (s signal) raise() {
	select {
	case s <- struct{}{}:
	default:
	}
}

// wait reports whether the signal came before the timeout, which may be nil, and before ctx ended.
func (s signal) wait(ctx context.Context, timeout <-chan time.Time) bool {
	select {
	case <-s:
		return true
	case <-timeout:
	case <-ctx.Done():
	}
	return false
}

func sleep(ctx context.Context, d time.Duration) { signal(nil).wait(ctx, time.After(d)) }
