package persist

import (
	"errors"
	"fmt"
	"io"
	"slices"

	bolt "go.etcd.io/bbolt"
)

const (
	// checkpointPart lets two parts, which is a leaf of them, fill sixteen pages.
	checkpointPart = 32<<10 - 64
	// checkpointCommit bounds the memory of a commit, and how long its sync occupies the disk that appends need.
	checkpointCommit = 32 * checkpointPart
)

// checkpointBucket alternates, so that a checkpoint is written beside the one in force.
func checkpointBucket(generation uint64) []byte {
	return fmt.Appendf(nil, "checkpoint-%d", generation%2)
}

func dropCheckpoint(tx *bolt.Tx, generation uint64) error {
	if name := checkpointBucket(generation); tx.Bucket(name) != nil {
		return tx.DeleteBucket(name)
	}
	return nil
}

// Checkpoint stores what write writes, to stand for all batches below position, even those not yet appended. It runs
// beside Append. Until it succeeds the old checkpoint stays in force; an error of write's own leaves the store usable.
// The batches that it stands for are dropped bit by bit, as later ones are appended.
func (s *Store) Checkpoint(position uint64, write func(io.Writer) error) (size int64, err error) {
	s.checkpointing.Lock()
	defer s.checkpointing.Unlock()
	old, err := s.status()
	if err != nil {
		return 0, err
	}
	if position < old.position {
		return 0, fmt.Errorf("a checkpoint at position %d is older than the one at %d in %s", position, old.position, s.state.path)
	}
	w := &checkpointWriter{store: s, ref: checkpointRef{generation: old.generation + 1, position: position}}
	pieces := &pieceWriter{size: checkpointCommit, emit: func(piece []byte) error { return w.commit(piece, false) }}
	if err := write(pieces); err != nil {
		return 0, err
	}
	if err := w.commit(pieces.rest, true); err != nil {
		return 0, err
	}
	s.mu.Lock()
	defer s.mu.Unlock()
	s.checkpoint = w.ref
	return w.size, nil
}

type checkpointWriter struct {
	store *Store
	ref   checkpointRef
	parts uint32
	size  int64
}

// commit stores the next piece of the checkpoint. The last one puts it in force.
func (w *checkpointWriter) commit(piece []byte, last bool) error {
	state, generation := w.store.state, w.ref.generation
	put := func(tx *bolt.Tx, r record) error {
		w.parts++
		w.size += int64(len(r.content))
		return state.put(tx, checkpointBucket(generation), partKey(generation, w.parts-1), r)
	}
	return w.store.update(state, func(tx *bolt.Tx) error {
		if w.parts == 0 {
			// An earlier attempt may have been interrupted.
			if err := dropCheckpoint(tx, generation); err != nil {
				return err
			}
		}
		for part := range slices.Chunk(piece, checkpointPart) {
			if err := put(tx, record{content: part, more: true}); err != nil {
				return err
			}
		}
		if !last {
			return nil
		}
		return errors.Join(
			put(tx, record{}),
			state.put(tx, metaBucket, checkpointKey, record{content: w.ref.encode()}),
			dropCheckpoint(tx, generation-1),
		)
	})
}

func (s *Store) loadCheckpoint(ref checkpointRef, load func(io.Reader) error) error {
	bucket, part := checkpointBucket(ref.generation), uint32(0)
	r := &pieceReader{next: func() ([]byte, error) {
		r, err := s.state.get(bucket, partKey(ref.generation, part), fmt.Sprintf("part %d of its checkpoint", part))
		part++
		if err == nil && !r.more {
			err = io.EOF
		}
		return r.content, err
	}}
	loadErr := load(r)
	// Damage counts even if load did not read that far, and explains an error of load's better than load can.
	if _, err := io.Copy(io.Discard, r); err != nil {
		return err
	}
	if loadErr != nil {
		return fmt.Errorf("the checkpoint in %s: %w", s.state.path, loadErr)
	}
	return nil
}
