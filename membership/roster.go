package membership

import (
	"crypto/rand"
	"encoding/hex"
	"slices"
)

// NodeID is the random identity in a node's data directory. A wiped node is a new node.
type NodeID string

// ClusterID tells one founding, or one restore, from every other.
type ClusterID string

// NewNodeID draws an identity.
func NewNodeID() NodeID {
	var id [8]byte
	rand.Read(id[:])
	return NodeID(hex.EncodeToString(id[:]))
}

// Member is one voter.
type Member struct {
	ID   NodeID
	Name string
	// Address is where its peer port was when it became a voter. It is only a hint: nodes move.
	Address string
}

// Roster is the voters of one epoch. Only founding and consensus make rosters; gossip never does.
type Roster struct {
	Cluster ClusterID
	Epoch   uint64 // counts from 1
	Voters  []Member
}

// Position returns where a node stands among the voters, or -1.
func (r Roster) Position(id NodeID) int {
	return slices.IndexFunc(r.Voters, func(m Member) bool { return m.ID == id })
}

// Named returns where the voter of that name stands, or -1.
func (r Roster) Named(name string) int {
	return slices.IndexFunc(r.Voters, func(m Member) bool { return m.Name == name })
}

// Majority is the size of a classic quorum.
func (r Roster) Majority() int { return len(r.Voters)/2 + 1 }
