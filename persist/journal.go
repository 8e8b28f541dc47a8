package persist

import (
	"bytes"
	"encoding/binary"
	"fmt"
	"slices"

	bolt "go.etcd.io/bbolt"
)

const (
	batchPart = checkpointPart
	// dropStep is how many old parts a commit drops, beyond twice what it adds. Dropping rides on those commits, as
	// ones of its own would make appends wait for more syncs.
	dropStep = 64
)

// Append stores a batch durably, and keeps the slice. Its position is one above the last, or 0 at first; it may also
// skip positions that a finished checkpoint stands for.
func (s *Store) Append(position uint64, batch []byte) error {
	s.appending.Lock()
	defer s.appending.Unlock()
	ref, err := s.writable()
	if err != nil {
		return err
	}
	if latest := max(s.next, ref.position); position < s.next || position > latest {
		return fmt.Errorf("batch %d would leave a gap or a repeat in %s, which expects batch %d", position, s.history.path, latest)
	}
	if err := s.store(ref, placedBatch{position: position, content: batch}); err != nil {
		s.fail(err)
		return err
	}
	s.next = position + 1
	return nil
}

// store makes a batch durable, by the write-ahead log or by a move that takes it along.
func (s *Store) store(ref checkpointRef, batch placedBatch) error {
	if s.move != nil && s.move.isOver() {
		if err := s.finishMove(); err != nil {
			return err
		}
	}
	s.wal.place(&batch)
	if batch.position != s.next || !batch.fitsWAL() {
		return s.commitWAL(ref, batch)
	}
	if s.move == nil && max(batch.end, s.wal.size) > walSize {
		if s.startMove(ref, batch); s.move.endsSoon() {
			return s.finishMove()
		}
	}
	return s.wal.append(batch)
}

// commitBatches adds batches to the history, in the order of their positions.
func (s *Store) commitBatches(ref checkpointRef, all []placedBatch) error {
	return s.history.update(func(tx *bolt.Tx) error {
		batches, parts := tx.Bucket(batchesBucket), 0
		for _, batch := range all {
			parts += 1 + len(batch.content)/batchPart
		}
		if parts == 0 {
			return nil // the last batch stays even under a checkpoint, since findNext looks for it
		}
		if err := s.dropBelow(batches, ref.position, dropStep+2*parts); err != nil {
			return err
		}
		for _, batch := range all {
			if err := s.putBatch(tx, batch.position, batch.content); err != nil {
				return err
			}
		}
		return batches.SetSequence(all[len(all)-1].position + 1)
	})
}

func (s *Store) putBatch(tx *bolt.Tx, position uint64, rest []byte) error {
	for part := uint32(0); ; part++ {
		size := min(len(rest), batchPart)
		r := record{content: rest[:size], more: size < len(rest)}
		if err := s.history.put(tx, batchesBucket, partKey(position, part), r); err != nil || !r.more {
			return err
		}
		rest = rest[size:]
	}
}

// dropBelow deletes a limited number of parts of batches below a position.
func (s *Store) dropBelow(batches *bolt.Bucket, position uint64, limit int) error {
	if s.dropped >= position {
		return nil
	}
	var old [][]byte // gathered first, since deleting under a bbolt cursor makes it skip keys
	cursor, kept := batches.Cursor(), partKey(position, 0)
	for key, _ := cursor.First(); key != nil && bytes.Compare(key, kept) < 0 && len(old) < limit; key, _ = cursor.Next() {
		old = append(old, key)
	}
	if len(old) < limit {
		s.dropped = position
	}
	for _, key := range old {
		if err := batches.Delete(key); err != nil {
			return err
		}
	}
	return nil
}

// findNext returns the position after the last batch. It is stored apart from the batches, so that the loss of the
// last ones shows.
func (s *Store) findNext() (next uint64, err error) {
	err = s.history.transact(false, func(tx *bolt.Tx) error {
		batches := tx.Bucket(batchesBucket)
		if batches == nil {
			return damaged(s.history.path, "its batches are missing")
		}
		if key, _ := batches.Cursor().Last(); len(key) == len(partKey(0, 0)) {
			next = binary.BigEndian.Uint64(key) + 1
		}
		if next != batches.Sequence() {
			return damaged(s.history.path, "its batches end at position %d, not at %d", next, batches.Sequence())
		}
		return nil
	})
	return next, err
}

func (s *Store) readBatch(position uint64) (batch []byte, err error) {
	if at := slices.IndexFunc(s.wal.batches, func(b placedBatch) bool { return b.position == position }); at >= 0 {
		return bytes.Clone(s.wal.batches[at].content), nil
	}
	what := fmt.Sprint("batch ", position)
	for part, more := uint32(0), true; more; part++ {
		r, err := s.history.get(batchesBucket, partKey(position, part), what)
		if err != nil {
			return nil, err
		}
		batch, more = append(batch, r.content...), r.more
	}
	return batch, nil
}
