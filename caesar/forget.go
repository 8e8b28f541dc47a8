package caesar

import "slices"

// forget drops each leader's oldest commands that a classic quorum has applied on disk (§ Forgetting and catching
// up). From then on the node takes no part in their recovery, so a peer that lacks one can only copy it. The quorum
// makes sure that some live node has it to give; the base and the floor keep this node's word about it.
func (n *Node) forget() {
	for leader := range Voter(n.config.Voters) {
		limit := n.applied.dense[leader] // an observer answers nobody, so it need not wait for a quorum
		if n.votes() {
			limit = min(limit, n.appliedOnDiskBy(n.classicQuorum(), leader))
		}
		for ; n.base[leader] < limit; n.base[leader]++ {
			r := n.history[NewID(leader, n.base[leader])]
			if n.now-r.movedAt < n.timing.Keep {
				break
			}
			assert(r.applied, r.id, "only applied commands are forgotten")
			n.floor = max(n.floor, r.Timestamp)
			n.index.remove(r)
			delete(n.history, r.id)
			n.stats.Forgotten++
		}
	}
}

// appliedOnDiskBy returns the seq below which that many voters have applied a leader's commands on disk.
func (n *Node) appliedOnDiskBy(voters int, leader Voter) uint64 {
	var all [MaxVoters]uint64
	seqs := all[:n.config.Voters]
	for voter := range seqs {
		seqs[voter] = n.peers.onDisk[voter][leader]
	}
	slices.Sort(seqs)
	return seqs[len(seqs)-voters]
}

// appliedLog is the applied commands in this node's order, less those that were cut from its head.
type appliedLog struct {
	entries []*Entry
	bytes   int
	cut     IDSet
	// barrier is the last applied one, and throughBarrier how many entries lead up to it, itself included.
	barrier        ID
	hasBarrier     bool
	throughBarrier int
	retain         bool
}

func (l *appliedLog) append(e *Entry) {
	l.entries = append(l.entries, e)
	l.bytes += e.size()
	if e.role() == Barrier {
		l.barrier, l.hasBarrier, l.throughBarrier = e.ID, true, len(l.entries)
	}
}

func (l *appliedLog) dropHead() {
	l.cut.Add(l.entries[0].ID)
	l.bytes -= l.entries[0].size()
	l.entries[0] = nil
	l.entries = l.entries[1:]
	l.throughBarrier = max(l.throughBarrier-1, 0)
}

// RetainLog keeps the log up to its budget although every voter has it, for the sake of an observer.
func (n *Node) RetainLog(retain bool) { n.log.retain = retain }

// NeedsBarrier reports whether the log is over its budget, and only a barrier would let it be cut.
func (n *Node) NeedsBarrier() bool {
	l := &n.log
	return l.bytes > n.config.LogBudget && l.throughBarrier <= 1 && len(l.entries) > l.throughBarrier && n.base.Contains(l.entries[0].ID)
}

// LogBytes is about how much memory the applied log takes.
func (n *Node) LogBytes() int { return n.log.bytes }

// cutLog drops forgotten entries that every voter has, or that lie under a barrier when the log is over budget.
// After any other cut, two nodes could each lack what the other has cut, with neither's snapshot of use to the other.
// The last barrier itself stays while a voter lacks anything that was cut: ServeLog needs it to call that void.
func (n *Node) cutLog() {
	var everywhere IDSet
	if n.votes() && !n.log.retain {
		for leader := range Voter(n.config.Voters) {
			everywhere.dense[leader] = n.appliedOnDiskBy(n.config.Voters, leader)
		}
	}
	for len(n.log.entries) > 0 {
		id := n.log.entries[0].ID
		overBudget := n.log.throughBarrier > 1 && n.log.bytes > n.config.LogBudget
		needless := everywhere.Contains(id) && (n.log.throughBarrier != 1 || everywhere.Covers(&n.log.cut))
		if !n.base.Contains(id) || !overBudget && !needless {
			return
		}
		n.log.dropHead()
		n.stats.Cut++
	}
}
