package api

// WatchRequest is the query of GET /v1/watch. Without a name it watches the prefix, which may be empty.
type WatchRequest struct {
	Name   string
	Prefix string
	Cursor string
	// SkipState, which is state=false in the query, leaves the locks out of the state: for those who want only events.
	SkipState bool
}

// WatchType says what a WatchMessage carries.
type WatchType string

// The types of watch messages.
const (
	WatchState    WatchType = "state"
	WatchEvents   WatchType = "events"
	WatchProgress WatchType = "progress"
	WatchError    WatchType = "error"
)

// WatchMessage is one message of a watch.
type WatchMessage struct {
	Type    WatchType `json:"type"`
	Cursor  string    `json:"cursor,omitzero"`
	Locks   []Lock    `json:"locks,omitzero"` // never nil in a state
	More    bool      `json:"more,omitzero"`
	Reset   bool      `json:"reset,omitzero"`
	Events  []Event   `json:"events,omitzero"`
	Code    Code      `json:"code,omitzero"`
	Message string    `json:"message,omitzero"`
}

// EventKind says what happened to a claim.
type EventKind string

// The kinds of events.
const (
	EventQueued    EventKind = "queued"
	EventAcquired  EventKind = "acquired"
	EventUpdated   EventKind = "updated"
	EventReleased  EventKind = "released"
	EventCancelled EventKind = "cancelled"
)

// Reason says why a hold or a wait ended.
type Reason string

// The reasons.
const (
	ReasonReleased Reason = "released"
	ReasonExpired  Reason = "expired"
	ReasonRevoked  Reason = "revoked"
	ReasonForced   Reason = "forced"
	ReasonTimeout  Reason = "timeout"
)

// Event is one change to one claim.
type Event struct {
	Name   string    `json:"name"`
	Kind   EventKind `json:"kind"`
	Reason Reason    `json:"reason,omitzero"`
	Claim
}
