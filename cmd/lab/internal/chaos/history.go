package chaos

import (
	"slices"
	"sync"
	"time"

	"rubicon/coord/api"
	"rubicon/coord/sim/keycheck"
)

// kind is what a call asks for.
type kind string

const (
	kindAcquire    kind = "acquire"
	kindRelease    kind = "release" // by token
	kindCancel     kind = "cancel"  // by the acquire's request id
	kindForce      kind = "force"
	kindCheck      kind = "check"
	kindRenew      kind = "renew"
	kindUpdate     kind = "update"
	kindShow       kind = "show"
	kindList       kind = "list"
	kindGrantLease kind = "lease grant"
	kindRenewLease kind = "lease renew"
	kindShowLease  kind = "lease show"
	kindRevoke     kind = "lease revoke"
	// kindKeys is the attempts of a call that the history of keys has.
	kindKeys kind = "keys"
)

// group is two names that one acquire may take together. No call spans groups, so each is checked alone.
type group [2]string

// call is a request with all its attempts, and the answer to the last. Times count from the start of the round.
type call struct {
	Client int  `json:"client"`
	Kind   kind `json:"kind"`
	// Start is when the first attempt that may have had an effect was sent, and Sent when the last one was.
	Start time.Duration `json:"start"`
	Sent  time.Duration `json:"sent"`
	End   time.Duration `json:"end"`
	// Nodes took the attempts.
	Nodes []string `json:"nodes"`
	// Repeated says that an earlier attempt may have had an effect.
	Repeated bool `json:"repeated,omitzero"`

	Names []string `json:"names,omitzero"`
	// Owner is unique to an acquire, and names it in the calls that follow.
	Owner string `json:"owner,omitzero"`
	// Lease is the id of a shared lease, or else the Owner of the acquire that made it.
	Lease  string        `json:"lease,omitzero"`
	TTL    time.Duration `json:"ttl,omitzero"`
	Wait   time.Duration `json:"wait,omitzero"`
	Shared bool          `json:"shared,omitzero"`
	Limit  int           `json:"limit,omitzero"`
	Value  string        `json:"value,omitzero"`
	// Tokens are those granted, in the order of Names, or those to act on.
	Tokens []uint64 `json:"tokens,omitzero"`

	// Code is empty for a success. Only an acquire without a request id, which is sent once, may stay unknown.
	Code     api.Code   `json:"code,omitzero"`
	Released bool       `json:"released,omitzero"`
	Locks    []api.Lock `json:"locks,omitzero"`
	answer   []byte
}

func (c *call) ok() bool { return c.Code == "" }

// lock returns what a read saw of a name.
func (c *call) lock(name string) api.Lock {
	if i := slices.IndexFunc(c.Locks, func(l api.Lock) bool { return l.Name == name }); i >= 0 {
		return c.Locks[i]
	}
	return api.Lock{Name: name}
}

func (c *call) isRead() bool { return c.Kind == kindShow || c.Kind == kindList }

// note is something that happened in a round.
type note struct {
	At   time.Duration `json:"at"`
	Text string        `json:"text"`
}

// history is all that was seen in one round.
type history struct {
	Began   time.Time `json:"began"`
	Groups  []group   `json:"groups"`
	Faults  []note    `json:"faults"`
	Calls   []*call   `json:"calls"`
	Streams []*stream `json:"streams"`
	// Keys is nil in a run without them.
	Keys *keycheck.History `json:"keys,omitzero"`
	// Recovery is how long after the fault every node was ready and linked again.
	Recovery time.Duration `json:"recovery"`
	Strain   strain        `json:"strain"`
	// Completions are when each steady client had a call succeed.
	Completions map[string][]time.Duration `json:"completions"`
	// Losses are the locks that healthy holders lost.
	Losses []note `json:"losses"`

	mu sync.Mutex
	// failures are what the fault's own checks found. The round goes on, so that the other checks have their say.
	failures []error
}

func (h *history) now() time.Duration { return time.Since(h.Began) }

func (h *history) record(c *call) {
	h.mu.Lock()
	defer h.mu.Unlock()
	h.Calls = append(h.Calls, c)
}

func (h *history) noteFailure(err error) { h.failures = append(h.failures, err) }

func (h *history) names() (names []string) {
	for _, g := range h.Groups {
		names = append(names, g[:]...)
	}
	return names
}
