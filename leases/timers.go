package leases

import (
	"container/heap"
	"math"
	"time"
)

// Never is later than every deadline.
const Never time.Duration = math.MaxInt64

// Timer is one deadline in a Timers. It is meant to be a field of its Owner, and must not be copied while it is set.
type Timer[T any] struct {
	Owner T
	at    time.Duration
	slot  int // its place in the heap, plus one; zero if it is not set
}

func (t *Timer[T]) isSet() bool { return t.slot != 0 }

// Timers hands out timers in the order of their deadlines. The zero value is ready for use.
type Timers[T any] struct{ heap timerHeap[T] }

// Set starts a timer, or moves it.
func (ts *Timers[T]) Set(t *Timer[T], at time.Duration) {
	t.at = at
	if t.isSet() {
		heap.Fix(&ts.heap, t.slot-1)
	} else {
		heap.Push(&ts.heap, t)
	}
}

// Hasten starts a timer, or moves it if that makes it earlier.
func (ts *Timers[T]) Hasten(t *Timer[T], at time.Duration) {
	if !t.isSet() || at < t.at {
		ts.Set(t, at)
	}
}

// Len counts the timers that are set.
func (ts *Timers[T]) Len() int { return len(ts.heap) }

// Stop takes a timer out, if it is set.
func (ts *Timers[T]) Stop(t *Timer[T]) {
	if t.isSet() {
		heap.Remove(&ts.heap, t.slot-1)
	}
}

// Next returns the earliest deadline, or Never.
func (ts *Timers[T]) Next() time.Duration {
	if len(ts.heap) == 0 {
		return Never
	}
	return ts.heap[0].at
}

// Pop stops the earliest timer, of which there must be one, and returns its owner.
func (ts *Timers[T]) Pop() T {
	first := ts.heap[0]
	ts.Stop(first)
	return first.Owner
}

type timerHeap[T any] []*Timer[T]

func (h timerHeap[T]) Len() int           { return len(h) }
func (h timerHeap[T]) Less(i, j int) bool { return h[i].at < h[j].at }

func (h timerHeap[T]) Swap(i, j int) {
	h[i], h[j] = h[j], h[i]
	h[i].slot, h[j].slot = i+1, j+1
}

func (h *timerHeap[T]) Push(x any) {
	t := x.(*Timer[T])
	*h = append(*h, t)
	t.slot = len(*h)
}

func (h *timerHeap[T]) Pop() any {
	last := len(*h) - 1
	t := (*h)[last]
	(*h)[last], *h, t.slot = nil, (*h)[:last], 0
	return t
}
