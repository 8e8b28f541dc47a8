package replica

import (
	"errors"
	"slices"
	"time"
)

var errDiskStalled = errors.New("this node waits for its disk: a write has not returned")

const (
	// A write has stalled after this long, or more on a disk that is known to be slow: now and then a batch takes
	// several syncs. A checkpoint that must come before Written may be of any size.
	batchPatience      = 2 * time.Second
	maxBatchPatience   = 8 * time.Second
	checkpointPatience = time.Minute
	// longestLook caps what one tick counts, since a longer gap means that the whole process did not run.
	longestLook = 2 * idleTick
	// maxHeard bounds the bytes of peers' messages that are taken in during one write.
	maxHeard = 64 << 20
)

// writeWatch notices a write that does not return. It is zero between writes.
type writeWatch struct {
	batch    bool
	patience time.Duration
	waited   time.Duration
	lookedAt time.Duration
	heard    int
}

func watchWrite(write *Write, sync, now time.Duration) writeWatch {
	if write.Batch == nil {
		return writeWatch{patience: checkpointPatience, lookedAt: now}
	}
	return writeWatch{patience: min(batchPatience+4*sync, maxBatchPatience), batch: true, lookedAt: now}
}

func (w *writeWatch) look(now time.Duration) {
	if w.patience > 0 {
		w.waited += min(now-w.lookedAt, longestLook)
		w.lookedAt = now
	}
}

func (w *writeWatch) hear(f *Frame) {
	if w.patience > 0 && len(f.messages) > 0 && !w.clogged() {
		w.heard += f.size
	}
}

func (w *writeWatch) stalled() bool { return w.waited > w.patience }

// clogged reports whether the protocol must rest, since all that it does adds to the next batch and to the replies
// that wait for it. To the peers that is a loss of messages.
// It comes no sooner than the node stops serving: a disk that has only just turned slow still gets its batch done.
func (w *writeWatch) clogged() bool { return w.waited > w.patience+troubleGrace || w.heard > maxHeard }

// syncMemory is how long a write says something about the disk.
const syncMemory = 20 * time.Second

// syncGauge keeps how long the last batches took.
type syncGauge struct {
	samples [5]struct{ took, at time.Duration }
	next    int
}

func (g *syncGauge) add(took, now time.Duration) {
	g.samples[g.next].took, g.samples[g.next].at = took, now
	g.next = (g.next + 1) % len(g.samples)
}

// read returns the median, which one stray write does not move, and the longest.
func (g *syncGauge) read(now time.Duration) (usual, longest time.Duration) {
	var took [len(g.samples)]time.Duration
	for i, s := range g.samples {
		if now-s.at < syncMemory {
			took[i] = s.took
		}
	}
	slices.Sort(took[:])
	return took[len(took)/2], took[len(took)-1]
}

// syncTime is how long the next sync may take. It counts the one under way, so that when a disk turns slow, time-outs
// grow faster than time passes.
func (d *disk) syncTime(now time.Duration) time.Duration {
	_, longest := d.gauge.read(now)
	if d.watch.batch {
		longest = max(longest, d.watch.waited)
	}
	return min(longest, batchPatience)
}

// usualSync is what operators are told.
func (d *disk) usualSync(now time.Duration) time.Duration {
	if d.watch.stalled() {
		return d.watch.waited
	}
	usual, _ := d.gauge.read(now)
	return usual
}
