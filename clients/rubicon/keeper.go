package rubicon

import (
	"context"
	"errors"
	"slices"
	"time"

	"rubicon/coord/api"
)

// keeper renews one lease, and ends the holds on it when that fails. Its methods need the client's mutex.
type keeper struct {
	client *Client
	id     string
	ttl    time.Duration
	single bool // it serves one hold, and stops with it

	lifetime
	renewed  instant // when the last renewal that succeeded was sent
	renewals []*call // those under way, oldest first
	timer    *time.Timer
	holds    *Hold // the head of a list

	// proof is not nil until a renewal has shown what is left of the lease, or the keeper has ended. It is closed then.
	proof       chan struct{}
	lateAnswers int
	lastLate    time.Time
}

// proofAttempts bounds the renewals that are under way, or have come too late, before the first one succeeds.
const proofAttempts = 3

// renewAfter is the age at which a lease is renewed. It leaves time to move to another node, more than once.
func renewAfter(ttl time.Duration) time.Duration { return ttl / 3 }

// trustFor is the age up to which a lease is sure to last: its TTL, less 1% for a node's faster clock, and less some
// time for a timer to fire and its goroutines to run.
func trustFor(ttl time.Duration) time.Duration {
	return ttl - ttl/100 - min(ttl/10, 250*time.Millisecond)
}

// keep starts to renew a lease.
func (c *Client) keep(id string, ttl time.Duration, renewed instant, proof chan struct{}) *keeper {
	k := &keeper{client: c, id: id, ttl: ttl, renewed: renewed, proof: proof}
	if c.open.Err() != nil {
		k.end(ErrClosed)
		return k
	}
	c.keepers[k] = struct{}{}
	if c.session == nil {
		c.seek()
	}
	k.tend()
	return k
}

func (k *keeper) sureUntil() time.Time {
	now := k.client.now()
	return now.steady.Add(trustFor(k.ttl) - now.since(k.renewed))
}

// checkClock ends the lease if it is too old to be trusted, and returns its age.
func (k *keeper) checkClock() time.Duration {
	age := k.client.now().since(k.renewed)
	if age >= trustFor(k.ttl) && k.proof == nil {
		k.lose(ReasonUnrenewed)
	}
	return age
}

// tend does what is due, and sets the timer for what comes next. Renewals overlap, so that slow ones still come often.
func (k *keeper) tend() {
	age := k.checkClock()
	if k.cause != nil {
		return
	}
	sinceLast, left := age, trustFor(k.ttl)-age
	if k.proof != nil {
		left = k.ttl
	}
	if n := len(k.renewals); n > 0 {
		sinceLast = min(age, k.client.now().since(k.renewals[n-1].began))
	}
	if sinceLast < renewAfter(k.ttl) {
		k.tendIn(min(renewAfter(k.ttl)-sinceLast, left))
		return
	}
	if k.tendIn(min(renewAfter(k.ttl), left)); k.proof != nil && len(k.renewals) >= proofAttempts {
		return
	}
	renewal := renewLeaseCall(k.id)
	renewal.then, renewal.ttl = k.noteRenewal, k.ttl
	k.renewals = append(k.renewals, renewal)
	k.client.start(renewal)
}

func (k *keeper) tendIn(pause time.Duration) {
	if k.timer != nil {
		k.timer.Reset(pause)
		return
	}
	k.timer = time.AfterFunc(pause, func() {
		k.client.mu.Lock()
		defer k.client.mu.Unlock()
		k.tend()
	})
}

func (k *keeper) noteRenewal(renewal *call) {
	k.renewals = slices.DeleteFunc(k.renewals, func(other *call) bool { return other == renewal })
	switch {
	case k.cause != nil:
	case renewal.err == nil:
		if renewal.began.steady.After(k.renewed.steady) {
			k.renewed = renewal.began
		}
		if k.proof != nil {
			k.weighProof()
		}
		k.tend()
	case k.proof != nil:
		k.end(renewal.err)
	case errors.Is(renewal.err, ErrLeaseGone):
		k.lose("")
	default:
		k.tendIn(min(k.ttl/20, time.Second, time.Until(k.sureUntil())))
	}
}

func (k *keeper) weighProof() {
	if k.client.now().since(k.renewed) < trustFor(k.ttl) {
		k.endProof()
		return
	}
	if k.renewed.steady.Before(k.lastLate) { // one stall makes all that are under way late
		return
	}
	k.lastLate = time.Now()
	if k.lateAnswers++; k.lateAnswers == proofAttempts {
		k.end(api.Errorf(api.CodeLeaseGone, "the cluster takes longer to renew a lease than its TTL of %v; use a longer one", k.ttl))
	}
}

func (k *keeper) endProof() {
	if k.proof != nil {
		close(k.proof)
		k.proof = nil
	}
}

func (k *keeper) lose(reason Reason) {
	if k.cause == nil {
		k.end(&LostError{Lease: k.id, Reason: reason})
	}
}

// end stops the renewals and ends every hold on the lease.
func (k *keeper) end(cause error) {
	if k.cause != nil {
		return
	}
	k.lifetime.end(cause, k)
	k.endProof()
	delete(k.client.keepers, k)
	if k.timer != nil {
		k.timer.Stop()
	}
	for _, renewal := range slices.Clone(k.renewals) {
		k.client.abandon(renewal, cause)
	}
	for k.holds != nil {
		if lost, ok := errors.AsType[*LostError](cause); ok {
			k.holds.lose(k.holds.name, lost.Reason)
		} else {
			k.holds.end(cause)
		}
	}
}

func (k *keeper) attach(h *Hold) {
	if h.next = k.holds; h.next != nil {
		h.next.previous = h
	}
	k.holds = h
}

func (k *keeper) detach(h *Hold) {
	if h.previous != nil {
		h.previous.next = h.next
	} else {
		k.holds = h.next
	}
	if h.next != nil {
		h.next.previous = h.previous
	}
	h.previous, h.next = nil, nil
}

// isFresh reports whether a lease can be trusted without a renewal. Counting from the send is sound however long the
// answer took, so a short wait for a hot lock costs no extra round trip.
func (c *Client) isFresh(ttl time.Duration, sent instant) bool {
	return c.now().since(sent) < renewAfter(ttl)
}

// keepProven starts to renew a lease, and returns once it can be trusted. The next renewal does not wait for that, or
// on slow disks it would come too late. It is called without the mutex.
func (c *Client) keepProven(ctx context.Context, id string, ttl time.Duration, sent instant) (*keeper, error) {
	c.mu.Lock()
	defer c.mu.Unlock()
	if c.isFresh(ttl, sent) {
		k := c.keep(id, ttl, sent, nil)
		return k, k.cause
	}
	proof := make(chan struct{})
	k := c.keep(id, ttl, sent, proof)
	c.mu.Unlock()
	select {
	case <-proof:
	case <-ctx.Done():
	}
	if c.mu.Lock(); k.proof != nil {
		k.end(ctx.Err())
	}
	return k, k.cause
}
