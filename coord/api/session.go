package api

// SessionRequest is what a client sends on GET /v1/session: an id of its choice and one call.
// A websocket message holds one or more, a line each.
type SessionRequest struct {
	ID uint64 `json:"id"`

	Acquire     *AcquireRequest    `json:"acquire,omitzero"`      // answered with Grant
	Release     *ReleaseRequest    `json:"release,omitzero"`      // Released
	Check       *HoldRequest       `json:"check,omitzero"`        // Hold
	Renew       *HoldRequest       `json:"renew,omitzero"`        // Hold
	Update      *UpdateRequest     `json:"update,omitzero"`       // Hold
	Show        *ShowRequest       `json:"show,omitzero"`         // Lock
	List        *ListRequest       `json:"list,omitzero"`         // Locks
	GrantLease  *GrantLeaseRequest `json:"grant_lease,omitzero"`  // Lease
	RenewLease  *LeaseRequest      `json:"renew_lease,omitzero"`  // Lease
	ShowLease   *LeaseRequest      `json:"show_lease,omitzero"`   // Lease
	RevokeLease *LeaseRequest      `json:"revoke_lease,omitzero"` // Lease
	ListLeases  *ListLeasesRequest `json:"list_leases,omitzero"`  // Leases

	PutKey     *PutKeyRequest     `json:"put_key,omitzero"`     // Put
	DeleteKeys *DeleteKeysRequest `json:"delete_keys,omitzero"` // Deleted
	AddKey     *AddKeyRequest     `json:"add_key,omitzero"`     // Entry
	GetKeys    *GetKeysRequest    `json:"get_keys,omitzero"`    // Entry for a key, else Keys
	Txn        *TxnRequest        `json:"txn,omitzero"`         // Txn

	// Cancel withdraws the acquire that was sent with this ID. It has no answer of its own: the acquire is
	// answered, with the error cancelled or, if the grant came first, with the grant.
	Cancel bool `json:"cancel,omitzero"`
	// Ping is answered through the node's loop: with an empty result, or with unavailable if the node is not ready
	// or suspects that it is cut off.
	Ping bool `json:"ping,omitzero"`
}

// SessionType says what a SessionMessage carries.
type SessionType string

// The types of session messages. A request ends with one result or one error.
const (
	SessionResult SessionType = "result"
	SessionError  SessionType = "error"
	SessionQueued SessionType = "queued"
	SessionLost   SessionType = "lost"
)

// SessionMessage is what a node sends on a session: one to a websocket message or, if the session was opened with
// ?lines=true, as many as have gathered, a line each.
type SessionMessage struct {
	Type SessionType `json:"type"`
	ID   uint64      `json:"id,omitzero"`

	Grant    *Grant     `json:"grant,omitzero"`
	Released *bool      `json:"released,omitzero"`
	Hold     *Hold      `json:"hold,omitzero"`
	Lock     *Lock      `json:"lock,omitzero"`
	Locks    *LockPage  `json:"locks,omitzero"`
	Lease    *Lease     `json:"lease,omitzero"`
	Leases   *LeasePage `json:"leases,omitzero"`

	Put     *KeyPut      `json:"put,omitzero"`
	Deleted *KeysDeleted `json:"deleted,omitzero"`
	Entry   *KeyEntry    `json:"entry,omitzero"`
	Keys    *KeyPage     `json:"keys,omitzero"`
	Txn     *Txn         `json:"txn,omitzero"`

	Error  *Error  `json:"error,omitzero"`
	Queued *Queued `json:"queued,omitzero"`
	Lost   *Lost   `json:"lost,omitzero"`
}

// Queued tells a waiting acquire where it stands when it joins the queue.
type Queued struct {
	Name     string  `json:"name"`     // the first name that it waits for
	Position int     `json:"position"` // 1 is next
	Lease    string  `json:"lease"`
	Holders  []Claim `json:"holders"` // the first few
}

// Lost says that a hold has ended which this session was granted, or has checked or renewed, and did not release.
type Lost struct {
	Name   string `json:"name"`
	Token  uint64 `json:"token"`
	Reason Reason `json:"reason"`
}
