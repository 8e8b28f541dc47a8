package caesar

import (
	"math"

	"rubicon/caesar/wire"
)

// A read of one resource needs no id, no timestamp and no disk (§ Reads).
//
// Take the moment at which a command is first applied anywhere as its point in time. By then a classic quorum has it
// on disk, so any quorum that is asked later names it, a command that follows it, or a base. A node that has applied
// all that such a quorum named is therefore in a state that the resource had during the call. This fails for several
// resources, where two readers could see two writes in opposite orders.

// Writes is a voter's answer to a read of key: the writes that it has recorded, in any status and at any timestamp.
// An open one counts, since it may have been decided and answered elsewhere. It reports false if the node has no vote,
// or its epoch has ended: it would not know of the next epoch's writes. A node that has just restarted may decline too.
func (n *Node) Writes(key string) (Preds, bool) {
	if n.ended || !n.votes() || n.keepsSilent() {
		return Preds{}, false
	}
	return n.conflictsBelow(Place{math.MaxUint64, math.MaxUint64}, Footprint{{Key: key}}, nil), true
}

// Read gathers the answers to one read. The zero value has none.
type Read struct {
	replied VoterSet
	writes  Preds
}

// Replied is the voters whose answers the read has.
func (read *Read) Replied() VoterSet { return read.replied }

// Gather adds a voter's answer, which it must have given in this epoch and after the read began. Answers beyond a
// classic quorum are left out, since they could only make the read wait longer.
func (n *Node) Gather(read *Read, from Voter, writes Preds) {
	if read.replied.count() < n.classicQuorum() && n.everyone().Has(from) {
		read.replied = read.replied.With(from)
		read.writes.join(writes)
	}
}

// Readable reports whether the read may be answered from the state that the delivered commands have led to. If not,
// it sees to it that the writes which stall are recovered.
func (n *Node) Readable(read *Read) bool {
	if n.ended || read.replied.count() < n.classicQuorum() {
		return false
	}
	w := &read.writes
	for len(w.IDs) > 0 && n.applied.Contains(w.IDs[0]) {
		w.IDs = w.IDs[1:]
	}
	for _, id := range w.IDs {
		if !n.applied.Contains(id) && n.everyone().Has(id.Leader()) {
			n.recordOf(id)
		}
	}
	n.known.raise(w.Base)
	return len(w.IDs) == 0 && n.applied.Covers(&IDSet{dense: w.Base})
}

// Append encodes the set.
func (p *Preds) Append(b []byte) []byte { return appendFrontier(appendIDs(b, p.IDs), p.Base) }

// ReadPreds decodes what Append wrote.
func ReadPreds(r *wire.Reader) Preds { return Preds{IDs: readIDs(r), Base: readFrontier(r)} }
