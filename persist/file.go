package persist

import (
	"bytes"
	"errors"
	"io/fs"
	"os"
	"path/filepath"
	"runtime/debug"
	"sync"

	bolt "go.etcd.io/bbolt"
	bolterrors "go.etcd.io/bbolt/errors"
)

var (
	metaBucket    = []byte("meta")
	batchesBucket = []byte("batches")

	headerKey     = []byte("header")
	identityKey   = []byte("identity")
	memoryKey     = []byte("memory")
	checkpointKey = []byte("checkpoint")
)

// file is one bbolt file of checksummed records.
type file struct {
	path  string
	store []byte // the id that it shares with the other file

	mu     sync.Mutex // held for each transaction
	db     *bolt.DB
	plain  *os.File // for reads that damage cannot turn into a fault
	opened fs.FileInfo
}

// openBolt opens or makes a file without looking at its records. If it fails, the file must still be closed.
func (f *file) openBolt(readOnly bool) (err error) {
	f.db, err = bolt.Open(f.path, 0o600, &bolt.Options{
		Timeout:        lockWait,
		ReadOnly:       readOnly,
		PageSize:       pageSize,
		NoFreelistSync: true,
		FreelistType:   bolt.FreelistMapType, // the default's cost per commit grows with the number of free pages
		NoStatistics:   true,
	})
	switch {
	case errors.Is(err, bolterrors.ErrTimeout):
		return inUse(f.path)
	case err != nil && readOnly:
		return readFailed(f.path, err)
	}
	return writeFailed(f.path, err)
}

func (f *file) openPlain() (err error) {
	if f.plain, err = os.Open(f.path); err == nil {
		f.opened, err = f.plain.Stat()
	}
	return f.explain(err)
}

// explain completes the error of a plain read or of a check of pages.
func (f *file) explain(err error) error {
	if err == nil {
		return nil
	}
	if _, unreadable := errors.AsType[*fs.PathError](err); unreadable {
		return readFailed(f.path, err)
	}
	return damaged(f.path, "%v", err)
}

// open opens a file that exists, after checking its pages. If it fails, the file must still be closed.
func (f *file) open(readOnly bool) error {
	if err := f.openPlain(); err != nil {
		return err
	}
	if err := checkPages(f.plain, f.opened.Size()); err != nil {
		return f.explain(err)
	}
	if err := f.openBolt(readOnly); err != nil {
		return err
	}
	h, err := readMeta(f, headerKey, decodeHeader)
	switch {
	case err != nil:
		return err
	case h.format > formatVersion:
		return newerFormat(f.path, h.format, formatVersion)
	case h.name != filepath.Base(f.path):
		return damaged(f.path, "it holds what belongs in %q", h.name)
	}
	f.store = h.store
	return f.transact(false, func(tx *bolt.Tx) error {
		// If a disk loses the write of a root page, an older root may be in its place, with a sound tree under it.
		if stamp := tx.Bucket(metaBucket).Sequence(); stamp != uint64(tx.ID()) {
			return damaged(f.path, "its root page is from commit %d, not from the last, %d", stamp, tx.ID())
		}
		return nil
	})
}

// checkInPlace notices what would make a commit worthless, or bbolt fail while it holds its locks.
func (f *file) checkInPlace() error {
	now, err := os.Stat(f.path)
	if errors.Is(err, fs.ErrNotExist) || err == nil && !os.SameFile(now, f.opened) {
		return errors.New("it was removed or replaced while in use")
	}
	if err == nil {
		_, err = lastCommit(f.plain, now.Size())
	}
	return err
}

// transact runs work in a transaction. A file that changes under bbolt gives an error, not a crash.
func (f *file) transact(writable bool, work func(*bolt.Tx) error) (err error) {
	f.mu.Lock()
	defer f.mu.Unlock()
	if f.db == nil {
		return ErrClosed
	}
	if writable {
		if err := f.checkInPlace(); err != nil {
			return f.explain(err)
		}
	}
	defer debug.SetPanicOnFault(debug.SetPanicOnFault(true))
	defer func() {
		if cause := recover(); cause != nil {
			err = damaged(f.path, "it was altered while in use (%v)", cause)
		}
	}()
	tx, err := f.db.Begin(writable)
	if err != nil {
		return readFailed(f.path, err)
	}
	defer func() { _ = tx.Rollback() }() // it fails only after a commit, which has ended the transaction
	return work(tx)
}

// update makes one durable commit, and stamps the root page with its number.
func (f *file) update(change func(*bolt.Tx) error) error {
	return f.transact(true, func(tx *bolt.Tx) error {
		err := change(tx)
		if err == nil {
			err = tx.Bucket(metaBucket).SetSequence(uint64(tx.ID()))
		}
		if err == nil {
			err = tx.Commit()
		}
		return writeFailed(f.path, err)
	})
}

// put stores a record, making its bucket if need be.
func (f *file) put(tx *bolt.Tx, bucket, key []byte, r record) error {
	b, err := tx.CreateBucketIfNotExists(bucket)
	if err != nil {
		return err
	}
	b.FillPercent = 1 // keys only rise, so no page needs room for later ones
	return b.Put(key, r.encode(address{f.store, bucket, key}))
}

// get returns a copy of a record that must exist.
func (f *file) get(bucket, key []byte, what string) (r record, err error) {
	err = f.transact(false, func(tx *bolt.Tx) error {
		var value []byte
		if b := tx.Bucket(bucket); b != nil {
			value = bytes.Clone(b.Get(key))
		}
		if value == nil {
			return damaged(f.path, "%s is missing", what)
		}
		var ok bool
		if r, ok = decodeRecord(address{f.store, bucket, key}, value); !ok {
			return damaged(f.path, "%s fails its checksum", what)
		}
		return nil
	})
	return r, err
}

func readMeta[T any](f *file, key []byte, decode func([]byte) (T, error)) (decoded T, err error) {
	r, err := f.get(metaBucket, key, "its "+string(key)+" record")
	if err != nil {
		return decoded, err
	}
	if decoded, err = decode(r.content); err != nil {
		return decoded, damaged(f.path, "its %s is a %v", key, err)
	}
	return decoded, nil
}

// getOptional returns the content of a meta record, or nil if there is none.
func (f *file) getOptional(key []byte) ([]byte, error) {
	exists := false
	err := f.transact(false, func(tx *bolt.Tx) error {
		exists = tx.Bucket(metaBucket).Get(key) != nil
		return nil
	})
	if err != nil || !exists {
		return nil, err
	}
	r, err := f.get(metaBucket, key, "its "+string(key)+" record")
	return r.content, err
}

func (f *file) close() (err error) {
	f.mu.Lock()
	defer f.mu.Unlock()
	if f.db != nil {
		err = f.db.Close()
	}
	if f.plain != nil {
		err = errors.Join(err, f.plain.Close())
	}
	f.db, f.plain = nil, nil
	return err
}
