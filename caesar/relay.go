package caesar

// Links is what this node's live peers say of their own links. A peer that says nothing is in neither set.
type Links struct {
	// Hear and Miss hold, for each voter, the peers that hear it and those that suspect it.
	Hear, Miss [MaxVoters]VoterSet
	// Outnumbered says that this node hears no majority, and so could finish no recovery. If its messages still get out,
	// each of its ballots would only stop a leader that has one.
	Outnumbered bool
}

// SetLinks tells the node which of its peers are cut off from each other. No value of it can harm safety.
func (n *Node) SetLinks(links Links) { n.links = links }

// relay passes a decision on to the peers that cannot hear its sender. They would otherwise learn it only by catching
// up, and every hand-off across a cut link would wait for that. A node relays a decision once, so none goes in circles.
func (n *Node) relay(from Voter, r *record) {
	if deaf := n.links.Miss[from]; deaf != 0 {
		n.sendAll(deaf, r.decision())
	}
}

// lost reports whether a voter is suspected here, and no peer hears it either. Taking over the commands of one that
// is only cut off from this node would undo its work.
func (n *Node) lost(voter Voter) bool { return n.suspects.Has(voter) && n.links.Hear[voter] == 0 }
