package caesar

import (
	"io"
	"maps"
	"slices"

	"rubicon/caesar/wire"
)

// Image is a node's protocol state at one moment: its part of a checkpoint, or of a snapshot for a peer.
// It shares only what never changes with the node, so it can be written out while the node goes on.
type Image struct {
	counters   counters
	cut        IDSet
	barrier    ID
	hasBarrier bool
	log        []*Entry      // every applied command that is not cut, and so every one that is not forgotten
	records    []savedRecord // the commands that are not applied
}

// Image captures the node. For a checkpoint, call it straight after TakeJournal.
func (n *Node) Image() *Image {
	image := &Image{
		counters: n.counters(), cut: n.log.cut.Clone(), barrier: n.log.barrier, hasBarrier: n.log.hasBarrier,
		log: slices.Clone(n.log.entries),
	}
	for _, r := range n.unapplied() {
		image.records = append(image.records, r.savedRecord)
	}
	return image
}

// Clock is the clock of the node that the image was taken from.
func (image *Image) Clock() Timestamp { return image.counters.clock }

// unapplied lists the records that are not applied, in a fixed order.
func (n *Node) unapplied() []*record {
	var ids []ID
	for id, r := range n.history {
		if !r.applied {
			ids = append(ids, id)
		}
	}
	slices.Sort(ids)
	records := make([]*record, len(ids))
	for i, id := range ids {
		records[i] = n.history[id]
	}
	return records
}

func (image *Image) applied() IDSet {
	applied := image.cut.Clone()
	for _, e := range image.log {
		applied.Add(e.ID)
	}
	return applied
}

// Restore makes a node from its own checkpoint. Replay and Resume follow.
func Restore(config Config, image *Image) *Node {
	n := New(config, 0)
	n.setCounters(image.counters)
	for _, saved := range image.records {
		n.history[saved.id] = &record{savedRecord: saved, commandSaved: saved.Command != nil}
	}
	n.adoptLog(image)
	return n
}

// adoptLog replaces all that the node has applied by what the image has.
func (n *Node) adoptLog(image *Image) {
	n.applied = image.applied()
	n.log = appliedLog{cut: image.cut.Clone(), barrier: image.barrier, hasBarrier: image.hasBarrier, retain: n.log.retain}
	for id, r := range n.history {
		if r.applied || n.applied.Contains(id) {
			r.hidden = false // a batch on its way to the disk may still point at it
			delete(n.history, id)
		}
	}
	for _, e := range image.log {
		n.adoptEntry(e)
	}
}

func (n *Node) adoptEntry(e *Entry) {
	n.applied.Add(e.ID)
	n.log.append(e)
	if !n.base.Contains(e.ID) {
		saved := savedRecord{id: e.ID, status: Stable, Value: e.Value, ballot: fromLog}
		n.history[e.ID] = &record{savedRecord: saved, applied: true}
	}
}

// Install takes over a peer's image of this epoch, and reports whether it did. The node keeps its own votes, promises
// and voids. The owner installs the state that goes with the image, reads Applied before it delivers anything more,
// and makes a checkpoint the next thing that reaches the disk.
//
// The node refuses an image that may lack a command that it has applied; the log can then serve it instead.
// Taking it would undo what a client has been told (§ Forgetting and catching up).
func (n *Node) Install(image *Image) bool {
	theirs := image.applied()
	passed := image.hasBarrier && !n.applied.Contains(image.barrier)
	if n.ended || n.votes() && !passed && !theirs.Covers(&n.applied) {
		return false
	}
	// Whatever this node applied before the barrier, the peer did too, unless it is void.
	var voids []ID
	if n.votes() {
		voids = slices.Collect(n.applied.without(&theirs))
		n.floor = max(n.floor, image.counters.floor)
		n.base.raise(image.counters.base)
	} else {
		n.floor, n.base = image.counters.floor, image.counters.base
	}
	n.Witness(image.counters.clock)
	n.adoptLog(image)
	for _, id := range voids {
		n.adoptEntry(&Entry{ID: id, Value: Value{Void: true}})
	}
	n.peers.asking = false
	n.disk.urgent = true
	n.rebuild()
	return true
}

