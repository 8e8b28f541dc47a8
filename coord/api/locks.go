package api

// Mode says whether a hold admits others.
type Mode string

// The modes. A semaphore is Shared with a limit.
const (
	Exclusive Mode = "exclusive"
	Shared    Mode = "shared"
)

// Retry lets a write be sent again, to any node.
type Retry struct {
	Request string `json:"request,omitzero"`
	Attempt int    `json:"attempt,omitzero"` // counts from 1
}

// AcquireRequest is the body of POST /v1/locks/acquire.
type AcquireRequest struct {
	Name  string    `json:"name,omitzero"`
	Names []string  `json:"names,omitzero"`
	TTL   *Duration `json:"ttl,omitzero"`
	Lease string    `json:"lease,omitzero"`
	Wait  Wait      `json:"wait,omitzero"`
	Mode  Mode      `json:"mode,omitzero"`
	Limit int       `json:"limit,omitzero"`
	Owner string    `json:"owner,omitzero"`
	Value string    `json:"value,omitzero"`
	Retry
}

// Grant answers an acquire. Name and Token are those of the first name.
type Grant struct {
	Name      string            `json:"name"`
	Token     uint64            `json:"token"`
	Tokens    map[string]uint64 `json:"tokens,omitzero"` // by name, if the request had Names
	Lease     string            `json:"lease"`
	ExpiresIn Duration          `json:"expires_in"`
	// Waited is true if the request stood in a queue, so that the lease must be renewed before it is trusted.
	Waited bool `json:"waited,omitzero"`
}

// ReleaseRequest is the body of POST /v1/locks/release. With a Token or Force, Retry.Request is this call's own id;
// without, it is the id of the acquire to undo.
type ReleaseRequest struct {
	Name   string   `json:"name,omitzero"`
	Names  []string `json:"names,omitzero"`
	Token  uint64   `json:"token,omitzero"`
	Force  bool     `json:"force,omitzero"`
	Tokens []uint64 `json:"tokens,omitzero"`
	// Settled vouches that the acquire was sent once and answered, so that no late copy of it exists and
	// the cluster need not remember its id.
	Settled bool `json:"settled,omitzero"`
	Retry
}

// Released answers a release.
type Released struct {
	Released bool `json:"released"`
}

// HoldRequest is the body of POST /v1/locks/check and /v1/locks/renew.
type HoldRequest struct {
	Name  string `json:"name"`
	Token uint64 `json:"token"`
	Retry
}

// UpdateRequest is the body of POST /v1/locks/update.
type UpdateRequest struct {
	Name  string `json:"name"`
	Token uint64 `json:"token"`
	Value string `json:"value"`
	Retry
}

// ShowRequest is the query of GET /v1/locks for one name.
type ShowRequest struct {
	Name  string `json:"name"`
	Stale bool   `json:"stale,omitzero"`
}

// ListRequest is the query of GET /v1/locks for a prefix.
type ListRequest struct {
	Prefix string `json:"prefix,omitzero"`
	Limit  int    `json:"limit,omitzero"`
	After  string `json:"after,omitzero"`
	Stale  bool   `json:"stale,omitzero"`
}

// Claim is a hold or, without a token, a place in a queue.
type Claim struct {
	ID        string   `json:"id"`
	Token     uint64   `json:"token,omitzero"`
	Lease     string   `json:"lease"`
	Mode      Mode     `json:"mode"`
	Limit     int      `json:"limit"`
	Owner     string   `json:"owner"`
	Value     string   `json:"value"`
	Age       Duration `json:"age"`
	ExpiresIn Duration `json:"expires_in"`
	// Tenant stays inside the node, which blanks Lease for other tenants.
	Tenant string `json:"-"`
}

// Hold answers a check, a renewal or an update.
type Hold struct {
	Name string `json:"name"`
	Claim
}

// Lock is the holders and waiters of one name.
type Lock struct {
	Name    string  `json:"name"`
	Holders []Claim `json:"holders"`
	Waiters []Claim `json:"waiters"`
}

// LockPage is one page of a listing. Next is the After of the next page, and empty on the last.
type LockPage struct {
	Locks []Lock `json:"locks"`
	Next  string `json:"next"`
}
