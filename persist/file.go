package persist

import (
	"bytes"
	"errors"
	"io/fs"
	"os"
	"path/filepath"
	"runtime/debug"
	"time"

	bolt "go.etcd.io/bbolt"
	bolterrors "go.etcd.io/bbolt/errors"
)

var (
	metaBucket    = []byte("meta")
	batchesBucket = []byte("batches")

	headerKey     = []byte("header")
	identityKey   = []byte("identity")
	checkpointKey = []byte("checkpoint")
)

// syncsPerCommit is how often bbolt syncs: the data, then the meta page.
const syncsPerCommit = 2

// file is one bbolt file of checksummed records.
type file struct {
	path      string
	db        *bolt.DB
	opened    fs.FileInfo
	store     []byte // the id that it shares with the other file
	syncDelay time.Duration
}

func openBolt(path string, options Options) (*file, error) {
	db, err := bolt.Open(path, 0o600, &bolt.Options{
		Timeout:        lockWait,
		ReadOnly:       options.ReadOnly,
		PageSize:       pageSize,
		NoFreelistSync: true,
		FreelistType:   bolt.FreelistMapType, // the default's cost per commit grows with the number of free pages
		NoStatistics:   true,
	})
	switch {
	case errors.Is(err, bolterrors.ErrTimeout):
		return nil, inUse(path)
	case err != nil && options.ReadOnly:
		return nil, readFailed(path, err)
	case err != nil:
		return nil, writeFailed(path, err)
	}
	opened, err := os.Stat(path)
	if err != nil {
		return nil, errors.Join(readFailed(path, err), db.Close())
	}
	return &file{path: path, db: db, opened: opened, syncDelay: options.SyncDelay}, nil
}

// openFile opens a file that exists, after checking its pages and its header.
func openFile(path string, options Options) (*file, error) {
	if err := checkPages(path); err != nil {
		return nil, err
	}
	f, err := openBolt(path, options)
	if err != nil {
		return nil, err
	}
	h, err := readMeta(f, headerKey, decodeHeader)
	switch {
	case err != nil:
	case h.format > formatVersion:
		err = newerFormat(path, h.format, formatVersion)
	case h.name != filepath.Base(path):
		err = damaged(path, "it holds what belongs in %q", h.name)
	default:
		f.store = h.store
		return f, nil
	}
	return nil, errors.Join(err, f.db.Close())
}

// transact runs work in a transaction. A file that changes under bbolt gives an error, not a crash.
func (f *file) transact(writable bool, work func(*bolt.Tx) error) (err error) {
	if now, err := os.Stat(f.path); errors.Is(err, fs.ErrNotExist) {
		return damaged(f.path, "it was removed while in use")
	} else if err == nil && (!os.SameFile(now, f.opened) || now.Size() < f.opened.Size()) {
		return damaged(f.path, "it was replaced or cut short while in use")
	}
	defer debug.SetPanicOnFault(debug.SetPanicOnFault(true))
	defer func() {
		if cause := recover(); cause != nil {
			err = damaged(f.path, "it was altered while in use (%v)", cause)
		}
	}()
	tx, err := f.db.Begin(writable)
	if errors.Is(err, bolterrors.ErrDatabaseNotOpen) {
		return ErrClosed
	} else if err != nil {
		return err
	}
	defer func() { _ = tx.Rollback() }() // it fails only after a commit, which has ended the transaction
	return work(tx)
}

// update makes one durable commit.
func (f *file) update(change func(*bolt.Tx) error) error {
	return f.transact(true, func(tx *bolt.Tx) error {
		err := change(tx)
		if err == nil {
			time.Sleep(syncsPerCommit * f.syncDelay)
			err = tx.Commit()
		}
		if err != nil {
			return writeFailed(f.path, err)
		}
		return nil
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

// get returns a copy of a record that must exist. It takes a transaction of its own, as a long one would block writes.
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

// close does nothing to a file that was never opened.
func (f *file) close() error {
	if f == nil {
		return nil
	}
	return f.db.Close()
}
