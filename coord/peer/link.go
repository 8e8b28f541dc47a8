package peer

import (
	"bufio"
	"context"
	"net"
	"sync"
	"sync/atomic"
	"time"

	"rubicon/membership"
)

const (
	// maxQueued bounds the bytes that wait behind the write in progress.
	maxQueued = 2*MaxFrameSize + 1<<20
	// maxKeptBuffer is the largest send buffer that is kept for reuse.
	maxKeptBuffer = 1 << 20
	// maxRoundTrip caps the estimate, from which timeouts are derived.
	maxRoundTrip = 2 * time.Second
)

// Link carries frames and heartbeats both ways over one connection. Its owner runs Transmit and Receive, each on a
// goroutine, and calls Beat regularly. Frames arrive in order; those still queued when it ends are dropped.
type Link struct {
	conn    net.Conn
	started time.Time
	wake    chan struct{}
	done    chan struct{}

	reads     atomic.Uint64
	listening atomic.Bool

	mu        sync.Mutex
	closed    bool
	queue     []byte
	beatDue   bool
	theirs    time.Duration // the peer's latest clock
	theirsAt  time.Duration // our clock when that arrived
	echoed    time.Duration // the latest of our clocks that came back
	echoedAt  time.Duration
	roundTrip time.Duration
}

// NewLink takes over a connection on which the greetings have been exchanged.
func NewLink(conn net.Conn) *Link {
	l := &Link{conn: conn, started: time.Now(), wake: make(chan struct{}, 1), done: make(chan struct{})}
	l.Beat()
	return l
}

// clock is never zero, which as an echo means none.
func (l *Link) clock() time.Duration { return time.Since(l.started) + 1 }

// Send queues a copy of the frame without blocking. It returns false, and drops the frame, if that is over
// MaxFrameSize, the queue is full or the link has ended.
func (l *Link) Send(frame []byte) bool {
	l.mu.Lock()
	waiting := len(l.queue)
	if l.closed || len(frame) > MaxFrameSize || waiting+len(frame) > maxQueued {
		l.mu.Unlock()
		return false
	}
	l.queue = appendFrame(l.queue, frame)
	l.mu.Unlock()
	if waiting == 0 {
		l.wakeWriter()
	}
	return true
}

// Beat has a heartbeat sent with the next write.
func (l *Link) Beat() {
	l.mu.Lock()
	l.beatDue = true
	l.mu.Unlock()
	l.wakeWriter()
}

func (l *Link) wakeWriter() {
	select {
	case l.wake <- struct{}{}:
	default:
	}
}

// Transmit writes whatever has gathered, in one piece, until the link ends. Unlike Receive, it then returns at once.
func (l *Link) Transmit() {
	defer l.Close()
	var batch []byte
	for {
		select {
		case <-l.wake:
		case <-l.done:
			return
		}
		if batch = l.swapQueue(batch[:0]); len(batch) == 0 {
			continue
		}
		if _, err := l.conn.Write(batch); err != nil {
			return
		}
		if cap(batch) > maxKeptBuffer {
			batch = nil
		}
	}
}

func (l *Link) swapQueue(empty []byte) []byte {
	l.mu.Lock()
	defer l.mu.Unlock()
	batch := l.queue
	l.queue = empty
	if l.beatDue {
		l.beatDue = false
		now := l.clock()
		batch = appendBeat(batch, beat{clock: now, echo: l.theirs, held: now - l.theirsAt})
	}
	return batch
}

// Receive hands each frame to deliver, which owns it and may block, until the link ends. It returns the cause.
func (l *Link) Receive(deliver func(frame []byte)) error {
	defer l.Close()
	return readRecords(bufio.NewReaderSize(watchedReader{l}, readBufferSize), deliver, l.onBeat)
}

// watchedReader shows in the link's pulse whether silence is the peer's doing or ours.
type watchedReader struct{ link *Link }

func (w watchedReader) Read(b []byte) (int, error) {
	w.link.listening.Store(true)
	n, err := w.link.conn.Read(b)
	w.link.listening.Store(false)
	w.link.reads.Add(1)
	return n, err
}

func (l *Link) onBeat(b beat) {
	l.mu.Lock()
	now := l.clock()
	first := l.theirs == 0
	l.theirs, l.theirsAt = b.clock, now
	if l.echoed < b.echo && b.echo <= now {
		l.echoed, l.echoedAt = b.echo, now
		l.roundTrip = smooth(l.roundTrip, now-b.echo-b.held)
	}
	l.mu.Unlock()
	if first {
		l.Beat() // so that the peer knows the round trip early
	}
}

// smooth moves the estimate an eighth of the way. A sample counts only up to a little over twice the estimate,
// because one taken across a pause says nothing about the network.
func smooth(estimate, sample time.Duration) time.Duration {
	sample = min(max(sample, time.Microsecond), maxRoundTrip)
	if estimate == 0 {
		return sample
	}
	return estimate + (min(sample, 2*estimate+membership.BeatInterval)-estimate)/8
}

// Pulse returns the link's health.
func (l *Link) Pulse() membership.Pulse {
	l.mu.Lock()
	defer l.mu.Unlock()
	return membership.Pulse{Heard: l.started.Add(l.echoedAt), Reads: l.reads.Load(), Listening: l.listening.Load(), RoundTrip: l.roundTrip}
}

// Confirm waits for proof that the peer was alive after the call began. It returns false if the link ends first.
func (l *Link) Confirm(ctx context.Context) (alive bool, err error) {
	asked := l.clock()
	l.Beat()
	for {
		select {
		case <-l.done:
			return false, nil
		case <-ctx.Done():
			return false, ctx.Err()
		case <-time.After(membership.BeatInterval / 2):
		}
		l.mu.Lock()
		alive = l.echoed > asked
		l.mu.Unlock()
		if alive {
			return true, nil
		}
	}
}

// Close ends the link. It may be called more than once.
func (l *Link) Close() {
	l.mu.Lock()
	wasOpen := !l.closed
	l.closed, l.queue = true, nil
	l.mu.Unlock()
	if wasOpen {
		close(l.done)
		l.conn.Close()
	}
}
