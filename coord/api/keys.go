package api

// Keys and values are any bytes, held in Go strings. In JSON they are text, or base64 in a field of their own if they
// are not UTF-8. A request's Base64 fields exist only to be read from JSON: Normalize moves them into the plain fields,
// and writing JSON moves them back where that is needed.

// DefaultSpace is the space of a call that names none.
const DefaultSpace = "default"

// KeyEntry is a key with its value.
type KeyEntry struct {
	Key            string `json:"key"`
	Value          string `json:"value"`
	CreateRevision int64  `json:"create_revision"`
	ModRevision    int64  `json:"mod_revision"`
	Version        int64  `json:"version"` // 1 when created, and one more with each put
	Lease          string `json:"lease"`
	// Revision is that of the space. It is given where the entry is the whole answer.
	Revision int64 `json:"revision,omitzero"`
	// Tenant owns the lease. It stays inside the node, which blanks Lease for other tenants.
	Tenant string `json:"-"`
}

// Condition is a hold, as Lock and Token, or a Key with one thing that must be true of it.
// A missing key has no value, and 0 for its version and revisions.
type Condition struct {
	Lock  string `json:"lock,omitzero"`
	Token uint64 `json:"token,omitzero"`

	Key            string  `json:"key,omitzero"`
	KeyBase64      Base64  `json:"key_base64,omitzero"`
	Exists         *bool   `json:"exists,omitzero"`
	Value          *string `json:"value,omitzero"`
	ValueBase64    *Base64 `json:"value_base64,omitzero"`
	Version        *int64  `json:"version,omitzero"`
	CreateRevision *int64  `json:"create_revision,omitzero"`
	ModRevision    *int64  `json:"mod_revision,omitzero"`
}

// PutKeyRequest is the body of POST /v1/keys/put. The value may be empty, but not missing.
// Without a lease, the key leaves the one that it had.
type PutKeyRequest struct {
	Space       string      `json:"space,omitzero"`
	Key         string      `json:"key,omitzero"`
	KeyBase64   Base64      `json:"key_base64,omitzero"`
	Value       *string     `json:"value,omitzero"`
	ValueBase64 *Base64     `json:"value_base64,omitzero"`
	Lease       string      `json:"lease,omitzero"`
	If          []Condition `json:"if,omitzero"`
	Retry
}

// KeyPut answers a put.
type KeyPut struct {
	Revision int64 `json:"revision"`
}

// DeleteKeysRequest is the body of POST /v1/keys/delete: one of Key, Prefix and All.
type DeleteKeysRequest struct {
	Space        string      `json:"space,omitzero"`
	Key          string      `json:"key,omitzero"`
	KeyBase64    Base64      `json:"key_base64,omitzero"`
	Prefix       string      `json:"prefix,omitzero"`
	PrefixBase64 Base64      `json:"prefix_base64,omitzero"`
	All          bool        `json:"all,omitzero"` // an empty prefix is refused, since it may be an unset variable
	If           []Condition `json:"if,omitzero"`
	Retry
}

// KeysDeleted answers a delete.
type KeysDeleted struct {
	Revision int64 `json:"revision"`
	Deleted  int64 `json:"deleted"`
}

// AddKeyRequest is the body of POST /v1/keys/add, which a KeyEntry answers. The key keeps its lease.
type AddKeyRequest struct {
	Space     string      `json:"space,omitzero"`
	Key       string      `json:"key,omitzero"`
	KeyBase64 Base64      `json:"key_base64,omitzero"`
	By        *int64      `json:"by,omitzero"` // 1 if missing; 0 writes the same number again
	If        []Condition `json:"if,omitzero"`
	Retry
}

