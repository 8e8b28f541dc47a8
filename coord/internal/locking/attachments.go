package locking

import (
	"slices"

	"rubicon/coord/api"
	"rubicon/coord/internal/leasing"
	"rubicon/coord/internal/leasing/leaseops"
	"rubicon/coord/internal/locking/lockops"
	"rubicon/coord/internal/machine"
	"rubicon/locks"
)

// attachments is the leasing.Resource of claims.
type attachments struct{ *base }

func (s attachments) Left(a *leasing.Account) int { return s.ledger.onLease[a].claims }

func (s attachments) Evict(a *leasing.Account) (machine.Op, int) {
	claims := s.list(a)
	return &lockops.Evict{Attachments: claims, Reason: locks.Reason(a.Ended)}, 1 + len(claims.List)
}

func (s attachments) Describe(a *leasing.Account, answer *api.Lease) {
	names := []string{}
	for r := s.ledger.onLease[a].first; r != nil; r = r.next {
		names = append(names, r.names...)
	}
	slices.Sort(names)
	answer.Locks = slices.Compact(names)
}

// list returns as many of a lease's claims as one operation should carry.
func (s attachments) list(a *leasing.Account) leaseops.Attachments {
	const maxClaims, maxBytes = 1024, 64 << 10
	var list []leaseops.Attachment
	for r, size := s.ledger.onLease[a].first, 0; r != nil && len(list) < maxClaims && size < maxBytes; r = r.next {
		for _, name := range r.names {
			list = append(list, leaseops.Attachment{Name: name, ID: r.id})
			size += len(name)
		}
	}
	return lockops.Claims(a.ID, list)
}
