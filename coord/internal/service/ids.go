package service

import (
	"crypto/sha256"

	"rubicon/caesar/wire"
	"rubicon/leases"
	"rubicon/locks"
)

// purpose keeps apart the ids of different kinds of calls that a client gave one request id.
type purpose byte

const (
	forAcquire purpose = iota + 1
	forGrant
	forUpdate
	forForce
)

// identity is what a call is known by in the replicated state. Neither half reveals the other, or the request id.
type identity struct {
	claim locks.ClaimID
	lease leases.Key
}

// identify gives every copy of a call the same identity, on any node. A call without a request id gets a random one.
func (s *Service) identify(p purpose, tenant, request string) identity {
	if request != "" {
		return hashIdentity(p, tenant, request)
	}
	var id identity
	_, _ = s.random.Read(id.claim[:]) // it never fails
	_, _ = s.random.Read(id.lease[:])
	return id
}

func hashIdentity(p purpose, parts ...string) (id identity) {
	var scratch [192]byte
	b := append(scratch[:0], byte(p))
	for _, part := range parts {
		b = wire.AppendString(b, part)
	}
	sum := sha256.Sum256(b)
	copy(id.lease[:], sum[copy(id.claim[:], sum[:]):])
	return id
}
