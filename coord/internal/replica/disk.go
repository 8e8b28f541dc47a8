package replica

import (
	"errors"
	"math"
	"time"

	"rubicon/caesar/wire"
)

// Write is one step of the disk. A batch is one or more of caesar's, each behind its length: a new one starts
// where an epoch ends.
type Write struct {
	// Batch, if not nil, is to be appended at Position.
	Position uint64
	Batch    []byte
	// Checkpoint, if not nil, stands for the batches up to and including Position. With a Batch it may be written
	// at leisure; without, it must be on disk before Written, and after any earlier one. Checkpointed follows.
	Checkpoint *Snapshot
}

type disk struct {
	durable uint64 // the position of the next batch, once the present write is done with
	epoch   uint64 // the last one that is on disk

	writing      bool
	writingEpoch uint64
	watch        writeWatch
	gauge        syncGauge
	batch        []byte // the part of the next batch that ended epochs have left
	scratch      []byte

	mustCheckpoint bool // the state was replaced, so the journal no longer leads to it
	checkpoints    int  // under way
	journalBytes   int64
	checkpointSize int64
}

// closeJournal moves what the protocol has to write into the next batch.
func (r *Replica) closeJournal() {
	d := &r.disk
	d.scratch = r.node.TakeJournal(d.scratch[:0])
	d.batch = wire.AppendBytes(d.batch, d.scratch)
}

func (r *Replica) nextWrite() time.Duration {
	if at, needed := r.node.SyncDue(); needed && !r.disk.writing {
		return at
	}
	return math.MaxInt64
}

func (r *Replica) takeWrite() *Write {
	d := &r.disk
	if d.writing || r.now < r.nextWrite() && !d.mustCheckpoint {
		return nil
	}
	r.closeJournal()
	write := &Write{Position: d.durable, Batch: d.batch}
	d.batch, d.writing, d.writingEpoch = nil, true, r.roster.Epoch
	d.journalBytes += int64(len(write.Batch)) + batchOverhead
	if d.mustCheckpoint {
		write.Batch = nil
	}
	if d.mustCheckpoint || d.checkpoints == 0 && d.journalBytes > max(r.config.JournalBudget, d.checkpointSize/2) {
		write.Checkpoint = r.Snapshot()
		d.mustCheckpoint, d.journalBytes = false, 0
		d.checkpoints++
	}
	d.watch = watchWrite(write, d.syncTime(r.now), r.now)
	return write
}

// batchOverhead is about what the store adds to each batch.
const batchOverhead = 48

// Written says that the last Write is on disk.
func (r *Replica) Written() {
	d := &r.disk
	d.watch.look(r.now)
	if d.watch.batch {
		d.gauge.add(d.watch.waited, r.now)
	}
	d.writing, d.watch = false, writeWatch{}
	d.durable++
	if r.presentRun().from+1 == d.durable {
		r.rememberSoon() // from here on, the run is evidence
	}
	if d.epoch != d.writingEpoch {
		d.epoch = d.writingEpoch
		r.pulseSoon()
	}
	if d.writingEpoch == r.roster.Epoch {
		r.node.Synced()
		r.drain()
	}
}

// Checkpointed says that a checkpoint of that many bytes is on disk.
func (r *Replica) Checkpointed(size int64) {
	r.disk.checkpoints--
	r.disk.checkpointSize = size
}

// Replay repeats a batch, between Restore and Resume.
func (r *Replica) Replay(batch []byte) error {
	r.disk.journalBytes += int64(len(batch)) + batchOverhead
	in := wire.NewReader(batch)
	for in.More() && r.err == nil {
		if err := r.node.Replay(in.Bytes()); err != nil {
			return err
		}
		r.drain()
	}
	return errors.Join(r.err, in.Err())
}

// Resume ends a replay. The next batch is written at the given position.
func (r *Replica) Resume(next uint64) {
	d := &r.disk
	d.durable, d.epoch, d.batch = next, r.roster.Epoch, nil
	r.node.Resume()
	r.beginRun()
	// A restored backup takes the name that it is first started with.
	if at := r.roster.Position(r.config.Self); at >= 0 && r.roster.Voters[at].Name == "" {
		r.roster.Voters[at].Name, d.mustCheckpoint = r.config.Name, true
	}
}
