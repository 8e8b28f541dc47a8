// Package proposer is what the resources of one node share to get things done: it proposes their operations, matches
// the outcomes to whoever waits for them, and paces their background tasks. It knows no resource.
package proposer

import (
	"errors"
	"math"
	"math/rand/v2"
	"time"

	"rubicon/caesar"
	"rubicon/coord/api"
	"rubicon/coord/internal/machine"
	"rubicon/coord/internal/replica"
	"rubicon/membership"
)

// Never is later than every deadline.
const Never time.Duration = math.MaxInt64

// Keeper is one node's side of a resource: its clocks, its indexes, and the callers that wait.
type Keeper interface {
	// Absorb takes in what an operation of any resource changed, and calls nobody back. The session, if any, is that
	// of the operation's Proposal.
	Absorb(leader membership.NodeID, session *Session)
	// Notify tells those who must hear of it, or of a snapshot. All keepers are up to date by then, so callbacks may
	// make calls.
	Notify()
	// EndCommand follows the last operation of a command, and returns the highest token that it granted, or zero.
	EndCommand(cmd replica.Applied) caesar.Timestamp
	BeginEpoch(epoch uint64)
	// Tick acts on deadlines or, if the node does not serve, fails the calls that wait for what it cannot learn.
	// It returns when it wants the next call.
	Tick(now time.Duration, serving bool) time.Duration
}

// Proposer has the operations of this node that have no outcome yet.
type Proposer struct {
	replica.Host
	// PauseOwed returns the pause that operations must carry, or zero. One resource sets it.
	PauseOwed func() time.Duration

	random  *rand.ChaCha8
	pending map[replica.Ticket]Proposal
	holdOff time.Duration // no background tasks until then, since one has failed
}

// New returns a proposer. The seed makes the identities of calls without a request id.
func New(host replica.Host, seed [32]byte) *Proposer {
	return &Proposer{Host: host, random: rand.NewChaCha8(seed), pending: make(map[replica.Ticket]Proposal)}
}

// Proposal says how an operation is proposed, and who waits for it.
type Proposal struct {
	Priority bool     // it is taken even when the node is overloaded
	Linger   bool     // it waits a moment to ride with the next operation of its lane
	ReadOnly bool     // it reads one resource, and so may do without a command
	Session  *Session // needs no telling of what the operation does
	// Then gets the outcome while the state is as the operation left it, or else the reason why there is none.
	Then func(machine.Outcome, *api.Error)
}

// Propose calls the proposal's Then once, maybe before it returns.
func (p *Proposer) Propose(op machine.Op, proposal Proposal) {
	if !p.View().Serving {
		proposal.Then(0, NoMajority())
		return
	}
	footprint, payload := machine.Prepare(op, p.PauseOwed())
	needs := machine.NeedsOf(op)
	ticket, err := p.Host.Propose(replica.Op{
		Footprint: footprint, Payload: payload, Priority: proposal.Priority, Linger: proposal.Linger,
		ReadOnly: proposal.ReadOnly && !footprint[0].Prefix, Rules: needs.Rules, OwnLane: needs.OwnLane,
	})
	if err != nil {
		proposal.Then(0, HostError(err))
		return
	}
	p.pending[ticket] = proposal
}

// Finish takes out the proposal with a ticket, if there is one, for its Then to be called.
func (p *Proposer) Finish(ticket replica.Ticket) (Proposal, bool) {
	proposal, mine := p.pending[ticket]
	delete(p.pending, ticket)
	return proposal, mine
}

// Read answers a call once the state that op touches is as new as anywhere, or at once if stale will do. One resource
// is read without a command, so its state must change only by exclusive touches.
func Read[T any](p *Proposer, op machine.Op, stale bool, done func(T, *api.Error), answer func()) {
	read(p, op, stale, true, done, answer)
}

// ReadInCommand is Read for an answer that needs a place in the order.
func ReadInCommand[T any](p *Proposer, op machine.Read, stale bool, done func(T, *api.Error), answer func()) {
	read(p, op, stale, false, done, answer)
}

func read[T any](p *Proposer, op machine.Op, stale, readOnly bool, done func(T, *api.Error), answer func()) {
	if stale {
		answer()
		return
	}
	p.Propose(op, Proposal{ReadOnly: readOnly, Then: func(_ machine.Outcome, err *api.Error) {
		switch {
		case err == nil:
			answer()
		case err.Code == api.CodeUnknown: // a read has no effect to be unsure of
			done(*new(T), NoMajority())
		default:
			done(*new(T), err)
		}
	}})
}

// Errors are made anew for each call, since callbacks own what they are given.

// NoMajority says that nothing has happened, and another node may do better.
func NoMajority() *api.Error {
	return api.Errorf(api.CodeUnavailable, "%v: try another node, or again shortly", replica.ErrUnavailable)
}

// HostError explains why the replica gave an operation no outcome.
func HostError(err error) *api.Error {
	switch {
	case errors.Is(err, replica.ErrUnavailable):
		return NoMajority()
	case errors.Is(err, replica.ErrOldNode):
		return api.Errorf(api.CodeUnavailable, "keys cannot be used yet: %v", err)
	case errors.Is(err, replica.ErrOverloaded):
		return api.Errorf(api.CodeTooMany, "%v: slow down, and try again shortly", err)
	}
	return api.Errorf(api.CodeUnknown, "%v: send it again with the same request id", err)
}

// Refusal explains an outcome that is no success, and not a resource's own.
func Refusal(outcome machine.Outcome) *api.Error {
	if outcome == machine.OtherArguments {
		return api.Errorf(api.CodeInvalid, "this request id was used with other arguments: repeat a call unchanged, and give each new call a new id")
	}
	return api.Errorf(api.CodeInternal, "the operation had the unexpected outcome %d: please report this", outcome)
}

// Take empties a list and returns what it held, so that callbacks may add to it meanwhile.
func Take[T any](list *[]T) []T {
	taken := *list
	*list = nil
	return taken
}
