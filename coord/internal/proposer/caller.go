package proposer

import (
	"crypto/sha256"

	"rubicon/caesar/wire"
	"rubicon/coord/api"
)

// Caller says who makes a call.
type Caller struct {
	Tenant  string
	Admin   bool     // may act on what is any tenant's
	Session *Session // may be nil
}

// Session is a connection that is told, unasked, of what it has lost.
type Session struct {
	Lost func(api.Lost) // nil once closed
}

// Purpose keeps apart the identities of different kinds of calls that a client gave one request id. Stored ids
// depend on the values. Those up to 6 are taken.
type Purpose byte

// Identity is what a call is known by in the replicated state, and the key of anything that it makes. Neither
// reveals the other, or the request id.
type Identity struct{ ID, Key [12]byte }

// Identify gives every copy of a call the same identity, on any node. A call without a request id gets a random one.
func (p *Proposer) Identify(purpose Purpose, tenant, request string) (id Identity) {
	if request != "" {
		return purpose.Hash(tenant, request)
	}
	_, _ = p.random.Read(id.ID[:]) // it never fails
	_, _ = p.random.Read(id.Key[:])
	return id
}

// Hash derives an identity from what tells a call from others.
func (p Purpose) Hash(parts ...string) (id Identity) {
	var scratch [192]byte
	b := append(scratch[:0], byte(p))
	for _, part := range parts {
		b = wire.AppendString(b, part)
	}
	sum := sha256.Sum256(b)
	copy(id.Key[:], sum[copy(id.ID[:], sum[:]):])
	return id
}
