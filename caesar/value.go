package caesar

import (
	"slices"

	"rubicon/caesar/wire"
)

// Ballot orders the attempts to decide one command. Ballot 0 belongs to its leader.
type Ballot uint64

func newBallot(round uint64, owner Voter) Ballot { return Ballot(round<<voterBits | uint64(owner)) }

func (b Ballot) round() uint64 { return uint64(b) >> voterBits }
func (b Ballot) owner() Voter  { return Voter(b & (1<<voterBits - 1)) }

// Status is how far a command has come at one node.
type Status uint8

// The statuses.
const (
	Unknown  Status = iota // only its id is known
	Waiting                // proposed, and not answered yet
	Voted                  // answered OK
	Rejected               // answered NACK
	Accepted               // a Retry was accepted
	Stable                 // decided
)

// Preds is a set of predecessors: the listed ids, and all below Base. Nobody changes IDs in place.
type Preds struct {
	IDs  []ID // sorted
	Base Frontier
}

// Lists reports whether id is among the listed ids.
func (p *Preds) Lists(id ID) bool {
	_, found := slices.BinarySearch(p.IDs, id)
	return found
}

func (p *Preds) join(q Preds) {
	p.Base.raise(q.Base)
	switch {
	case len(p.IDs) == 0:
		p.IDs = q.IDs
	case len(q.IDs) > 0 && !slices.Equal(p.IDs, q.IDs):
		both := slices.Concat(p.IDs, q.IDs)
		slices.Sort(both)
		p.IDs = slices.Compact(both)
	}
}

// Value is what nodes agree on for an id: a command at a timestamp, or void.
type Value struct {
	Command   *Command
	Timestamp Timestamp
	Void      bool
	Preds     Preds
}

// Entry is an applied command. Nobody changes it.
type Entry struct {
	ID ID
	Value
}

func (e *Entry) role() Role {
	if e.Void {
		return Plain
	}
	return e.Command.Role
}

// size is about how much memory the entry keeps alive.
func (e *Entry) size() int {
	const fixed, perID, perTouch = 256, 8, 24
	size := fixed + perID*len(e.Preds.IDs)
	if e.Command != nil {
		size += len(e.Command.Payload)
		for _, touch := range e.Command.Footprint {
			size += perTouch + len(touch.Key)
		}
	}
	return size
}

const (
	touchPrefix = 1 << iota
	touchExclusive
	touchFlagBits = iota
)

// appendCommand puts all keys in one string, so that decoding allocates them once.
func appendCommand(b []byte, c *Command) []byte {
	b = wire.AppendUint(b, c.Epoch)
	b = wire.AppendUint(b, c.Rules)
	b = wire.AppendUint(b, c.Role)
	b = wire.AppendUint(b, c.Proposed)
	keyBytes := 0
	for _, touch := range c.Footprint {
		keyBytes += len(touch.Key)
	}
	b = wire.AppendUint(b, keyBytes)
	for _, touch := range c.Footprint {
		b = append(b, touch.Key...)
	}
	b = wire.AppendUint(b, len(c.Footprint))
	for _, touch := range c.Footprint {
		shape := len(touch.Key) << touchFlagBits
		if touch.Prefix {
			shape |= touchPrefix
		}
		if touch.Exclusive {
			shape |= touchExclusive
		}
		b = wire.AppendUint(b, shape)
	}
	return wire.AppendBytes(b, c.Payload)
}

func readCommand(r *wire.Reader) *Command {
	c := &Command{
		Epoch:    r.Uint(),
		Rules:    uint32(r.UintUpTo(1<<32 - 1)),
		Role:     Role(r.UintUpTo(uint64(Final))),
		Proposed: Timestamp(r.Uint()),
	}
	keys := r.Text()
	c.Footprint = make(Footprint, r.Count(1))
	for i := range c.Footprint {
		shape := r.Uint()
		length := shape >> touchFlagBits
		if length > uint64(len(keys)) {
			r.Fail("a footprint's key is cut short")
			break
		}
		c.Footprint[i] = Touch{Key: keys[:length], Prefix: shape&touchPrefix != 0, Exclusive: shape&touchExclusive != 0}
		keys = keys[length:]
	}
	c.Payload = slices.Clone(r.Bytes())
	return c
}

func appendValue(b []byte, v *Value) []byte {
	b = wire.AppendBool(b, v.Command != nil)
	if v.Command != nil {
		b = appendCommand(b, v.Command)
	}
	b = wire.AppendUint(b, v.Timestamp)
	b = wire.AppendBool(b, v.Void)
	return v.Preds.Append(b)
}

func readValue(r *wire.Reader) (v Value) {
	if r.Bool() {
		v.Command = readCommand(r)
	}
	v.Timestamp = Timestamp(r.Uint())
	v.Void = r.Bool()
	v.Preds = ReadPreds(r)
	return v
}

// minEntrySize is the encoded size of a void entry.
const minEntrySize = 6

func appendEntry(b []byte, e *Entry) []byte {
	return appendValue(wire.AppendUint(b, e.ID), &e.Value)
}

func readEntry(r *wire.Reader) *Entry {
	e := &Entry{ID: readID(r), Value: readValue(r)}
	if !e.Void && e.Command == nil {
		r.Fail("a log entry lacks its command")
		e.Void = true
	}
	return e
}
