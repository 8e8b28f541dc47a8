// Package spool stands between a process and an output that may block or break, such as a pipe that nobody reads, a
// full disk or a terminal that has hung up. Lines are lost, and counted, so that the process is not.
package spool

import (
	"bytes"
	"io"
	"sync"
	"time"
)

const (
	// capacity is how many bytes may wait.
	capacity = 1 << 20
	// retryInterval is how often a broken output is offered the notice of what it lost.
	retryInterval = time.Second
)

// Writer passes lines on in order. Its Write never waits and never fails.
type Writer struct {
	out    io.Writer
	notice func(dropped uint64) []byte
	wake   chan struct{}

	mu      sync.Mutex
	queue   [][]byte
	size    int           // of the queue, and of what is being written
	empty   chan struct{} // closed while size is 0
	dropped uint64

	// These belong to run.
	noticed uint64
	torn    bool // a failed write left half a line
}

// New starts a Writer, which lasts as long as the process. Once out works again after a loss, it gets the line that
// notice makes, unless that is nil.
func New(out io.Writer, notice func(dropped uint64) []byte) *Writer {
	w := &Writer{out: out, notice: notice, wake: make(chan struct{}, 1), empty: make(chan struct{})}
	close(w.empty)
	go w.run()
	return w
}

func (w *Writer) Write(lines []byte) (int, error) {
	w.mu.Lock()
	defer w.mu.Unlock()
	switch {
	case len(lines) == 0:
	case w.size+len(lines) > capacity:
		w.dropped += count(lines)
	default:
		if w.size == 0 {
			w.empty = make(chan struct{})
		}
		w.queue = append(w.queue, bytes.Clone(lines))
		w.size += len(lines)
	}
	select {
	case w.wake <- struct{}{}:
	default:
	}
	return len(lines), nil
}

// Flush waits until nothing is left to write, but no longer than limit.
func (w *Writer) Flush(limit time.Duration) {
	w.mu.Lock()
	empty := w.empty
	w.mu.Unlock()
	select {
	case <-empty:
	case <-time.After(limit):
	}
}

// Dropped is the number of lines that were lost.
func (w *Writer) Dropped() uint64 {
	w.mu.Lock()
	defer w.mu.Unlock()
	return w.dropped
}

// Unwrap returns the output.
func (w *Writer) Unwrap() io.Writer { return w.out }

func (w *Writer) run() {
	var retry <-chan time.Time
	for {
		select {
		case <-w.wake:
		case <-retry:
		}
		for _, lines := range w.take() {
			w.finish(lines, w.send(lines))
		}
		if retry = nil; !w.tellLoss() {
			retry = time.After(retryInterval)
		}
	}
}

func (w *Writer) take() [][]byte {
	w.mu.Lock()
	defer w.mu.Unlock()
	taken := w.queue
	w.queue = nil
	return taken
}

func (w *Writer) finish(lines []byte, sent bool) {
	w.mu.Lock()
	defer w.mu.Unlock()
	if !sent {
		w.dropped += count(lines)
	}
	w.size -= len(lines)
	if w.size == 0 {
		close(w.empty)
	}
}

// tellLoss returns false if a notice is still owed.
func (w *Writer) tellLoss() bool {
	dropped := w.Dropped()
	if w.notice != nil && dropped > w.noticed && !w.send(w.notice(dropped-w.noticed)) {
		return false
	}
	w.noticed = dropped
	return true
}

func (w *Writer) send(lines []byte) bool {
	if w.torn {
		lines = append([]byte{'\n'}, lines...)
	}
	n, err := w.out.Write(lines)
	if n > 0 {
		w.torn = err != nil && lines[n-1] != '\n'
	}
	return err == nil
}

func count(lines []byte) uint64 { return uint64(max(1, bytes.Count(lines, []byte{'\n'}))) }
