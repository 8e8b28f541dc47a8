package sim

import (
	"bytes"
	"slices"
	"time"

	"rubicon/coord/internal/replica"
)

// disk is a checkpoint and the batches after it.
type disk struct {
	checkpoint []byte
	batches    [][]byte
	next       uint64 // the position after the last batch
	slow       int    // writes crawl while this is above zero
	hangsUntil time.Duration
	syncTime   time.Duration // if not zero, what every write takes
	stumblesAt uint64        // the position of a write that takes three times as long
	memory     []byte
}

func (d *disk) size() int {
	size := len(d.checkpoint)
	for _, batch := range d.batches {
		size += len(batch)
	}
	return size
}

func (d *disk) clone() disk {
	return disk{checkpoint: d.checkpoint, batches: slices.Clone(d.batches), next: d.next, memory: d.memory}
}

func (p *process) diskDelay() time.Duration {
	if p.w.now < p.disk.hangsUntil {
		return p.disk.hangsUntil - p.w.now
	}
	if p.disk.syncTime > 0 {
		return p.disk.syncTime / 2 // each write is delayed twice
	}
	if p.disk.slow > 0 {
		return p.w.between(10*ms, 200*ms)
	}
	return p.w.between(50*time.Microsecond, ms)
}

// write stores a batch, and reports so a moment later: a crash may come before either.
func (p *process) write(write *replica.Write) {
	written := func() { p.later(p.diskDelay(), func() { p.post(p.replica.Written) }) }
	if write.Batch == nil {
		p.checkpoint(write, written)
		return
	}
	delay := p.diskDelay()
	if write.Position == p.disk.stumblesAt {
		delay += 2 * p.disk.syncTime
	}
	p.later(delay, func() {
		if write.Position != p.disk.next {
			p.w.failf("%s writes batch %d where %d is next", p.Name, write.Position, p.disk.next)
		}
		p.w.record(write.Batch)
		p.disk.batches = append(p.disk.batches, write.Batch)
		p.disk.next++
		p.storeBatch(write.Batch)
		if write.Checkpoint != nil {
			p.checkpoint(write, func() {})
		}
		written()
	})
}

// checkpoint encodes a snapshot only when its turn comes, by when the node has moved on.
func (p *process) checkpoint(write *replica.Write, then func()) {
	p.checkpointsEndAt = max(p.checkpointsEndAt, p.w.now) + p.diskDelay() + p.w.between(0, 30*ms)
	p.later(p.checkpointsEndAt-p.w.now, func() {
		d, encoded := &p.disk, p.w.encode(write.Checkpoint)
		d.checkpoint, d.next = encoded, max(d.next, write.Position+1)
		d.batches = slices.Clone(d.batches[len(d.batches)-int(d.next-write.Position-1):])
		p.storeAll()
		p.w.paths["checkpoint"]++
		p.post(func() { p.replica.Checkpointed(int64(len(encoded))) })
		then()
	})
}

func (w *world) encode(snapshot *replica.Snapshot) []byte {
	var b bytes.Buffer
	if err := snapshot.Encode(&b); err != nil {
		w.failf("encoding a snapshot: %v", err)
	}
	w.record(b.Bytes())
	return b.Bytes()
}

func (p *process) restore() error {
	p.storeAll()
	checkpoint, err := p.replica.Load(bytes.NewReader(p.disk.checkpoint))
	if err != nil {
		return err
	}
	if err := p.replica.Restore(checkpoint); err != nil {
		return err
	}
	epoch := p.replica.Roster().Epoch
	for _, batch := range p.disk.batches {
		if err := p.replica.Replay(batch); err != nil {
			return err
		}
	}
	if err := p.replica.Recall(p.disk.memory); err != nil {
		return err
	}
	p.replica.Resume(p.disk.next)
	p.w.paths["restart"]++
	if p.replica.Roster().Epoch > epoch {
		p.w.paths["replay across epochs"]++
	}
	return nil
}
