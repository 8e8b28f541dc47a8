package rubicon

import (
	"context"
	"errors"
	"time"

	"rubicon/coord/api"
)

// A PresenceOption shapes [Space.Register] or [Space.Barrier]. Each ignores those that do not concern it.
type PresenceOption func(*presence)

type presence struct {
	ttl    time.Duration
	wait   time.Duration
	notify func(error)
}

// PresenceTTL sets how long a caller that has died is still registered, or still counts at a barrier: 10s by default.
func PresenceTTL(ttl time.Duration) PresenceOption {
	return func(p *presence) { p.ttl = ttl }
}

// OnLapse calls notify with the cause when a registration is in doubt or cannot be made again, and with nil when it is back.
func OnLapse(notify func(error)) PresenceOption {
	return func(p *presence) { p.notify = notify }
}

// BarrierWait gives up at a barrier with [ErrBusy] after that long. With zero, only the last to come passes.
func BarrierWait(wait time.Duration) PresenceOption {
	return func(p *presence) { p.wait = max(wait, 0) }
}

func newPresence(options []PresenceOption) presence {
	p := presence{ttl: api.DefaultTTL, wait: forever, notify: func(error) {}}
	for _, option := range options {
		option(&p)
	}
	return p
}

// Registration is a key that exists while its process is alive. It is safe for concurrent use.
type Registration struct {
	space      *Space
	key, value string
	presence

	stop  context.CancelFunc
	ended chan struct{}
	lease *Lease // the latest; it belongs to maintain until ended is closed
}

// Register puts a key on a lease of its own, and keeps it there until [Registration.Close]: ctx bounds only the first
// put. If the process dies, the key goes within the TTL. If it is deleted, or the lease is lost in an outage, it is put
// back. Of two that register one key, the later has it, and the earlier again when that has gone.
func (s *Space) Register(ctx context.Context, key, value string, options ...PresenceOption) (*Registration, error) {
	r := &Registration{space: s, key: key, value: value, presence: newPresence(options), ended: make(chan struct{})}
	revision, err := r.put(ctx)
	if err != nil {
		if r.lease != nil {
			leaving, cancel := context.WithTimeout(context.WithoutCancel(ctx), withdrawalWait)
			defer cancel()
			_ = r.lease.Revoke(leaving) // or it runs out
		}
		return nil, err
	}
	life, stop := s.client.bind(context.WithoutCancel(ctx))
	r.stop = stop
	go r.maintain(life, revision)
	return r, nil
}

// put writes the key, on a new lease if the last is lost.
func (r *Registration) put(ctx context.Context, options ...WriteOption) (revision int64, err error) {
	if r.lease == nil || r.lease.Context().Err() != nil {
		lease, err := r.space.client.NewLease(ctx, r.ttl)
		if err != nil {
			return 0, err
		}
		r.lease = lease
	}
	return r.space.Put(ctx, r.key, r.value, append(options, OnLease(r.lease.ID()))...)
}

func (r *Registration) maintain(ctx context.Context, revision int64) {
	defer close(r.ended)
	for {
		err := r.guard(ctx, revision)
		var told api.Code
		for failures := 1; err != nil; failures++ {
			if r.space.client.interruption(ctx) != nil {
				return
			}
			if code := codeOf(err); code != told {
				told = code
				r.notify(err)
			}
			sleep(ctx, backoff(failures))
			revision, err = r.put(ctx)
		}
		r.notify(nil)
	}
}

// guard puts the key back whenever it is deleted, and returns why it can no longer.
func (r *Registration) guard(ctx context.Context, revision int64) error {
	lease := r.lease
	leased, cancel := context.WithCancel(ctx)
	defer cancel()
	defer context.AfterFunc(lease.Context(), cancel)()
	entries := map[string]Entry{r.key: {}}
	for change, err := range r.space.Watch(leased, r.key, AfterRevision(revision), patiently) {
		if err != nil {
			break
		}
		if change.apply(entries); len(entries) > 0 {
			continue
		}
		_, err = r.space.Put(leased, r.key, r.value, OnLease(lease.ID()), If(Absent(r.key)))
		if errors.Is(err, ErrLeaseGone) {
			_ = lease.Revoke(leased) // so that the next put takes a new one
		}
		if err != nil && !errors.Is(err, ErrConditionFailed) && (leased.Err() == nil || errors.Is(err, ErrLeaseGone)) {
			return err
		}
	}
	<-leased.Done() // without the right to watch, the lease is all there is to go by
	if err := ctx.Err(); err != nil {
		return err
	}
	return context.Cause(lease.Context())
}

// Close removes the key, unless another has taken it over. If that fails, it goes when its lease runs out.
func (r *Registration) Close(ctx context.Context) error {
	r.stop()
	<-r.ended
	return r.lease.Revoke(ctx)
}
