package rubicon

import (
	"context"
	"math/rand/v2"
	"time"
)

// instant is a moment on both clocks. The monotonic one may stand still while the machine is suspended, and the wall
// clock may be set back, so a lease is as old as the faster of them says.
type instant struct {
	steady time.Time
	wall   int64 // Unix nanoseconds
}

func systemTime() instant {
	now := time.Now()
	return instant{steady: now, wall: now.UnixNano()}
}

// since returns the most time that can have passed.
func (i instant) since(earlier instant) time.Duration {
	return max(i.steady.Sub(earlier.steady), time.Duration(i.wall-earlier.wall))
}

// backoff returns how long to pause after so many failures in a row.
func backoff(failures int) time.Duration {
	const first, longest = 10 * time.Millisecond, 500 * time.Millisecond
	if failures <= 0 {
		return 0
	}
	pause := min(first<<min(failures-1, 8), longest)
	return pause/2 + rand.N(pause/2)
}

// sleep pauses, and reports whether ctx is still alive.
func sleep(ctx context.Context, pause time.Duration) bool {
	if pause > 0 {
		timer := time.NewTimer(pause)
		defer timer.Stop()
		select {
		case <-timer.C:
		case <-ctx.Done():
		}
	}
	return ctx.Err() == nil
}
