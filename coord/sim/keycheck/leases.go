package keycheck

import (
	"fmt"
	"maps"
	"math"
	"slices"
	"time"

	"rubicon/coord/api"
)

const never = time.Duration(math.MaxInt64)

// lifetime is what the clients were told about one lease.
type lifetime struct {
	promised time.Duration // it lasts until then, unless it is revoked
	revoked  time.Duration // when the first revocation was sent
	alive    time.Duration // when the last call that found it alive was sent
	gone     time.Duration // when it was first reported gone
	values   map[string]bool
}

func (l *lifetime) mayEnd() time.Duration { return min(l.promised, l.revoked) }

// holds lists the keys that hang on the lease.
func (l *lifetime) holds(k keys) []api.KeyEntry {
	return slices.DeleteFunc(k.under(""), func(e api.KeyEntry) bool { return !l.values[e.Value] })
}

func (c *Call) reportsGone() bool {
	return c.Lease != "" && (c.Code == api.CodeLeaseGone || c.Kind == Revoke && c.Code == "")
}

func (h *History) lifetimes() map[string]*lifetime {
	leases := map[string]*lifetime{}
	for _, c := range h.Calls {
		if c.Lease == "" {
			continue
		}
		if leases[c.Lease] == nil {
			leases[c.Lease] = &lifetime{revoked: never, gone: never, values: map[string]bool{}}
		}
		l := leases[c.Lease]
		for _, op := range c.Request.Then {
			l.values[*op.Put.Value] = true
		}
		if c.Kind == Revoke {
			l.revoked = min(l.revoked, c.Start)
		}
		switch {
		case c.reportsGone():
			l.gone = min(l.gone, c.End)
		case c.Code != "":
		case c.Kind == Grant || c.Kind == Renew:
			l.promised = max(l.promised, c.Start+time.Duration(float64(c.TTL)/(1+h.Drift)))
			fallthrough
		case c.Kind != Show: // which reports a lease that has ended until its keys are gone
			l.alive = max(l.alive, c.Start)
		}
	}
	return leases
}

func (h *History) checkLeases() error {
	leases := h.lifetimes()
	for _, id := range slices.Sorted(maps.Keys(leases)) {
		switch l := leases[id]; {
		case l.alive > l.gone:
			return fmt.Errorf("lease %s came back: gone at %v, alive after %v", id, l.gone, l.alive)
		case l.gone < l.mayEnd():
			return fmt.Errorf("lease %s ended early: gone at %v, promised until %v", id, l.gone, l.promised)
		}
	}
	return nil
}
