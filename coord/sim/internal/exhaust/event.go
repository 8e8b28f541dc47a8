package exhaust

import (
	"fmt"

	"rubicon/caesar"
	"rubicon/caesar/wire"
)

type eventKind uint8

const (
	message eventKind = iota
	// answered says that a write's decision has been sent or applied, so that later reads must see it.
	answered

	// What a node may do unasked.
	propose
	takeOver
	waitRunsOut
	fastRunsOut
	startWrite
	finishWrite
	crash
	// witness raises the clock of a restarted node, as a late reply could.
	witness
)

// anyone stands for a sender that makes no difference, or for all receivers.
const anyone = caesar.Observer

// event is something in the network, or a step that a node takes by itself.
type event struct {
	kind     eventKind
	from, to caesar.Voter
	caesar.Message
}

type eventNumber uint16

// network is all that has been sent. Nothing leaves it, so a message can come at any later time, again, or never.
type network = set[eventNumber]

type eventKey struct {
	kind     eventKind
	from, to caesar.Voter
	encoded  string
}

// events numbers the events of a search.
type events struct {
	table[eventNumber, eventKey, *event]
}

func (es *events) get(number eventNumber) *event { return es.values[number] }

func (es *events) action(kind eventKind, id caesar.ID) eventNumber {
	return es.number(eventKey{kind: kind, encoded: string(rune(id))}, func() *event {
		return &event{kind, anyone, anyone, caesar.Message{ID: id}}
	})
}

func (es *events) witness(t caesar.Timestamp) eventNumber {
	return es.number(eventKey{kind: witness, encoded: string(rune(t))}, func() *event {
		return &event{witness, anyone, anyone, caesar.Message{Value: caesar.Value{Timestamp: t}}}
	})
}

func (es *events) message(from, to caesar.Voter, m *caesar.Message) eventNumber {
	encoded := m.Append(nil)
	return es.number(eventKey{message, from, to, string(encoded)}, func() *event {
		return &event{message, from, to, caesar.ReadMessage(wire.NewReader(encoded))}
	})
}

func (e *event) isRequest() bool {
	return e.Kind == caesar.FastPropose || e.Kind == caesar.Retry || e.Kind == caesar.Recover
}

// ends reports whether e shows that a reply's round is over, and that its leader's clock has reached the reply's.
func (e *event) ends(reply *event) bool {
	if e.ID != reply.ID || e.Ballot != reply.Ballot || e.Timestamp < reply.Timestamp {
		return false
	}
	return e.Kind == caesar.Decided || e.Kind == caesar.Retry && reply.Kind != caesar.RetryReply
}

// late reports whether an event is a reply to a round that is over. Its receiver has no more use for it.
func (es *events) late(number eventNumber, net network) bool {
	if reply := es.get(number); reply.to != anyone {
		for other := range net.all() {
			if es.get(other).ends(reply) {
				return true
			}
		}
	}
	return false
}

func (es *events) recoveries(net network) (count int) {
	for number := range net.all() {
		if es.get(number).Kind == caesar.Recover {
			count++
		}
	}
	return count
}

func letter(v caesar.Voter) rune { return 'A' + rune(v) }

func (e *event) String() string {
	if e.kind != message {
		return [...]string{
			answered: "the outcome of " + e.ID.String(), propose: "a call", takeOver: "a wish to recover " + e.ID.String(),
			waitRunsOut: "a wait's time-out", fastRunsOut: "the fast path's time-out",
			startWrite: "a write", finishWrite: "a write's end", crash: "a crash", witness: "a later clock",
		}[e.kind]
	}
	text := fmt.Sprintf("%s(%v ballot=%d", [...]string{
		caesar.FastPropose: "FastPropose", caesar.FastReply: "FastReply", caesar.Retry: "Retry", caesar.RetryReply: "RetryReply",
		caesar.Decided: "Decided", caesar.Recover: "Recover", caesar.RecoverReply: "RecoverReply", caesar.Refusal: "Refusal",
	}[e.Kind], e.ID, e.Ballot)
	if e.Status != caesar.Unknown {
		text += [...]string{"", " waiting", " voted", " rejected", " accepted", " stable"}[e.Status]
	}
	if e.Void {
		text += " void"
	}
	if e.Timestamp > 0 {
		text += fmt.Sprint(" timestamp=", e.Timestamp)
	}
	if len(e.Preds.IDs) > 0 {
		text += fmt.Sprint(" preds=", e.Preds.IDs)
	}
	if e.from != anyone {
		text += fmt.Sprintf(" from %c", letter(e.from))
	}
	return text + ")"
}

func (es *events) list(net network) (list []*event) {
	for number := range net.all() {
		list = append(list, es.get(number))
	}
	return list
}
