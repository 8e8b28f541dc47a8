package protocol

import (
	"bytes"

	"rubicon/caesar"
)

// disk is a checkpoint and the batches since, and at most one write that is under way.
type disk struct {
	checkpoint []byte
	state      commandSet
	batches    [][]byte

	writing        *write
	mustCheckpoint bool
}

// write is a batch, or a checkpoint with its state.
type write struct {
	batch, checkpoint []byte
	state             commandSet
}

// syncDue reports whether the node wants a write to start now.
func (h *host) syncDue() bool {
	at, needed := h.node.SyncDue()
	return needed && at <= h.now || h.disk.mustCheckpoint
}

func (h *host) startWrite() {
	d := &h.disk
	if d.writing != nil {
		return
	}
	d.writing = &write{batch: h.node.TakeJournal(nil)}
	if d.mustCheckpoint {
		d.writing.checkpoint, d.writing.state, d.mustCheckpoint = h.image(), h.state, false
	}
	h.cluster.record(d.writing.batch)
	h.cluster.record(d.writing.checkpoint)
}

// land puts the write that is under way on the disk, without telling the node.
func (h *host) land() {
	d, stored := &h.disk, &h.cluster.disks[h.self]
	switch w := d.writing; {
	case w == nil:
	case w.checkpoint != nil:
		d.checkpoint, d.state, d.batches = w.checkpoint, w.state, nil
		h.obey(stored.Replace(w.checkpoint))
	default:
		d.batches = append(d.batches, w.batch)
		h.obey(stored.Append(w.batch))
	}
	d.writing = nil
}

func (h *host) finishWrite() {
	if h.disk.writing != nil {
		h.cluster.logf(h.self, "syncs")
		h.land()
		h.node.Synced()
		h.drain()
	}
}

// sync puts all that the node knows on disk.
func (h *host) sync() {
	h.finishWrite()
	h.startWrite()
	h.finishWrite()
}

// syncIfDue leaves alone the records that nothing waits for, so that a crash can lose them.
func (h *host) syncIfDue() {
	h.finishWrite()
	if h.syncDue() {
		h.sync()
	}
}

// restart loses all that is not on disk.
func (h *host) restart() {
	c, d := h.cluster, &h.disk
	c.logf(h.self, "restarts")
	image, err := caesar.DecodeImage(bytes.NewReader(d.checkpoint))
	if err != nil {
		c.ledger.failf("encoding: the checkpoint of %c: %w", letter(h.self), err)
		return
	}
	c.paths.addStats(h.node.Stats())
	c.paths[restarted]++
	before := h.state
	h.node, h.state, h.now = caesar.Restore(h.config, image), d.state, 0
	h.node.SetTiming(patience)
	d.writing, d.mustCheckpoint = nil, false
	for _, batch := range d.batches {
		if err := h.node.Replay(batch); err != nil {
			c.ledger.failf("encoding: the journal of %c: %w", letter(h.self), err)
		}
	}
	h.node.Resume()
	h.drain()
	if h.state != before {
		c.paths[appliedLost]++
	}
}
