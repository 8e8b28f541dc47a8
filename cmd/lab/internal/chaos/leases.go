package chaos

import (
	"errors"
	"fmt"
	"maps"
	"math"
	"slices"
	"time"

	"rubicon/coord/api"
)

const forever = time.Duration(math.MaxInt64)

// lifetime is what the clients were told about one lease.
type lifetime struct {
	promised     time.Duration // it lasts until then, unless it is revoked
	lastAlive    time.Duration // when the last call that found it alive was sent
	revoked      time.Duration // when the first revocation was sent
	reportedGone time.Duration
}

func (l *lifetime) mayEnd() time.Duration { return min(l.promised, l.revoked) }

func lifetimes(calls []*call) map[string]*lifetime {
	leases := map[string]*lifetime{}
	for _, c := range calls {
		if c.Lease == "" {
			continue
		}
		l := leases[c.Lease]
		if l == nil {
			l = &lifetime{revoked: forever, reportedGone: forever}
			leases[c.Lease] = l
		}
		if c.Kind == kindAcquire && c.Lease == c.Owner {
			l.promised = max(l.promised, c.Start+c.TTL)
		}
		if c.Kind == kindRevoke {
			l.revoked = min(l.revoked, c.Start)
		}
		switch {
		case c.Code == api.CodeLeaseGone, c.Kind == kindRevoke && c.ok():
			l.reportedGone = min(l.reportedGone, c.End)
		case c.ok() && slices.Contains([]kind{kindAcquire, kindRenew, kindGrantLease, kindRenewLease}, c.Kind):
			l.promised, l.lastAlive = max(l.promised, c.Sent+c.TTL), max(l.lastAlive, c.Sent)
		case c.ok() && c.Kind == kindShowLease:
			l.lastAlive = max(l.lastAlive, c.Sent)
		}
	}
	return leases
}

// checkLeases finds leases that were reported gone too early, or that came back.
func checkLeases(calls []*call) error {
	var problems []error
	leases := lifetimes(calls)
	for _, id := range slices.Sorted(maps.Keys(leases)) {
		switch l := leases[id]; {
		case l.lastAlive > l.reportedGone:
			problems = append(problems, fmt.Errorf("lease %s came back: gone at %v, alive after %v", id, l.reportedGone, l.lastAlive))
		case l.reportedGone < l.mayEnd():
			problems = append(problems, fmt.Errorf("lease %s ended early: gone at %v, promised until %v", id, l.reportedGone, l.promised))
		}
	}
	return errors.Join(problems...)
}
