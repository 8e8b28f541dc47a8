package rubicon

import (
	"context"
	"time"
)

// lifetime is the end of a hold or a lease. It is guarded by the client's mutex.
type lifetime struct {
	cause   error         // why it ended; nil while it lasts
	until   time.Time     // when it was last sure, once it has ended
	context *leaseContext // made on demand, since most holds among a million never need one
}

func (l *lifetime) end(cause error, k *keeper) {
	l.cause, l.until = cause, k.sureUntil()
	if now := time.Now(); now.Before(l.until) {
		l.until = now
	}
	if l.context != nil {
		l.context.cancel(cause)
	}
}

// asContext locks the mutex, as does heldUntil.
func (l *lifetime) asContext(k *keeper) context.Context {
	k.client.mu.Lock()
	defer k.client.mu.Unlock()
	k.checkClock()
	if l.context == nil {
		ctx, cancel := context.WithCancelCause(context.Background())
		l.context = &leaseContext{Context: ctx, cancel: cancel, keeper: k}
		if l.cause != nil {
			cancel(l.cause)
		}
	}
	return l.context
}

func (l *lifetime) heldUntil(k *keeper) time.Time {
	k.client.mu.Lock()
	defer k.client.mu.Unlock()
	if l.cause != nil {
		return l.until
	}
	return k.sureUntil()
}

// leaseContext looks at the clock when it is asked, because a process that wakes from a pause may ask before its
// timers have fired.
type leaseContext struct {
	context.Context
	cancel context.CancelCauseFunc
	keeper *keeper
}

func (l *leaseContext) Err() error {
	if l.Context.Err() == nil {
		l.keeper.client.mu.Lock()
		l.keeper.checkClock()
		l.keeper.client.mu.Unlock()
	}
	return l.Context.Err()
}
