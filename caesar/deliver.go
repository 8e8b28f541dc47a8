package caesar

import "github.com/google/btree"

// delivery tracks the stable commands that are not applied yet. Each is ready to be looked at, or parked with the one
// thing that it was last found to need.
type delivery struct {
	ready []*record
	// forBase holds, per leader, the commands whose base this node has not reached, lowest need first.
	forBase [MaxVoters]*btree.BTreeG[baseWait]
}

type baseWait struct {
	seq    uint64
	record *record
}

func (d *delivery) reset() {
	const degree = 8
	d.ready = nil
	for leader := range d.forBase {
		d.forBase[leader] = btree.NewG(degree, func(a, b baseWait) bool {
			return a.seq < b.seq || a.seq == b.seq && a.record.id < b.record.id
		})
	}
}

// release queues a command that has been shown or applied, and all that waited for it.
func (d *delivery) release(r *record) {
	if !r.applied {
		d.ready = append(d.ready, r)
	}
	d.ready = append(d.ready, r.dependents...)
	r.dependents = nil
}

// deliver applies every command that nothing holds up.
func (n *Node) deliver() {
	for i := 0; i < len(n.delivery.ready) && !n.ended; i++ {
		if r := n.delivery.ready[i]; !r.applied && n.deliverable(r) {
			n.apply(r)
		}
	}
	clear(n.delivery.ready)
	n.delivery.ready = n.delivery.ready[:0]
}

// deliverable reports whether a shown command can be applied, and parks it if not (§ Delivery). Of two conflicting
// commands the upper one always leads to the lower, so every node applies them in the order of their places.
func (n *Node) deliverable(r *record) bool {
	for leader, seq := range r.Preds.Base {
		if n.applied.dense[leader] < seq {
			n.known[leader] = max(n.known[leader], seq)
			n.delivery.forBase[leader].ReplaceOrInsert(baseWait{seq, r})
			return false
		}
	}
	for ; r.checked < len(r.Preds.IDs); r.checked++ {
		id := r.Preds.IDs[r.checked]
		if n.applied.Contains(id) {
			continue
		}
		// Two commands can list each other, as each was answered for while the other was open. A predecessor that ended
		// up above is no predecessor, which breaks every such loop: the paper's BreakLoop.
		if pred := n.recordOf(id); !pred.shown() || !r.place().Below(pred.place()) {
			pred.dependents = append(pred.dependents, r)
			return false
		}
	}
	return true
}

func (n *Node) apply(r *record) {
	assert(r.shown() && !n.applied.Contains(r.id), r.id, "a command is applied once, after its decision is shown")
	n.saveApplied(r.id)
	n.markApplied(r)
	n.index.supersede(r)
	n.delivery.release(r)
	leader := r.id.Leader()
	waits := n.delivery.forBase[leader]
	for wait, ok := waits.Min(); ok && wait.seq <= n.applied.dense[leader]; wait, ok = waits.Min() {
		waits.DeleteMin()
		n.delivery.ready = append(n.delivery.ready, wait.record)
	}
}

// markApplied is the part of applying that a replay of the journal repeats.
func (n *Node) markApplied(r *record) {
	r.applied, r.movedAt = true, n.now
	n.applied.Add(r.id)
	entry := &Entry{ID: r.id, Value: r.Value}
	n.log.append(entry)
	n.delivered = append(n.delivered, entry)
	n.ended = entry.role() == Final
}
