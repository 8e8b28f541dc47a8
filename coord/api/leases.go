package api

// GrantLeaseRequest is the body of POST /v1/leases.
type GrantLeaseRequest struct {
	TTL *Duration `json:"ttl,omitzero"`
	Retry
}

// LeaseRequest names the lease to renew, show or revoke.
type LeaseRequest struct {
	Lease string `json:"lease"`
	Stale bool   `json:"stale,omitzero"` // for show only
	Retry
}

// ListLeasesRequest is the query of GET /v1/leases.
type ListLeasesRequest struct {
	Limit int    `json:"limit,omitzero"`
	After string `json:"after,omitzero"`
}

// Lease answers every call on a lease.
type Lease struct {
	Lease     string     `json:"lease"`
	TTL       Duration   `json:"ttl"`
	ExpiresIn Duration   `json:"expires_in"`
	Locks     []string   `json:"locks,omitzero"` // the names that it holds or waits for; given by show only
	Keys      []LeaseKey `json:"keys,omitzero"`  // the first MaxKeysShown of its keys; given by show only
}

// LeasePage is one page of the list of leases.
type LeasePage struct {
	Leases []Lease `json:"leases"`
	Next   string  `json:"next"`
}
