package rubicon

import (
	"time"

	"rubicon/coord/api"
)

// An Option shapes what [Client.Lock], [Client.TryLock], [Client.Acquire] or [Election.Campaign] asks for.
type Option func(*acquisition)

// Shared asks for a hold that admits other shared holds. It does not pass an exclusive request that already waits.
func Shared() Option {
	return func(a *acquisition) { a.request.Mode = api.Shared }
}

// WithLimit makes the lock a semaphore of n holders. Everyone who uses the name must give the same n.
func WithLimit(n int) Option {
	return func(a *acquisition) {
		if n < 1 {
			a.mistake = api.Errorf(api.CodeInvalid, "a limit must be at least 1, not %d", n)
		}
		a.request.Mode, a.request.Limit = api.Shared, n
	}
}

// WithNames takes more locks along with the first. All queues are joined in one step, so callers cannot deadlock,
// whatever order they name the locks in.
func WithNames(more ...string) Option {
	return func(a *acquisition) { a.request.Names = append(a.request.Names, more...) }
}

// WithTTL sets how long the lock outlives a holder that has stopped renewing it: from 500ms to 30 days, and 10s by
// default. With 3s or more it survives the loss of a node. It cannot be combined with a lease, which has its own TTL.
func WithTTL(ttl time.Duration) Option {
	return func(a *acquisition) {
		a.ttl = api.Duration(ttl)
		a.request.TTL = &a.ttl
	}
}

// WithLease puts the lock on a lease of this client, so that one renewal serves many locks.
func WithLease(lease *Lease) Option {
	return func(a *acquisition) {
		if lease == nil || lease.keeper.client != a.client {
			a.mistake = api.Errorf(api.CodeInvalid, "WithLease needs a lease from this client; for any other use WithLeaseID")
			return
		}
		a.keeper, a.request.Lease = lease.keeper, lease.ID()
	}
}

// WithLeaseID puts the lock on a lease that was granted elsewhere. Lock and TryLock renew that lease while they wait
// and hold, and Acquire does not. None of them revokes it.
func WithLeaseID(id string) Option {
	return func(a *acquisition) {
		if id == "" {
			a.mistake = api.Errorf(api.CodeInvalid, "the lease id is empty")
		}
		a.keeper, a.request.Lease = nil, id
	}
}

// WithOwner says who asks, for others to see, in place of [Config.Owner].
func WithOwner(owner string) Option {
	return func(a *acquisition) { a.request.Owner = owner }
}

// WithValue attaches text to the hold, for others to see.
func WithValue(value string) Option {
	return func(a *acquisition) { a.request.Value = value }
}

// WithWait gives up with [ErrBusy] after waiting that long; with zero or less, at once. Unlike a context's deadline it
// is judged by the cluster, so the error names the holders and never hides an outage.
func WithWait(wait time.Duration) Option {
	return func(a *acquisition) { a.wait = max(wait, 0) }
}

// OnQueued calls notify, on the caller's goroutine, if the request has to stand in a queue.
func OnQueued(notify func(Queued)) Option {
	return func(a *acquisition) { a.onQueued = notify }
}

// A ReadOption shapes a call that shows or lists. Calls ignore those that do not concern them.
type ReadOption func(*reading)

type reading struct {
	stale    bool
	pageSize int
	after    string
	revision int64
}

// Stale reads one node's copy, which may be behind, and works without a majority.
func Stale() ReadOption {
	return func(r *reading) { r.stale = true }
}

// PageSize asks for at most n entries in a page: 100 by default, and up to 1000.
func PageSize(n int) ReadOption {
	return func(r *reading) { r.pageSize = n }
}

// After continues a listing from the Next of its last page.
func After(next string) ReadOption {
	return func(r *reading) { r.after = next }
}

// AtRevision reads keys as they were at that revision, or fails with [ErrCompacted].
func AtRevision(revision int64) ReadOption {
	return func(r *reading) { r.revision = revision }
}

func newReading(options []ReadOption) reading {
	var r reading
	for _, option := range options {
		option(&r)
	}
	return r
}

// A WatchOption shapes a watch of locks or of keys. Watches ignore those that do not concern them.
type WatchOption func(*watch)

type watch struct {
	cursor   string
	after    *int64
	previous bool
	progress bool
	patient  bool // it outlasts an outage even before it has started
}

func newWatch(options []WatchOption) watch {
	var w watch
	for _, option := range options {
		option(&w)
	}
	return w
}

// AfterRevision starts a watch of keys with the events that follow this revision, and not with the state. If they have
// been compacted, it starts with a state that is marked Reset.
func AfterRevision(revision int64) WatchOption {
	return func(w *watch) { w.after = &revision }
}

// WithPrevious adds to each event on a key the entry that it replaced.
func WithPrevious() WatchOption {
	return func(w *watch) { w.previous = true }
}

func patiently(w *watch) { w.patient = true }

// FromCursor resumes after the [Change] that had this cursor. If the cluster no longer has the events since then, the
// watch starts with a state that is marked Reset.
func FromCursor(cursor string) WatchOption {
	return func(w *watch) { w.cursor = cursor }
}

// WithProgress also yields a [ChangeProgress] every few seconds while nothing happens. It shows that the watch is
// alive, and keeps a stored cursor fresh.
func WithProgress() WatchOption {
	return func(w *watch) { w.progress = true }
}
