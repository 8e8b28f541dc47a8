// Package locks keeps the queues of named locks: who holds, who waits, and which token comes next.
// It is deterministic: it reads no clock, and its callers pass the time in.
package locks

import (
	"encoding/hex"
	"time"
)

// ClaimID names one acquire. Its claims on several names share the id.
type ClaimID [12]byte

func (id ClaimID) String() string { return hex.EncodeToString(id[:]) }

// LeaseID names the lease that a claim belongs to. This package never looks into it.
type LeaseID [20]byte

// Copies says how many copies of an acquire may be about.
type Copies uint8

const (
	// OnlyCopy is an acquire without a request id, which cannot be repeated.
	OnlyCopy Copies = iota
	// FirstCopy is an acquire of which the first attempt alone has been seen.
	FirstCopy
	// ManyCopies is an acquire that was, or may have been, sent more than once.
	ManyCopies
)

// Claim is a hold or, while its token is zero, a place in a queue. A claim in a table never changes: the table
// replaces it. So a pointer to one may be kept, and read from any goroutine.
type Claim struct {
	ID       ClaimID
	Lease    LeaseID
	Token    uint64
	Limit    uint32 // how many may share the lock, or zero for any number
	Shared   bool
	OwnLease bool // the acquire made the lease, which ends with its last claim
	Copies   Copies
	Tenant   string
	Owner    string
	Value    string
	Since    int64         // when it was granted or, before that, queued: Unix nanoseconds, for display
	Wait     time.Duration // how long it was willing to wait
	Digest   uint64        // of the acquire's arguments, which a repeat must match

	arrival uint64 // rises along a queue; its value differs between nodes
}

// Held reports whether the claim has been granted.
func (c *Claim) Held() bool { return c.Token != 0 }

// Kind says what happened to a claim.
type Kind uint8

// The kinds of events. A hold ends with Released, and a wait with Cancelled.
const (
	Queued Kind = iota + 1
	Acquired
	Updated
	Released
	Cancelled
)

// Reason says why a claim ended.
type Reason uint8

// The reasons. Events that end nothing have none.
const (
	ByRelease Reason = iota + 1
	ByExpiry
	ByRevocation
	ByForce
	ByTimeout
)

// Event is one change to one claim.
type Event struct {
	Name   string
	Kind   Kind
	Reason Reason
	Claim  *Claim // after the change; never nil

	// Age and ExpiresIn are one node's view at the time of the event. A table leaves them zero.
	Age, ExpiresIn time.Duration
}

// Size is about how many bytes of memory the event keeps alive.
func (e Event) Size() int {
	const fixed = 176
	return fixed + len(e.Name) + len(e.Claim.Tenant) + len(e.Claim.Owner) + len(e.Claim.Value)
}
