package protocol

import (
	"fmt"
	"slices"

	"rubicon/caesar"
)

// commandSet has one bit for each proposal of a run. A command's payload is the number of its bit.
type commandSet uint64

const maxCommands = 64

func (s commandSet) has(number int) bool { return s>>number&1 == 1 }

// ledger sees every proposal, every decision that a node shows and every application. It knows nothing of how the
// protocol works, only what it promises.
type ledger struct {
	proposals []proposal
	decisions map[caesar.ID]decision
	views     []view
	answered  commandSet // applied somewhere, so that a client may know
	err       error
}

type proposal struct {
	id      caesar.ID
	command *caesar.Command
	after   commandSet // what had been answered when it was made
}

type decision struct {
	void      bool
	timestamp caesar.Timestamp
}

// view is what one node had applied when it applied a command.
type view struct {
	at      caesar.Voter
	number  int
	earlier commandSet
}

func (l *ledger) failf(format string, args ...any) {
	if l.err == nil {
		l.err = fmt.Errorf(format, args...)
	}
}

func (l *ledger) nextPayload() []byte { return []byte{byte(len(l.proposals))} }

func (l *ledger) number(id caesar.ID) int {
	return slices.IndexFunc(l.proposals, func(p proposal) bool { return p.id == id })
}

func (l *ledger) proposed(id caesar.ID, c *caesar.Command) {
	if l.number(id) >= 0 {
		l.failf("agreement: %v names two commands", id)
	}
	if len(l.proposals) == maxCommands {
		l.failf("liveness: %d proposals were not enough to finish", maxCommands)
		return
	}
	l.proposals = append(l.proposals, proposal{id, c, l.answered})
}

func (l *ledger) decided(id caesar.ID, v *caesar.Value) {
	d := decision{v.Void, v.Timestamp}
	if first, found := l.decisions[id]; !found {
		l.decisions[id] = d
	} else if first != d {
		l.failf("agreement: %v was decided as %+v and as %+v", id, first, d)
	}
}

// applied returns the node's state with the entry in it.
func (l *ledger) applied(at caesar.Voter, state commandSet, e *caesar.Entry) commandSet {
	l.decided(e.ID, &e.Value)
	if e.Void {
		return state
	}
	number := l.number(e.ID)
	if number < 0 || !sameCommand(l.proposals[number].command, e.Command) {
		l.failf("validity: %c applied as %v what was not proposed", letter(at), e.ID)
		return state
	}
	if state.has(number) {
		l.failf("validity: %c applied %v twice", letter(at), e.ID)
	}
	l.views = append(l.views, view{at, number, state})
	l.answered |= 1 << number
	return state | 1<<number
}

func sameCommand(a, b *caesar.Command) bool {
	return a.Epoch == b.Epoch && a.Role == b.Role && a.Proposed == b.Proposed &&
		slices.Equal(a.Footprint, b.Footprint) && slices.Equal(a.Payload, b.Payload)
}

// chosen is the commands that were decided and are not void.
func (l *ledger) chosen() (set commandSet) {
	for number, p := range l.proposals {
		if d, found := l.decisions[p.id]; found && !d.void {
			set |= 1 << number
		}
	}
	return set
}

func (l *ledger) place(number int) caesar.Place {
	id := l.proposals[number].id
	return caesar.Place{Timestamp: l.decisions[id].timestamp, ID: id}
}

// verdict returns the first broken promise.
func (l *ledger) verdict() error {
	l.checkOrder()
	return l.err
}

// checkOrder demands that each command was applied after exactly the conflicting ones below it, and that it lies above
// those that were answered before it was proposed.
func (l *ledger) checkOrder() {
	chosen := l.chosen()
	for a, p := range l.proposals {
		for b, q := range l.proposals {
			if a == b || !chosen.has(a) || !chosen.has(b) || !p.command.Footprint.Conflicts(q.command.Footprint) {
				continue
			}
			below := l.place(b).Below(l.place(a))
			if p.after.has(b) && !below {
				l.failf("real time: %v was proposed after %v was answered, and lies below it", p.id, q.id)
			}
			for _, v := range l.views {
				if v.number == a && v.earlier.has(b) != below {
					l.failf("order: %c applied %v at %d, and %v at %d came first: %t",
						letter(v.at), p.id, l.place(a).Timestamp, q.id, l.place(b).Timestamp, !below)
				}
			}
		}
	}
}
