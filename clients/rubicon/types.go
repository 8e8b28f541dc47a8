package rubicon

import "rubicon/coord/api"

// What nodes answer. These types marshal to the JSON of the HTTP interface.
type (
	// Grant is what [Client.Acquire] was given.
	Grant = api.Grant
	// Claim is a hold or, if it has no token, a place in a queue.
	Claim = api.Claim
	// Queued says where a waiting request stands, and who holds the lock.
	Queued = api.Queued
	// HoldInfo describes one hold.
	HoldInfo = api.Hold
	// LockInfo is the holders and waiters of one name.
	LockInfo = api.Lock
	// LockPage is one page of locks. Pass its Next to [After], until it is empty.
	LockPage = api.LockPage
	// LeaseInfo describes one lease.
	LeaseInfo = api.Lease
	// LeasePage is one page of leases. Pass its Next to [After], until it is empty.
	LeasePage = api.LeasePage
	// Event is one change to one claim.
	Event = api.Event
	// Entry is a key with its value.
	Entry = api.KeyEntry
	// KeyPage is one page of keys. Pass its Next to [After] and its Revision to [AtRevision], until Next is empty.
	KeyPage = api.KeyPage
	// KeyEvent is one change to one key.
	KeyEvent = api.KeyEvent
	// Deletion says how many keys were deleted, and at which revision.
	Deletion = api.KeysDeleted
	// TxnOutcome says which branch of a transaction ran, and has a result for each of its operations.
	TxnOutcome = api.Txn
	// Cluster is one node's view of its cluster.
	Cluster = api.Cluster
	// Member is one node of a [Cluster].
	Member = api.Member
	// Duration converts to a [time.Duration].
	Duration = api.Duration
)

// Mode says whether a hold admits others.
type Mode = api.Mode

// The modes. A semaphore is shared, with a limit.
const (
	ModeExclusive = api.Exclusive
	ModeShared    = api.Shared
)

// EventKind says what happened to a claim or a key. Later releases may add kinds.
type EventKind = api.EventKind

// The kinds of events.
const (
	EventQueued    = api.EventQueued
	EventAcquired  = api.EventAcquired
	EventUpdated   = api.EventUpdated
	EventReleased  = api.EventReleased
	EventCancelled = api.EventCancelled
	EventPut       = api.EventPut
	EventDeleted   = api.EventDeleted
)

// Reason says why a hold or a wait ended.
type Reason = api.Reason

// The reasons.
const (
	ReasonReleased = api.ReasonReleased
	ReasonExpired  = api.ReasonExpired
	ReasonRevoked  = api.ReasonRevoked
	ReasonForced   = api.ReasonForced
	ReasonTimeout  = api.ReasonTimeout
	// ReasonUnrenewed is the client's own verdict: no renewal succeeded in time, so the lease may be about to expire.
	ReasonUnrenewed Reason = "unrenewed"
)
