package persist

import (
	"crypto/rand"
	"errors"
	"fmt"
	"io/fs"
	"os"
	"path/filepath"
	"time"

	bolt "go.etcd.io/bbolt"
)

const (
	historyName = "history.db"
	stateName   = "state.db"
	walName     = "history.tail"
	probeName   = "room.tmp"
	// unfinished ends the name of a file until both files of a new store are complete.
	unfinished = ".new"

	// lockWait gives a process that is on its way out the time to let go of the directory.
	lockWait  = 500 * time.Millisecond
	probeSize = 4 << 20
)

// makeDir is os.MkdirAll, made durable.
func makeDir(dir string) error {
	if _, err := os.Stat(dir); !errors.Is(err, fs.ErrNotExist) {
		return err
	}
	parent := filepath.Dir(dir)
	if parent != dir {
		if err := makeDir(parent); err != nil {
			return err
		}
	}
	if err := os.Mkdir(dir, 0o700); err != nil && !errors.Is(err, fs.ErrExist) {
		return err
	}
	return syncDir(parent)
}

// lockDir keeps every other store out of a directory, until unlock is called or the process ends.
func lockDir(dir string) (unlock func() error, err error) {
	if info, err := os.Stat(dir); errors.Is(err, fs.ErrNotExist) {
		return nil, noStore(dir)
	} else if err == nil && !info.IsDir() {
		return nil, fmt.Errorf("%s is a file: --data must name a directory", dir)
	}
	for deadline := time.Now().Add(lockWait); ; time.Sleep(lockWait / 10) {
		switch unlock, err = tryLockDir(dir); {
		case err == nil:
			return unlock, nil
		case !errors.Is(err, ErrInUse):
			return nil, readFailed(dir, err)
		case time.Now().After(deadline):
			return nil, inUse(dir)
		}
	}
}

func noStore(dir string) error {
	return fmt.Errorf("%s holds no node's data (%w): check --data", dir, fs.ErrNotExist)
}

// present counts a link to nowhere, or a file that cannot be looked at, as there: neither is a reason to start afresh.
func present(path string) bool {
	_, err := os.Lstat(path)
	return !errors.Is(err, fs.ErrNotExist)
}

// ensureFiles makes a new store if the directory has none, or finishes one whose making was interrupted.
// The bbolt files are written under other names, and renamed once all is complete: the state first.
func ensureFiles(dir string, mayCreate bool) error {
	history, state := filepath.Join(dir, historyName), filepath.Join(dir, stateName)
	switch hasHistory, hasState := present(history), present(state); {
	case hasHistory && hasState:
		return nil
	case hasHistory:
		return damaged(dir, "%s is missing", state)
	case hasState && !present(history+unfinished):
		return damaged(dir, "%s is missing", history)
	case !mayCreate:
		return noStore(dir)
	case !hasState && present(filepath.Join(dir, walName)) && !present(history+unfinished):
		return damaged(dir, "%s and %s are missing", history, state)
	case !hasState:
		if err := createFiles(dir); err != nil {
			return err
		}
		if err := publish(state); err != nil {
			return err
		}
	}
	return publish(history)
}

func createFiles(dir string) error {
	store := []byte(rand.Text())
	err := createFile(dir, historyName, store, func(_ *file, tx *bolt.Tx) error {
		_, err := tx.CreateBucket(batchesBucket)
		return err
	})
	if err == nil {
		err = createWAL(filepath.Join(dir, walName), store)
	}
	if err != nil {
		return err
	}
	return createFile(dir, stateName, store, func(f *file, tx *bolt.Tx) error {
		return errors.Join(
			f.put(tx, metaBucket, identityKey, record{content: Identity{}.encode()}),
			f.put(tx, metaBucket, checkpointKey, record{content: checkpointRef{}.encode()}),
		)
	})
}

func createFile(dir, name string, store []byte, fill func(*file, *bolt.Tx) error) error {
	path := filepath.Join(dir, name+unfinished)
	if err := os.Truncate(path, 0); err != nil && !errors.Is(err, fs.ErrNotExist) {
		return writeFailed(path, err)
	}
	f := &file{path: path}
	defer f.close()
	if err := f.openBolt(false); err != nil {
		return err
	}
	if err := f.openPlain(); err != nil {
		return err
	}
	err := f.update(func(tx *bolt.Tx) error {
		err := f.put(tx, metaBucket, headerKey, record{content: header{formatVersion, name, store}.encode()})
		f.store = store
		return errors.Join(err, fill(f, tx))
	})
	if err != nil {
		return err
	}
	return writeFailed(dir, syncDir(dir))
}

func publish(path string) error {
	err := os.Rename(path+unfinished, path)
	if err == nil {
		err = syncDir(filepath.Dir(path))
	}
	return writeFailed(path, err)
}

// WriteFile writes a small file durably.
func WriteFile(path string, content []byte) error {
	file, err := os.OpenFile(path, os.O_WRONLY|os.O_CREATE|os.O_TRUNC, 0o600)
	if err != nil {
		return err
	}
	_, err = file.Write(content)
	return errors.Join(err, file.Sync(), file.Close(), syncDir(filepath.Dir(path)))
}

// CheckRoom returns nil if the files of a data directory could grow by a few megabytes. After [ErrWriteFailed] a node
// closes its store, calls this now and then, and opens the store again once it passes.
func CheckRoom(dir string) error {
	// Writing past the end of the larger file meets a limit on the size of files too.
	var offset int64
	for _, name := range []string{historyName, stateName} {
		if info, err := os.Stat(filepath.Join(dir, name)); err == nil {
			offset = max(offset, info.Size())
		}
	}
	path := filepath.Join(dir, probeName)
	probe, err := os.OpenFile(path, os.O_WRONLY|os.O_CREATE|os.O_TRUNC, 0o600)
	if err != nil {
		return writeFailed(dir, err)
	}
	noise := make([]byte, probeSize) // not zeros, which some file systems store in no room at all
	rand.Read(noise)
	if _, err = probe.WriteAt(noise, offset); err == nil {
		err = probe.Sync()
	}
	return writeFailed(dir, errors.Join(err, probe.Close(), os.Remove(path)))
}
