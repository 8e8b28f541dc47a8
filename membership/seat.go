package membership

import "slices"

// DefaultName is what a node is called if it is given no name.
func DefaultName(id NodeID) string { return "node-" + string(id[:min(6, len(id))]) }

// Succeeds reports whether the node is called what the voter would be after losing its data: by the same name, or,
// like the voter, by none of the operator's choosing.
func (c Card) Succeeds(voter Member) bool {
	return c.ID != voter.ID && (c.Name == voter.Name || c.Name == DefaultName(c.ID) && voter.Name == DefaultName(voter.ID))
}

// Lost returns the roster of a cluster in which this founder seems to be a voter that has lost its data, or else a zero
// roster. Such a node must not found. It follows that cluster without a vote, until the voters give it the seat.
func (f *Founding) Lost(replies []Reply) Roster {
	if slices.ContainsFunc(replies, func(r Reply) bool { return r.Hello.Roster.Position(f.self.ID) >= 0 }) {
		return Roster{}
	}
	var newest Roster
	for _, reply := range replies {
		roster := reply.Hello.Roster
		at := f.predecessor(roster, replies)
		succeeds := roster.Named(f.self.Name) >= 0 || at >= 0 && f.self.Succeeds(roster.Voters[at])
		// Where two clusters answer, the smaller is likelier to be one that a wiped node has founded.
		better := len(roster.Voters) > len(newest.Voters)
		if roster.Cluster == newest.Cluster {
			better = roster.Epoch > newest.Epoch
		}
		if succeeds && better {
			newest = roster
		}
	}
	return newest
}
