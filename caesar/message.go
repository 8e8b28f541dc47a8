package caesar

import "rubicon/caesar/wire"

// Kind says what a message asks or answers.
type Kind uint8

// The kinds of messages.
const (
	FastPropose  Kind = iota + 1
	FastReply         // Status is Voted for OK, or Rejected for NACK with the suggestion in Timestamp
	Retry             // also the slow proposal, which is a retry at the proposed timestamp
	RetryReply        // carries the fresh answer
	Decided           // the protocol's Stable; it omits the command for a node that has answered about it
	Recover           // asks for a promise
	RecoverReply      // carries the record, with the ballot of its value in ValueBallot
	Refusal           // Ballot is the higher one that was promised
	Forgotten         // the sender has forgotten the command, so the receiver must catch up
	Progress          // Preds.Base is what the sender has applied on disk
	LogRequest        // Page.After is what the sender has applied
	LogReply
)

// Message is what one node tells another. Which fields matter depends on Kind.
type Message struct {
	Kind        Kind
	ID          ID
	Ballot      Ballot
	Status      Status
	ValueBallot Ballot
	Value
	Page *LogPage
}

// LogPage is a piece of a node's applied log.
type LogPage struct {
	// After is what must have been applied before Entries.
	After   IDSet
	Entries []*Entry
	// More says that the log goes on.
	More bool
	// Gone says that the log no longer holds After, so that only a snapshot helps a node that lacks it.
	Gone bool
}

// Envelope is a message and the voter that it is for.
type Envelope struct {
	To Voter
	Message
}

// Append encodes the message.
func (m *Message) Append(b []byte) []byte {
	b = wire.AppendUint(b, m.Kind)
	if m.Kind == LogRequest || m.Kind == LogReply {
		b = m.Page.After.Append(b)
		b = wire.AppendBool(wire.AppendBool(b, m.Page.More), m.Page.Gone)
		b = wire.AppendUint(b, len(m.Page.Entries))
		for _, e := range m.Page.Entries {
			b = appendEntry(b, e)
		}
		return b
	}
	b = wire.AppendUint(b, m.ID)
	b = wire.AppendUint(b, m.Ballot)
	b = wire.AppendUint(b, m.Status)
	b = wire.AppendUint(b, m.ValueBallot)
	return appendValue(b, &m.Value)
}

// ReadMessage decodes what Append wrote. The message shares no memory with the input.
func ReadMessage(r *wire.Reader) Message {
	m := Message{Kind: Kind(r.UintUpTo(uint64(LogReply)))}
	if m.Kind == LogRequest || m.Kind == LogReply {
		m.Page = &LogPage{After: ReadIDSet(r), More: r.Bool(), Gone: r.Bool()}
		for range r.Count(minEntrySize) {
			m.Page.Entries = append(m.Page.Entries, readEntry(r))
		}
		return m
	}
	m.ID = readID(r)
	m.Ballot = Ballot(r.Uint())
	m.Status = Status(r.UintUpTo(uint64(Stable)))
	m.ValueBallot = Ballot(r.Uint())
	m.Value = readValue(r)
	switch {
	case m.Kind == 0:
		r.Fail("a message has no kind")
	case m.Command == nil && m.needsCommand():
		r.Fail("a message lacks its command")
	}
	return m
}

func (m *Message) needsCommand() bool {
	switch m.Kind {
	case FastPropose:
		return true
	case Retry:
		return !m.Void
	case RecoverReply:
		return m.Status == Voted || m.Status == Accepted && !m.Void
	default:
		return false
	}
}
