package membership

import (
	"fmt"
	"strings"
	"unicode"
	"unicode/utf8"

	"github.com/hashicorp/memberlist"

	"rubicon/caesar/wire"
)

// MaxVoters is the size of the largest cluster.
const MaxVoters = 7

// Card describes one run of one node.
type Card struct {
	ID NodeID
	// Boot is drawn at every start. It tells two processes with one ID apart.
	Boot uint64
	Name string
	// Address is where others reach the peer port. Its host is empty if the node does not know.
	Address   string
	ClientURL string
	Version   string
}

// Purpose is what a connection is for.
type Purpose uint8

// The purposes. Their values are part of the link format.
const (
	ToAsk    Purpose = iota // only to read the answering hello
	ToJoin                  // the same, for a node that wants to join
	ToLink                  // frames, both ways
	ToStream                // a snapshot
	ToGossip                // one exchange of memberlist's
)

// Hello is the first message each way on every connection.
type Hello struct {
	Card
	// Roster is the one that the node has on disk; zero if it has none yet.
	Roster Roster
	// Founders and Proposal are set while the node is founding: see [Founding].
	Founders []string
	Proposal Roster

	Purpose Purpose // set by the node that dials
	To      NodeID  // whom it expects to find; empty for ToAsk and ToJoin
	Verdict Verdict // set by the node that answers
}

// Validate reports whether other nodes will accept the card.
func (c Card) Validate() error {
	if c.ID == "" || c.Name == "" {
		return fmt.Errorf("a node needs an id and a name, but has %q and %q: give it a --name", c.ID, c.Name)
	}
	for _, text := range []string{string(c.ID), c.Name, c.Address, c.ClientURL, c.Version} {
		if !printable(text) {
			return fmt.Errorf("%q holds a control character or is not UTF-8: use plain text in a node's name and addresses", text)
		}
	}
	if size := len(c.appendTo(nil)); size > memberlist.MetaMaxSize {
		return fmt.Errorf("this node's name and addresses take %d bytes, and at most %d fit: shorten --name, --advertise or --peer-advertise",
			size, memberlist.MetaMaxSize)
	}
	return nil
}

// printable keeps what peers say about themselves from steering a terminal.
func printable(text string) bool {
	return utf8.ValidString(text) && !strings.ContainsFunc(text, unicode.IsControl)
}

func (c Card) appendTo(b []byte) []byte {
	b = wire.AppendString(b, c.ID)
	b = wire.AppendUint(b, c.Boot)
	for _, text := range []string{c.Name, c.Address, c.ClientURL, c.Version} {
		b = wire.AppendString(b, text)
	}
	return b
}

func readCard(r *wire.Reader) Card {
	c := Card{
		ID: NodeID(readPrintable(r)), Boot: r.Uint(), Name: readPrintable(r),
		Address: readPrintable(r), ClientURL: readPrintable(r), Version: readPrintable(r),
	}
	if c.ID == "" {
		r.Fail("a node has no id")
	}
	return c
}

func decodeCard(b []byte) (Card, error) {
	r := wire.NewReader(b)
	c := readCard(r)
	return c, r.Finish()
}

func readPrintable(r *wire.Reader) string {
	text := r.Text()
	if !printable(text) {
		r.Fail("a text is not printable")
	}
	return text
}

// Encode gives the hello's bytes: the card, the roster, the founders, the proposal, the purpose, the node
// expected and the verdict, in the primitives of package wire.
func (h Hello) Encode() []byte {
	b := h.appendTo(nil)
	b = appendHelloRoster(b, h.Roster)
	b = wire.AppendUint(b, len(h.Founders))
	for _, address := range h.Founders {
		b = wire.AppendString(b, address)
	}
	b = appendHelloRoster(b, h.Proposal)
	b = wire.AppendUint(b, h.Purpose)
	b = wire.AppendString(b, h.To)
	return wire.AppendUint(b, h.Verdict)
}

// DecodeHello reads what Encode wrote.
func DecodeHello(b []byte) (Hello, error) {
	r := wire.NewReader(b)
	h := Hello{Card: readCard(r), Roster: readHelloRoster(r)}
	for range r.UintUpTo(MaxVoters) {
		h.Founders = append(h.Founders, readPrintable(r))
	}
	h.Proposal = readHelloRoster(r)
	h.Purpose = Purpose(r.UintUpTo(uint64(ToGossip)))
	h.To = NodeID(readPrintable(r))
	h.Verdict = Verdict(r.UintUpTo(uint64(NameOfJoiner)))
	return h, r.Finish()
}

func appendHelloRoster(b []byte, roster Roster) []byte {
	b = wire.AppendString(b, roster.Cluster)
	b = wire.AppendUint(b, roster.Epoch)
	b = wire.AppendUint(b, len(roster.Voters))
	for _, voter := range roster.Voters {
		b = wire.AppendString(b, voter.ID)
		b = wire.AppendString(b, voter.Name)
		b = wire.AppendString(b, voter.Address)
	}
	return b
}

func readHelloRoster(r *wire.Reader) Roster {
	roster := Roster{Cluster: ClusterID(readPrintable(r)), Epoch: r.Uint()}
	for range r.UintUpTo(MaxVoters) {
		roster.Voters = append(roster.Voters, Member{ID: NodeID(readPrintable(r)), Name: readPrintable(r), Address: readPrintable(r)})
	}
	return roster
}

// InCluster reports whether the node has a roster.
func (h Hello) InCluster() bool { return h.Roster.Cluster != "" }

// Outcome is how dialling an address ended.
type Outcome uint8

// The outcomes.
const (
	Unreachable  Outcome = iota // no answer in time
	Vacant                      // certainly nothing listens there: a port of this host refused
	Incompatible                // the node there has another secret or link version
	Answered
)

// Reply is what came of saying hello to one address.
type Reply struct {
	Address string
	Outcome Outcome
	Hello   Hello // zero unless Answered
	Err     error // nil if Answered
}

// isFrom reports whether the very process that the card describes answered.
func (r Reply) isFrom(c Card) bool { return r.Hello.ID == c.ID && r.Hello.Boot == c.Boot }