// GetKeysRequest is the query of GET /v1/keys. With a key, a KeyEntry answers it. Without, a KeyPage of the prefix
// does, which may be empty.
type GetKeysRequest struct {
	Space        string `json:"space,omitzero"`
	Key          string `json:"key,omitzero"`
	KeyBase64    Base64 `json:"key_base64,omitzero"`
	Prefix       string `json:"prefix,omitzero"`
	PrefixBase64 Base64 `json:"prefix_base64,omitzero"`
	Limit        int    `json:"limit,omitzero"`
	After        string `json:"after,omitzero"`    // a key that is text, or the Next of a page
	Revision     int64  `json:"revision,omitzero"` // 0 is the newest
	Stale        bool   `json:"stale,omitzero"`
}

// KeyPage is one page of a listing. Next is the After of the next page, and empty on the last. A page of large values
// may be shorter than its limit. Asked for with the first page's Revision, all pages are one snapshot.
type KeyPage struct {
	Revision int64      `json:"revision"`
	Keys     []KeyEntry `json:"keys"`
	Next     string     `json:"next"`
}

// TxnRequest is the body of POST /v1/keys/txn. All that it changes has one revision, and it reads its own writes.
type TxnRequest struct {
	Space string      `json:"space,omitzero"`
	If    []Condition `json:"if,omitzero"`
	Then  []TxnOp     `json:"then,omitzero"`
	Else  []TxnOp     `json:"else,omitzero"`
	Retry
}

// TxnOp is one call in a transaction. It has no space, conditions or request id of its own.
type TxnOp struct {
	Put    *PutKeyRequest     `json:"put,omitzero"`
	Delete *DeleteKeysRequest `json:"delete,omitzero"`
	Add    *AddKeyRequest     `json:"add,omitzero"`
	Get    *GetKeysRequest    `json:"get,omitzero"`
}

// Txn answers a transaction.
type Txn struct {
	Revision  int64       `json:"revision"`
	Succeeded bool        `json:"succeeded"`
	Results   []TxnResult `json:"results"` // one for each operation of the branch that ran
}

// TxnResult is what one operation gave. That of a put is empty, as is that of a get whose key is missing.
type TxnResult struct {
	Deleted *int64     `json:"deleted,omitzero"`
	Entry   *KeyEntry  `json:"entry,omitzero"` // of an add, or the get of a key
	Keys    []KeyEntry `json:"keys,omitzero"`  // of the get of a prefix
	Next    string     `json:"next,omitzero"`
}

// WatchKeysRequest is the query of GET /v1/keys/watch. Without a key it watches the prefix, which may be empty.
type WatchKeysRequest struct {
	Space        string
	Key          string
	KeyBase64    Base64
	Prefix       string
	PrefixBase64 Base64
	// After is the last revision that the watcher knows. Without it, the watch starts with the state.
	After *int64
	// SkipState, which is state=false in the query, leaves the keys out of the state: for those who want only events.
	SkipState bool
	// Previous adds to each event the entry that it replaced.
	Previous bool
}

// KeyWatchMessage is one message of a watch on keys. Its Revision is the After from which to watch again, unless
// More says that the state goes on in the next message.
type KeyWatchMessage struct {
	Type     WatchType  `json:"type"`
	Revision int64      `json:"revision"`
	Keys     []KeyEntry `json:"keys,omitzero"` // never nil in a state
	More     bool       `json:"more,omitzero"`
	Reset    bool       `json:"reset,omitzero"`
	Events   []KeyEvent `json:"events,omitzero"` // whole revisions
	Code     Code       `json:"code,omitzero"`
	Message  string     `json:"message,omitzero"`
}

// The kinds of events on keys.
const (
	EventPut     EventKind = "put"
	EventDeleted EventKind = "deleted"
)

// KeyEvent is one change to one key, at ModRevision. A deleted key has no more than that and its name.
type KeyEvent struct {
	Kind EventKind `json:"kind"`
	KeyEntry
	Previous *KeyEntry `json:"previous,omitzero"`
}

// LeaseKey is a key that hangs on a lease.
type LeaseKey struct {
	Space string `json:"space"`
	Key   string `json:"key"`
}
