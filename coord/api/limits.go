package api

import "time"

// docs/limits.md has a row for every exported constant here, and a test compares the two.

// Limits on what one request may carry, in bytes unless the name says otherwise.
const (
	MaxHeader          = 128 << 10 // with the query, where a cursor may be long
	MaxBody            = 256 << 10
	MaxMessage         = 1 << 20 // a websocket message from a client
	MaxName            = 512
	MaxValue           = 4096
	MaxOwner           = 256
	MinRequestID       = 16
	MaxRequestID       = 128
	MaxNamesPerRequest = 64
	DefaultPageSize    = 100
	MaxPageSize        = 1000

	maxLeaseID = 128
	maxAttempt = 1<<31 - 1
)

// Limits on keys.
const (
	MaxSpace        = 64
	MaxKey          = 4096
	MaxKeyCall      = 1536 << 10 // the keys and values of one call together
	MaxKeyBody      = 4 << 20    // the same as JSON
	MaxKeyOps       = 128        // in each of if, then and else
	MaxKeyPage      = 4 << 20    // the keys and values of one page
	MaxKeysCompared = 100_000    // by all conditions of one transaction
	MaxKeysShown    = 1000       // of one lease
	MaxSpaces       = 10_000
	MaxAnswerMemory = 16 << 20 // per space, for repeats of writes with a request id
	DefaultKeyQuota = 1 << 30
	// KeyHistory is how long an earlier revision can be read and watched, unless its room is needed.
	KeyHistory = time.Hour
)

// Limits on what may pile up.
const (
	MaxWaitersPerLock  = 10_000
	MaxHoldersPerLock  = 10_000
	MaxLocksPerLease   = 10_000
	MaxWatchers        = 16_384  // per node
	MaxConnections     = 20_000  // per node
	MaxCallsPerSession = 16_384  // unanswered at one time
	MaxUnreadEntries   = 100_000 // claims, leases and names in the answers that wait for one session's client
	MaxEntriesUnderWay = 8_000   // per node: claims, leases and names in the large reads that it works on
	MaxBackups         = 2       // per node, at one time
)

// Limits of an overloaded node. Releases, withdrawals, checks and other calls are counted apart, and renewals not at all.
const (
	MinCallsUnderWay     = 512 // past it, calls wait; slow disks and distant peers raise it
	MaxCallsUnderWay     = 8192
	MaxCallsWaiting      = 32_768
	BurstWait            = 1500 * time.Millisecond // before a call is refused; slow disks and distant peers raise it
	OverloadWait         = 600 * time.Millisecond  // in its place, while many calls wait in vain
	MaxAdmissionWait     = 10 * time.Second
	WaitersUnderOverload = 2               // per lock and node, on a busy node with a crowd of waiters
	CrowdWait            = 5 * time.Second // before the others join the queue all the same, unless many wait in vain
)

// Limits on a line of the tokens file.
const (
	MinSecret          = 16
	MaxRightsPerSecret = 64 // a listing costs one read for each
)

// Limits on time.
const (
	DefaultTTL = 10 * time.Second
	MinTTL     = 500 * time.Millisecond
	MaxTTL     = 30 * 24 * time.Hour
	// RequestMemory is how long a late copy of a released or cancelled acquire is recognised.
	RequestMemory = 5 * time.Minute
	// ReadTurnTimeout is how long a large read may wait for its turn.
	ReadTurnTimeout = 10 * time.Second
)

// Limits on the patience of a node with its clients.
const (
	HeaderTimeout  = 10 * time.Second // for a TLS handshake, and for the header of a request
	RequestTimeout = 30 * time.Second // for the header and the body together
	IdleTimeout    = 2 * time.Minute  // between two requests on one connection
	WriteTimeout   = 30 * time.Second // for a client to take the next piece of an answer
	PingInterval   = 5 * time.Second  // between pings on a websocket
	SilenceTimeout = 30 * time.Second // for a websocket to bring a pong or anything else
)