// rebuild derives the index and the queues from the history and the log. Delivery waits for the next step.
func (n *Node) rebuild() {
	n.index, n.open, n.placeholders = newIndex(), nil, nil
	n.delivery.reset()
	n.known.raise(n.applied.dense)
	for _, id := range slices.Sorted(maps.Keys(n.history)) {
		r := n.history[id]
		r.links, r.blockers, r.blocked, r.dependents, r.movedAt = nil, nil, nil, nil, n.now
		n.known[id.Leader()] = max(n.known[id.Leader()], id.Seq()+1)
		if r.Command != nil && !r.applied {
			n.index.add(r)
		}
		if r.status != Stable {
			r.openAt = len(n.open)
			n.open = append(n.open, r)
		} else if r.shown() && !r.applied {
			n.delivery.release(r)
		}
		if r.placeholder {
			n.placeholders = append(n.placeholders, r)
		}
	}
	// In the log's order, so that each write supersedes only what came before it.
	for _, e := range n.log.entries {
		if r := n.history[e.ID]; r != nil && !r.Void {
			n.index.add(r)
			n.index.supersede(r)
		}
	}
	// The blockers are gone, so what was waiting can never get an OK.
	for _, r := range n.open {
		if r.awaitsVote() {
			n.vote(r, Rejected)
		}
	}
}

// imageBlockSize is the size past which a block of an image takes no more items.
const imageBlockSize = 256 << 10

// Encode writes the image as a header block and blocks of items.
func (image *Image) Encode(w io.Writer) error {
	block := image.cut.Append(image.counters.append(nil))
	block = wire.AppendBool(wire.AppendUint(block, image.barrier), image.hasBarrier)
	block = wire.AppendUint(wire.AppendUint(block, len(image.log)), len(image.records))
	for i := range len(image.log) + len(image.records) {
		if i == 0 || len(block) >= imageBlockSize {
			if err := wire.WriteBlock(w, block); err != nil {
				return err
			}
			block = block[:0]
		}
		if i < len(image.log) {
			block = appendEntry(block, image.log[i])
		} else {
			block = image.records[i-len(image.log)].append(block)
		}
	}
	return wire.WriteBlock(w, block)
}

// DecodeImage reads exactly what Encode wrote.
func DecodeImage(r io.Reader) (*Image, error) {
	block, err := wire.ReadBlock(r)
	if err != nil {
		return nil, err
	}
	in := wire.NewReader(block)
	image := &Image{counters: readCounters(in), cut: ReadIDSet(in), barrier: readID(in), hasBarrier: in.Bool()}
	entries, records := in.Uint(), in.Uint()
	for in.Err() == nil && (entries > 0 || records > 0) {
		switch {
		case !in.More():
			if block, err = wire.ReadBlock(r); err != nil {
				return nil, err
			}
			in = wire.NewReader(block)
		case entries > 0:
			entries--
			image.log = append(image.log, readEntry(in))
		default:
			records--
			image.records = append(image.records, readSavedRecord(in))
		}
	}
	if !image.consistent() {
		in.Fail("an image contradicts itself")
	}
	if err := in.Finish(); err != nil {
		return nil, err
	}
	return image, nil
}

// consistent reports whether what is cut is forgotten, what is forgotten is applied, and no command stands twice.
func (image *Image) consistent() bool {
	seen := image.cut.Clone()
	forgotten := IDSet{dense: image.counters.base}
	for _, e := range image.log {
		if seen.Contains(e.ID) || e.role() == Final {
			return false
		}
		seen.Add(e.ID)
	}
	if !forgotten.Covers(&image.cut) || !seen.Covers(&forgotten) {
		return false
	}
	for _, saved := range image.records {
		if seen.Contains(saved.id) || !saved.complete() {
			return false
		}
		seen.Add(saved.id)
	}
	return true
}
