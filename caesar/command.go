package caesar

import (
	"fmt"
	"strings"
)

// MaxVoters is the size of the largest cluster.
const MaxVoters = 7

// Voter is a node's position among the voters of one epoch.
type Voter uint8

// Observer stands for a node that follows the log without a vote.
const Observer Voter = MaxVoters

// voterBits is how much of an ID or a Ballot names a node.
const voterBits = 3

// Timestamp is a reading of the logical clock.
type Timestamp uint64

// ID names a command within an epoch: its leader, and a sequence number that is dense per leader.
type ID uint64

// NewID returns the id of a leader's command.
func NewID(leader Voter, seq uint64) ID { return ID(seq<<voterBits | uint64(leader)) }

// Leader is the node that proposed the command.
func (id ID) Leader() Voter { return Voter(id & (1<<voterBits - 1)) }

// Seq counts the leader's commands from zero.
func (id ID) Seq() uint64 { return uint64(id) >> voterBits }

func (id ID) String() string { return fmt.Sprintf("%c%d", 'A'+rune(id.Leader()), id.Seq()) }

// Place is a position in the order. "Above" and "below" always compare places.
type Place struct {
	Timestamp Timestamp
	ID        ID
}

// Below reports whether p comes before q.
func (p Place) Below(q Place) bool {
	return p.Timestamp < q.Timestamp || p.Timestamp == q.Timestamp && p.ID < q.ID
}

// Touch is one resource of a footprint: a key, or every key that starts with it.
type Touch struct {
	Key       string
	Prefix    bool
	Exclusive bool
}

func (t Touch) covers(u Touch) bool {
	return t.Key == u.Key || t.Prefix && strings.HasPrefix(u.Key, t.Key)
}

// Footprint is all that a command reads or writes.
type Footprint []Touch

// Conflicts reports whether the two touch one resource, at least one of them exclusively.
// It is the definition that the conflict index computes faster.
func (f Footprint) Conflicts(g Footprint) bool {
	for _, t := range f {
		for _, u := range g {
			if (t.Exclusive || u.Exclusive) && (t.covers(u) || u.covers(t)) {
				return true
			}
		}
	}
	return false
}

// Everything conflicts with every footprint that is not empty.
func Everything() Footprint { return Footprint{{Prefix: true, Exclusive: true}} }

// Role says what a command means to the protocol itself.
type Role uint8

const (
	// Plain commands mean nothing to the protocol.
	Plain Role = iota
	// Barrier commands conflict with everything, so the log may be cut at them.
	Barrier
	// Final commands conflict with everything and end the epoch.
	Final
)

// Command is what a leader proposes. Nobody changes it afterwards.
type Command struct {
	Epoch     uint64
	Rules     uint32 // the version of the rules that the payload is to be applied by
	Role      Role
	Proposed  Timestamp // t0
	Footprint Footprint
	Payload   []byte
}
