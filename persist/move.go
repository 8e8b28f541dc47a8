package persist

import (
	"cmp"
	"slices"
	"time"
)

// movePatience is how long an append waits for a move. After that the write-ahead log grows instead: a move takes two
// or three syncs, and on a slow disk under load nearly every batch would need one, renewals' too.
const movePatience = 200 * time.Millisecond

// move is a commit of the write-ahead log's batches into the history. One runs at a time, beside appends.
type move struct {
	next uint64 // the position after its last batch
	done chan struct{}
	err  error
}

// startMove moves all that is in the write-ahead log, and any later batches. All in this file needs s.appending.
func (s *Store) startMove(ref checkpointRef, later ...placedBatch) {
	batches := slices.Concat(s.wal.batches, later)
	slices.SortFunc(batches, func(a, b placedBatch) int { return cmp.Compare(a.position, b.position) })
	m := &move{done: make(chan struct{})}
	if len(batches) > 0 {
		m.next = batches[len(batches)-1].position + 1
	}
	s.move = m
	s.spawn(func() {
		defer close(m.done)
		if m.err = s.commitBatches(ref, batches); m.err != nil {
			s.fail(m.err)
		}
	})
}

func (m *move) isOver() bool {
	select {
	case <-m.done:
		return true
	default:
		return false
	}
}

func (m *move) endsSoon() bool {
	select {
	case <-m.done:
		return true
	case <-time.After(movePatience):
		return false
	}
}

// finishMove waits for the move, if there is one. Only then may its batches be overwritten.
func (s *Store) finishMove() error {
	m := s.move
	if m == nil {
		return nil
	}
	<-m.done
	if s.move = nil; m.err != nil {
		return m.err
	}
	return s.wal.dropBelow(m.next)
}

// commitWAL is a move that is waited for.
func (s *Store) commitWAL(ref checkpointRef, later ...placedBatch) error {
	if err := s.finishMove(); err != nil {
		return err
	}
	s.startMove(ref, later...)
	return s.finishMove()
}
