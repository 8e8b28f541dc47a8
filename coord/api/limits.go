package api

import "time"

// Limits on what one request may carry, in bytes unless the name says otherwise.
const (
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

// Limits on what may pile up.
const (
	MaxWaitersPerLock  = 10_000
	MaxHoldersPerLock  = 10_000
	MaxLocksPerLease   = 10_000
	MaxWatchers        = 16_384 // per node
	MaxConnections     = 20_000 // per node
	MaxCallsPerSession = 16_384 // unanswered at one time
)

// Limits on time.
const (
	DefaultTTL = 10 * time.Second
	MinTTL     = 500 * time.Millisecond
	MaxTTL     = 30 * 24 * time.Hour
	// RequestMemory is how long a late copy of a released or cancelled acquire is recognised.
	RequestMemory = 5 * time.Minute
)
