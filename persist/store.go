package persist

import (
	"bytes"
	"errors"
	"fmt"
	"io"
	"path/filepath"
	"sync"

	bolt "go.etcd.io/bbolt"
)

// Options changes how a store is opened.
type Options struct {
	// ReadOnly opens a store that exists, and changes nothing.
	ReadOnly bool
	// Existing opens a store that exists, and never makes one.
	Existing bool
}

// Store is an open data directory. It is safe for concurrent use. After a write has failed, every call fails with the
// same cause: what is on the disk is unknown until the store is opened again.
type Store struct {
	dir            string
	history, state *file
	readOnly       bool
	close          func() error

	appending sync.Mutex
	wal       *wal
	move      *move        // nil unless one has yet to be finished
	spawn     func(func()) // runs a move; tests choose when
	next      uint64       // the position after the last batch
	dropped   uint64       // no batch is below it; it belongs to the move

	checkpointing sync.Mutex

	mu         sync.Mutex // never held across a write
	identity   Identity
	checkpoint checkpointRef
	failure    error
}

// Open opens a data directory, and keeps other processes out of it. It makes a new store only where none of a store's
// files exist. Damage within a batch or the checkpoint is found by [Store.Load].
func Open(dir string, options Options) (*Store, error) {
	dir, err := filepath.Abs(dir)
	if err != nil {
		return nil, readFailed("the working directory", err)
	}
	mayCreate := !options.ReadOnly && !options.Existing
	if mayCreate {
		if err := makeDir(dir); err != nil {
			return nil, writeFailed(dir, err)
		}
	}
	unlock, err := lockDir(dir)
	if err != nil {
		return nil, err
	}
	s := &Store{
		dir:      dir,
		history:  &file{path: filepath.Join(dir, historyName)},
		state:    &file{path: filepath.Join(dir, stateName)},
		wal:      &wal{path: filepath.Join(dir, walName)},
		readOnly: options.ReadOnly,
		spawn:    func(work func()) { go work() },
	}
	s.close = sync.OnceValue(func() error { return errors.Join(s.wal.close(), s.history.close(), s.state.close(), unlock()) })
	if err := s.open(mayCreate); err != nil {
		return nil, errors.Join(err, s.close())
	}
	return s, nil
}

func (s *Store) open(mayCreate bool) (err error) {
	if err := ensureFiles(s.dir, mayCreate); err != nil {
		return err
	}
	if err := s.history.open(s.readOnly); err != nil {
		return err
	}
	if err := s.state.open(s.readOnly); err != nil {
		return err
	}
	if !bytes.Equal(s.history.store, s.state.store) {
		return damaged(s.dir, "its %s and %s come from two different nodes", historyName, stateName)
	}
	if s.identity, err = readMeta(s.state, identityKey, decodeIdentity); err != nil {
		return err
	}
	memory, err := s.state.getOptional(memoryKey)
	if err != nil {
		return err
	}
	s.identity.Memory = string(memory)
	if s.checkpoint, err = readMeta(s.state, checkpointKey, decodeCheckpointRef); err != nil {
		return err
	}
	if s.next, err = s.findNext(); err != nil {
		return err
	}
	s.wal.store = s.history.store
	if err := s.wal.open(s.next, s.readOnly); err != nil {
		return err
	}
	if s.next += uint64(len(s.wal.batches)); s.readOnly {
		return nil
	}
	return s.makeDurable()
}

// makeDurable syncs all that can be read. A process that died, or whose sync failed, may have left its last commit
// or rename in the system's cache alone, and this one is about to act on it.
func (s *Store) makeDurable() error {
	if err := s.state.update(func(*bolt.Tx) error { return nil }); err != nil {
		return err
	}
	if err := s.commitBatches(s.checkpoint, s.wal.batches); err != nil {
		return err
	}
	if err := syncDir(s.dir); err != nil {
		return writeFailed(s.dir, err)
	}
	return s.wal.blank()
}

// Identity returns what SetIdentity last stored. It is zero in a new store.
func (s *Store) Identity() Identity {
	s.mu.Lock()
	defer s.mu.Unlock()
	return s.identity.clone()
}

// SetIdentity stores the identity durably. Calls of it must not overlap.
func (s *Store) SetIdentity(id Identity) error {
	err := s.update(s.state, func(tx *bolt.Tx) error {
		if id.Memory != s.Identity().Memory {
			if err := s.state.put(tx, metaBucket, memoryKey, record{content: []byte(id.Memory)}); err != nil {
				return err
			}
		}
		return s.state.put(tx, metaBucket, identityKey, record{content: id.encode()})
	})
	if err != nil {
		return err
	}
	s.mu.Lock()
	defer s.mu.Unlock()
	s.identity = id.clone()
	return nil
}

// Load reads the checkpoint, if there is one, and then each later batch in order. It returns the position of the next
// batch, which is 0 in a new store. The callbacks get verified bytes only, and own them; if Load fails, the caller
// must discard what they got. They must not call Append or Checkpoint.
func (s *Store) Load(checkpoint func(io.Reader) error, batch func([]byte) error) (next uint64, err error) {
	s.checkpointing.Lock()
	defer s.checkpointing.Unlock()
	s.appending.Lock()
	defer s.appending.Unlock()
	ref, err := s.status()
	if err != nil {
		return 0, err
	}
	if ref.generation > 0 {
		if err := s.loadCheckpoint(ref, checkpoint); err != nil {
			return 0, err
		}
	}
	for position := ref.position; position < s.next; position++ {
		content, err := s.readBatch(position)
		if err != nil {
			return 0, err
		}
		if err := batch(content); err != nil {
			return 0, fmt.Errorf("batch %d of %s: %w", position, s.history.path, err)
		}
	}
	return max(s.next, ref.position), nil
}

// Close waits for a write that is under way, moves the write-ahead log into the history, and lets go of the directory.
// An unfinished checkpoint fails.
func (s *Store) Close() (err error) {
	s.appending.Lock()
	defer s.appending.Unlock()
	ref, unusable := s.writable()
	s.fail(ErrClosed)
	if unusable == nil && len(s.wal.batches) > 0 {
		err = s.commitWAL(ref)
	} else if s.move != nil {
		<-s.move.done // whatever it did, the write-ahead log still has its batches
	}
	return errors.Join(err, s.close())
}

// status returns the checkpoint in force, and why the store is unusable, if it is.
func (s *Store) status() (checkpointRef, error) {
	s.mu.Lock()
	defer s.mu.Unlock()
	return s.checkpoint, s.failure
}

func (s *Store) fail(cause error) {
	s.mu.Lock()
	defer s.mu.Unlock()
	if s.failure == nil {
		s.failure = cause
	}
}

// writable is status for a caller that is about to write.
func (s *Store) writable() (checkpointRef, error) {
	ref, err := s.status()
	if err == nil && s.readOnly {
		err = fmt.Errorf("%s is open for reading only", s.dir)
	}
	return ref, err
}

// update makes one durable commit, unless an earlier write has failed.
func (s *Store) update(f *file, change func(*bolt.Tx) error) error {
	if _, err := s.writable(); err != nil {
		return err
	}
	err := f.update(change)
	if err != nil {
		s.fail(err)
	}
	return err
}
