package caesar

import (
	"math/bits"
	"time"

	"rubicon/caesar/wire"
)

// VoterSet is a set of voters.
type VoterSet uint8

// Has reports whether v is in the set.
func (s VoterSet) Has(v Voter) bool { return s&(1<<v) != 0 }

// With returns the set with v added.
func (s VoterSet) With(v Voter) VoterSet { return s | 1<<v }

func (s VoterSet) count() int { return bits.OnesCount8(uint8(s)) }

// savedRecord is the part of a record that survives a restart.
type savedRecord struct {
	id     ID
	status Status
	// Value is the accepted or stable one. Before that, Timestamp is the proposed or the suggested one.
	// Accepting void keeps a known Command, which still belongs in answers.
	Value
	promised    Ballot
	ballot      Ballot // of the accepted or stable value
	placeholder bool   // this node may have proposed it before a restart, and does not know what it touches
}

// record is all that a node knows of one command.
type record struct {
	savedRecord
	promiseSaved Ballot
	commandSaved bool // the journal has its command, so later writes leave it out
	hidden       bool // decided here, and not yet to be shown
	applied      bool

	links []link // its entries in the conflict index
	round *round // the phase that this node is leading for it

	blockers []*record // while it waits: what for
	blocked  []*record // proposals that wait for it

	checked    int       // while it is stable: how many of its predecessors no longer hold it up
	dependents []*record // stable commands whose delivery waits for it

	openAt  int           // its index in Node.open, until it is stable
	movedAt time.Duration // when it last made progress; at the end, when it was applied
	refused Ballot        // the highest ballot that a peer has refused it with
}

func (r *record) place() Place { return Place{r.Timestamp, r.id} }

// shown reports whether the decision may be acted on.
func (r *record) shown() bool { return r.status == Stable && !r.hidden }

// ledAtBallotZero reports whether this node will yet add its own fresh answer to the command's first decision.
func (r *record) ledAtBallotZero() bool {
	return r.round != nil && r.round.ballot == 0 && r.status != Stable
}

// touchedByRecovery reports whether the command may end with more than one set of predecessors.
func (r *record) touchedByRecovery() bool { return r.promised > 0 || r.ballot > 0 }

func (s *savedRecord) append(b []byte) []byte {
	b = wire.AppendUint(b, s.id)
	b = wire.AppendUint(b, s.status)
	b = wire.AppendUint(b, s.promised)
	b = wire.AppendUint(b, s.ballot)
	b = wire.AppendBool(b, s.placeholder)
	return appendValue(b, &s.Value)
}

func readSavedRecord(r *wire.Reader) savedRecord {
	return savedRecord{
		id:          readID(r),
		status:      Status(r.UintUpTo(uint64(Stable))),
		promised:    Ballot(r.Uint()),
		ballot:      Ballot(r.Uint()),
		placeholder: r.Bool(),
		Value:       readValue(r),
	}
}

// complete reports whether the record has a command wherever its status calls for one.
func (s *savedRecord) complete() bool {
	return s.Command != nil || s.status == Unknown || s.Void && s.status >= Accepted
}

// recordOf returns the record of a command that is not forgotten, and opens one if there is none.
func (n *Node) recordOf(id ID) *record {
	r := n.history[id]
	if r == nil {
		r = &record{savedRecord: savedRecord{id: id}, openAt: len(n.open), movedAt: n.now}
		n.history[id] = r
		n.open = append(n.open, r)
		n.known[id.Leader()] = max(n.known[id.Leader()], id.Seq()+1)
	}
	return r
}

// learn gives a record its command, if it lacks it.
func (n *Node) learn(r *record, c *Command) {
	if r.Command == nil && c != nil {
		r.Command = c
		n.index.add(r)
	}
}

// settle makes a record stable.
func (n *Node) settle(r *record, v Value, ballot Ballot) {
	if r.status != Stable {
		last := n.open[len(n.open)-1]
		n.open[r.openAt], last.openAt = last, r.openAt
		n.open[len(n.open)-1] = nil
		n.open = n.open[:len(n.open)-1]
	}
	if v.Void {
		n.index.remove(r)
		r.Value = Value{Void: true}
	} else {
		n.learn(r, v.Command)
		r.Timestamp, r.Void, r.Preds = v.Timestamp, false, v.Preds
	}
	if r.placeholder {
		r.placeholder = false
		n.dropPlaceholder(r)
	}
	r.status, r.ballot, r.blockers = Stable, ballot, nil
	n.save(r)
}
