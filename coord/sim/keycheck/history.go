// Package keycheck uses the keys of one space as many clients would, and checks what they were told. The node
// simulator and lab chaos both run it.
//
// One watch, the witness, sees every revision of the space. Each must be the work of one call or of the end of one
// lease, and porcupine must find an order of all calls that follows real time and gives every answer.
package keycheck

import (
	"cmp"
	"encoding/json"
	"errors"
	"fmt"
	"slices"
	"sync"
	"time"

	"rubicon/coord/api"
)

// Kind is what a call asks for.
type Kind string

// The kinds of calls.
const (
	Put    Kind = "put"
	Delete Kind = "delete"
	Add    Kind = "add"
	Get    Kind = "get"
	List   Kind = "list"
	Txn    Kind = "txn"

	ListPast  Kind = "list past"
	ListStale Kind = "list stale"
	Compact   Kind = "compact"

	Grant  Kind = "lease grant"
	Renew  Kind = "lease renew"
	Show   Kind = "lease show"
	Revoke Kind = "lease revoke"

	Lock   Kind = "lock"
	Unlock Kind = "unlock"
)

// Call is a request with all its attempts, and the answer to the last.
type Call struct {
	Client string        `json:"client"`
	Kind   Kind          `json:"kind"`
	Start  time.Duration `json:"start"`
	End    time.Duration `json:"end"`

	// Request has any call on keys as a transaction. All but Txn have one operation, in Then.
	Request api.TxnRequest `json:"request,omitzero"`
	// Revision is that to compact at.
	Revision int64 `json:"revision,omitzero"`
	// Name and Token are those of a hold. Lock gives the token, and Grant the Lease.
	Name  string        `json:"name,omitzero"`
	Token uint64        `json:"token,omitzero"`
	Lease string        `json:"lease,omitzero"`
	TTL   time.Duration `json:"ttl,omitzero"`

	// Code is empty for a success. It is unknown if any attempt may have had an effect that was not reported.
	Code   api.Code `json:"code,omitzero"`
	Answer api.Txn  `json:"answer,omitzero"`
}

// Op is the operation of a call that has just one.
func (c *Call) Op() api.TxnOp { return c.Request.Then[0] }

// Took notes the success of a call with one operation.
func (c *Call) Took(revision int64, result api.TxnResult) {
	c.Answer = api.Txn{Revision: revision, Succeeded: true, Results: []api.TxnResult{result}}
}

// Outcome is the code, or "ok".
func (c *Call) Outcome() string { return cmp.Or(string(c.Code), "ok") }

func (c *Call) String() string { return text(c) }

func text[T any](value T) string {
	encoded, err := json.Marshal(value)
	if err != nil {
		return err.Error()
	}
	return string(encoded)
}

// Watch is what one watcher was told, over all its connections. It begins with a state, and states are whole.
type Watch struct {
	Client   string    `json:"client"`
	Prefix   string    `json:"prefix"`
	Messages []Message `json:"messages"`
}

// Message is one step of a watch, and when it came.
type Message struct {
	At time.Duration `json:"at"`
	api.KeyWatchMessage
}

// History is all that was done to the keys under Prefix, of which there were none before. Its methods may be called
// from any goroutine, Check only when all is over.
type History struct {
	Prefix string  `json:"prefix"`
	Calls  []*Call `json:"calls"`
	// Watches begin with the witness. It watches the whole space, from before the first call to after the last.
	Watches []*Watch `json:"watches"`
	// Now reads the clock of all clients.
	Now func() time.Duration `json:"-"`
	// Drift is the share by which a node's clock may be faster.
	Drift float64 `json:"drift"`

	mu sync.Mutex
}

func (h *History) record(c *Call) {
	h.mu.Lock()
	defer h.mu.Unlock()
	h.Calls = append(h.Calls, c)
}

// NewWatch adds a watcher.
func (h *History) NewWatch(client, prefix string) *Watch {
	h.mu.Lock()
	defer h.mu.Unlock()
	w := &Watch{Client: client, Prefix: prefix}
	h.Watches = append(h.Watches, w)
	return w
}

// Tell records a message to a watcher.
func (h *History) Tell(w *Watch, message api.KeyWatchMessage) {
	h.mu.Lock()
	defer h.mu.Unlock()
	w.Messages = append(w.Messages, Message{h.Now(), message})
}

// Position is the revision after which a watcher goes on. It is 0 before the first state.
func (h *History) Position(w *Watch) (revision int64) {
	h.mu.Lock()
	defer h.mu.Unlock()
	for _, m := range slices.Backward(w.Messages) {
		// A node that is behind may report progress that is none.
		if revision = max(revision, m.Revision); m.Type != api.WatchProgress {
			break
		}
	}
	return revision
}

// Witnessed is the first and the last revision that the witness has seen.
func (h *History) Witnessed() (first, last int64) {
	h.mu.Lock()
	witness := h.Watches[0]
	first = witness.Messages[0].Revision
	h.mu.Unlock()
	return first, h.Position(witness)
}

// Check reports what is wrong with the history.
func (h *History) Check() error {
	l, err := h.readLog()
	if err != nil {
		return fmt.Errorf("keys: %w", err)
	}
	problems := []error{h.checkOrder(l), h.checkLeases(), h.checkPast(l), h.checkCounter(l)}
	for _, w := range h.Watches {
		problems = append(problems, h.checkWatch(l, w))
	}
	if err := errors.Join(problems...); err != nil {
		return fmt.Errorf("keys: %w", err)
	}
	return nil
}
