package replica

import (
	"errors"
	"time"
)

var errDiskStalled = errors.New("this node waits for its disk: a write has not returned")

const (
	// A write has stalled after this long. A checkpoint that must come before Written may be of any size.
	batchPatience      = 2 * time.Second
	checkpointPatience = time.Minute
	// longestLook caps what one tick counts, since a longer gap means that the whole process did not run.
	longestLook = 2 * idleTick
	// maxHeard bounds the bytes of peers' messages that are taken in during one write.
	maxHeard = 64 << 20
)

// writeWatch notices a write that does not return. It is zero between writes.
type writeWatch struct {
	patience time.Duration
	waited   time.Duration
	lookedAt time.Duration
	heard    int
}

func watchWrite(write *Write, now time.Duration) writeWatch {
	if write.Batch == nil {
		return writeWatch{patience: checkpointPatience, lookedAt: now}
	}
	return writeWatch{patience: batchPatience, lookedAt: now}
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
func (w *writeWatch) clogged() bool { return w.stalled() || w.heard > maxHeard }
