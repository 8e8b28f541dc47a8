package caesar

import "slices"

// answer is this node's set of predecessors for a command at a timestamp (§ Predecessors).
//
// It is worked out when the reply is made, not when the request came: a command that the node vouched for in between
// would otherwise be missing. It may leave out what a listed, decided write already follows, which keeps the set small
// on a hot lock, and it has to make up for what the node cannot list: see the placeholders and the base below.
func (n *Node) answer(r *record, t Timestamp) Preds {
	return n.conflictsBelow(Place{t, r.id}, r.Command.Footprint, r)
}

// conflictsBelow lists what may come before a place, but for the command that is asked about.
func (n *Node) conflictsBelow(at Place, footprint Footprint, r *record) Preds {
	var ids []ID
	for _, touch := range footprint {
		// A write of the very key follows all that is stable under it, also on prefixes of the key.
		// The key's own slot is visited first.
		var keyWrite Place
		n.index.overlapping(touch, func(s *slot) {
			covered := s.lastWrite(at)
			if !touch.Prefix && !s.prefix {
				keyWrite = covered
			} else if covered.Below(keyWrite) {
				covered = keyWrite
			}
			s.conflicting(touch.Exclusive, func(other *record) {
				if other != r && other.precedes(at, covered) && (len(ids) == 0 || ids[len(ids)-1] != other.id) {
					ids = append(ids, other.id)
				}
			})
		})
	}
	// This node may have proposed, and so vouched for, anything under these ids before it crashed (§ The disk).
	for _, p := range n.placeholders {
		if p.Command == nil {
			ids = append(ids, p.id)
		}
	}
	slices.Sort(ids)
	// The base stands for the forgotten commands. Without it, a node that lags would apply this one ahead of them.
	return Preds{IDs: slices.Compact(ids), Base: n.base}
}

// precedes reports whether a conflicting command belongs in an answer for the place at, given that a listed write
// already follows what is stable under the place covered.
func (r *record) precedes(at, covered Place) bool {
	// A hidden decision counts as open: its leader may crash and forget it, and recovery may then void it.
	if r.shown() {
		return r.place().Below(at) && !r.place().Below(covered)
	}
	// Whatever timestamp it has now, recovery may yet decide it at the proposed one. Going by a NACK's suggestion or
	// an accepted retry would leave out a command that ends up below.
	return Place{r.Command.Proposed, r.id}.Below(at)
}
