package peer

import (
	"bufio"
	"context"
	"sync"
	"sync/atomic"
	"time"

	"rubicon/membership"
)

const (
	// maxQueued bounds the bytes that wait for the peer to read them.
	maxQueued = 2*MaxFrameSize + 1<<20
	// maxKeptBuffer is the largest send buffer that is kept for reuse.
	maxKeptBuffer = 1 << 20
	// maxRoundTrip caps the estimate, from which timeouts are derived.
	maxRoundTrip = 2 * time.Second
	// beatOverdue is the gap between heartbeats from which on they are taken to be queued behind frames.
	beatOverdue = 2 * membership.BeatInterval
)

// Link carries frames and heartbeats both ways over one connection. Its owner runs Transmit and Receive, each on a
// goroutine, and calls Beat regularly. Senders write to the connection themselves, and never wait for it. Frames
// arrive in order; those still queued when the link ends are dropped.
type Link struct {
	conn    *Conn
	started time.Time
	done    chan struct{}

	listening atomic.Bool

	mu        sync.Mutex
	closed    bool
	open      bool          // Transmit has been called
	queue     []byte        // what waits for that
	theirs    time.Duration // the peer's latest clock
	theirsAt  time.Duration // our clock when that arrived
	beatAt    time.Duration // our clock when its latest heartbeat arrived
	counted   uint64        // the connection's reads that the above account for
	echoed    time.Duration // the latest of our clocks that came back
	heardAt   time.Duration
	roundTrip time.Duration
}

// NewLink takes over a connection on which the greetings have been exchanged.
func NewLink(conn *Conn) *Link {
	l := &Link{conn: conn, started: time.Now(), done: make(chan struct{})}
	l.Beat()
	return l
}

// clock is never zero, which as an echo means none.
func (l *Link) clock() time.Duration { return time.Since(l.started) + 1 }

// Send writes or queues a copy of the frame without blocking. It returns false, and drops the frame, if that is over
// MaxFrameSize, the queue is full or the link has ended.
func (l *Link) Send(frame []byte) bool {
	l.mu.Lock()
	defer l.mu.Unlock()
	if len(frame) > MaxFrameSize || !l.hasRoomFor(len(frame)) {
		return false
	}
	l.queue = appendFrame(l.queue, frame)
	l.flush()
	return true
}

// Beat sends a heartbeat, as Send would a frame.
func (l *Link) Beat() {
	l.mu.Lock()
	defer l.mu.Unlock()
	now := l.clock()
	l.countBulk(now)
	if l.hasRoomFor(beatSize) {
		l.queue = appendBeat(l.queue, beat{clock: now, echo: l.theirs, held: now - l.theirsAt})
		l.flush()
	}
}

// countBulk takes bytes for the heartbeat that waits behind them, which on a thin link may be for many seconds. Moving
// the peer's clock on by a nanosecond makes the next echo tell the peer too that it is heard, and how late.
func (l *Link) countBulk(now time.Duration) {
	reads := l.conn.reads.Load()
	if reads != l.counted && l.theirs != 0 && now-l.beatAt > beatOverdue {
		l.theirs++
		l.theirsAt, l.heardAt = now, now
	}
	l.counted = reads
}

// Transmit lets frames leave, and returns when the link ends. Unlike Receive, it then returns at once.
func (l *Link) Transmit() {
	l.conn.socket.StopWaiting(2 * maxQueued) // out of reach, whatever TLS adds
	l.mu.Lock()
	l.open = true
	l.flush()
	l.mu.Unlock()
	<-l.done
}

// hasRoomFor, flush and end need the mutex.
func (l *Link) hasRoomFor(size int) bool {
	waiting := len(l.queue)
	if l.open {
		waiting = l.conn.socket.Backlog()
	}
	return !l.closed && waiting+size <= maxQueued
}

func (l *Link) flush() {
	if !l.open || len(l.queue) == 0 {
		return
	}
	if _, err := l.conn.Write(l.queue); err != nil {
		l.end()
	}
	if l.queue = l.queue[:0]; cap(l.queue) > maxKeptBuffer {
		l.queue = nil
	}
}

func (l *Link) end() {
	if !l.closed {
		l.closed, l.queue = true, nil
		close(l.done)
		l.conn.Close()
	}
}

// Receive hands each frame to deliver, which owns it and may block, until the link ends. It returns the cause.
func (l *Link) Receive(deliver func(frame []byte)) error {
	defer l.Close()
	return readRecords(bufio.NewReaderSize(watchedReader{l}, readBufferSize), deliver, l.onBeat)
}

// watchedReader shows in the link's health whether silence is the peer's doing or ours.
type watchedReader struct{ link *Link }

func (w watchedReader) Read(b []byte) (int, error) {
	w.link.listening.Store(true)
	n, err := w.link.conn.Read(b)
	w.link.listening.Store(false)
	return n, err
}

func (l *Link) onBeat(b beat) {
	l.mu.Lock()
	now := l.clock()
	first := l.theirs == 0
	l.theirs, l.theirsAt = b.clock, now
	l.beatAt, l.counted = now, l.conn.reads.Load()
	if l.echoed < b.echo && b.echo <= now {
		l.echoed, l.heardAt = b.echo, now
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
	return membership.Pulse{Heard: l.started.Add(l.heardAt), Reads: l.conn.reads.Load(), Listening: l.listening.Load(), RoundTrip: l.roundTrip}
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
	defer l.mu.Unlock()
	l.end()
}
