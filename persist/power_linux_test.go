package persist

import (
	"errors"
	"fmt"
	"math/rand/v2"
	"os"
	"path/filepath"
	"reflect"
	"slices"
	"sync"
	"syscall"
	"testing"

	"golang.org/x/sys/unix"
)

// powerCut is a moment at which the power may fail.
type powerCut struct {
	when           string
	synced, cached tree
	allowed        []contents
}

// volatileDisk holds a store, and forgets what was not synced. It notes a power cut before each sync and after each step.
type volatileDisk struct {
	t     *testing.T
	root  string
	store *Store
	slow  bool   // a move waits for finishMove
	move  func() // the one that waits

	mu      sync.Mutex
	synced  tree
	step    string
	allowed []contents // first what was last acknowledged, and then what a write that is not may have made of it
	failIn  int        // if above zero, which of the next syncs fails
	cuts    []powerCut
}

const volatileDir = "made/data"

func (d *volatileDisk) noteCut(when string) (cached tree) {
	cached, err := readTree(d.root)
	if err != nil {
		d.t.Error(err)
	}
	d.cuts = append(d.cuts, powerCut{when + " " + d.step, d.synced.clone(), cached, d.allowed})
	return cached
}

func (d *volatileDisk) sync(fd int) syscall.Errno {
	d.mu.Lock()
	defer d.mu.Unlock()
	cached := d.noteCut("during")
	d.failIn--
	var stat unix.Stat_t
	if d.failIn == 0 || unix.Fstat(fd, &stat) != nil {
		return unix.EIO
	}
	d.synced.sync(cached, inode(stat.Ino))
	return 0
}

// do takes a step, which makes the given change to what the store holds. failIn is as in volatileDisk.
func (d *volatileDisk) do(step string, failIn int, change func(*contents), act func() error) {
	d.mu.Lock()
	next := d.allowed[0]
	change(&next)
	d.step, d.failIn, d.allowed = step, failIn, append(slices.Clip(d.allowed), next)
	d.mu.Unlock()
	err := act()
	d.mu.Lock()
	defer d.mu.Unlock()
	if failIn > 0 != (err != nil) {
		d.t.Errorf("%s: %v", step, err)
	} else if err == nil {
		d.allowed = []contents{next}
	}
	d.noteCut("after")
}

// spawn keeps moves on the thread whose syncs are intercepted.
func (d *volatileDisk) spawn(move func()) {
	if d.move = move; !d.slow {
		move()
	}
}

func (d *volatileDisk) finishMove() {
	d.do("a slow move", 0, func(*contents) {}, func() error { d.move(); return nil })
}

// reopen counts what the store then hands back as acknowledged, since a node acts on it.
func (d *volatileDisk) reopen() {
	var loaded contents
	d.mu.Lock()
	d.step = "opening"
	d.mu.Unlock()
	var err error
	if d.store != nil {
		err = d.store.Close()
	}
	if err == nil {
		d.store, err = Open(filepath.Join(d.root, volatileDir), Options{})
	}
	if err == nil {
		d.store.spawn = d.spawn
		loaded, err = load(d.store)
	}
	d.mu.Lock()
	defer d.mu.Unlock()
	if err != nil || !loaded.among(d.allowed) {
		d.t.Errorf("opening gives %v, %v", loaded, err)
	}
	d.allowed = []contents{loaded}
	d.noteCut("after")
}

func (c contents) among(allowed []contents) bool {
	return slices.ContainsFunc(allowed, func(a contents) bool { return reflect.DeepEqual(a, c) })
}

func (d *volatileDisk) append(size, failIn int) {
	position := d.allowed[0].Next
	batch := noise(position, size)
	d.do(fmt.Sprint("batch ", position), failIn, func(c *contents) {
		c.Batches, c.Next = append(slices.Clip(c.Batches), batch), position+1
	}, func() error { return d.store.Append(position, batch) })
}

func (d *volatileDisk) checkpoint(position uint64, size int) {
	content := noise(position, size)
	d.do(fmt.Sprint("checkpoint ", position), 0, func(c *contents) {
		c.Checkpoint, c.Next = content, max(c.Next, position)
		c.Batches = append([][]byte(nil), c.Batches[len(c.Batches)-int(c.Next-position):]...)
	}, func() error { return checkpoint(d.store, position, content) })
}

func (d *volatileDisk) rename(name string, failIn int) {
	id := sampleIdentity
	id.Name, id.Memory = name, "of "+name
	d.do("identity "+name, failIn, func(c *contents) { c.Identity = id }, func() error { return d.store.SetIdentity(id) })
}

// live takes a store through every kind of write.
func (d *volatileDisk) live() {
	const metaSync = 2 // a commit syncs its pages, and then the page that puts them in force
	for _, step := range []func(){
		d.reopen,
		func() { d.rename("a", 0) },
		func() { d.append(100, 0) },
		func() { d.append(3*pageSize, 0) },
		func() { d.checkpoint(1, 5000) },
		func() { d.append(2*pageSize, 1) },
		d.reopen,
		func() { d.append(100, 0) },
		func() { d.rename("b", metaSync) },
		d.reopen,
		func() { d.checkpoint(7, 100) }, // ahead of the journal, as after a peer's snapshot
		func() { d.append(100, 0) },
		func() { d.append(2*pageSize, 0) },
		func() { d.append(walSize, 0) },    // it moves the write-ahead log into the history
		func() { d.append(2*pageSize, 0) }, // over the batches that were moved
		func() { d.checkpoint(10, checkpointCommit+1) },
		func() { d.slow = true },
		func() { d.append(walSize, 0) }, // the log grows
		func() { d.append(3*pageSize, 0) },
		d.finishMove,
		func() { d.append(3*pageSize, 0) }, // over the batches that were moved, while one past them still counts
		d.finishMove,
		func() { d.append(100, 0) },         // the log shrinks
		func() { d.append(walSize-100, 0) }, // and grows over what it had there
		d.finishMove,
		func() { d.slow = false },
		func() { d.do("closing", 0, func(*contents) {}, d.store.Close) },
	} {
		if !d.t.Failed() {
			step()
		}
	}
}

func (cut powerCut) check(left tree, root string) error {
	if err := errors.Join(os.RemoveAll(root), os.Mkdir(root, 0o700), left.write(root)); err != nil {
		return err
	}
	got, err := read(filepath.Join(root, volatileDir), Options{})
	if err == nil && !got.among(cut.allowed) {
		err = fmt.Errorf("got %v\nwant one of %v", got, cut.allowed)
	}
	return err
}

func TestPowerCutLosesNothingThatWasAcknowledged(t *testing.T) {
	t.Parallel()
	d := &volatileDisk{t: t, root: t.TempDir(), synced: newTree(), allowed: []contents{{}}}
	interceptSyncs(t, d.sync, d.live)
	root, random := filepath.Join(t.TempDir(), "after"), rand.New(rand.NewPCG(1, 0))
	interceptSyncs(t, func(int) syscall.Errno { return 0 }, func() {
		for _, cut := range d.cuts {
			for i, left := range []tree{cut.synced, cut.synced.torn(cut.cached, random), cut.cached} {
				if i > 0 && reflect.DeepEqual(left, cut.synced) {
					continue
				}
				if err := cut.check(left, root); err != nil {
					t.Errorf("power cut %s, with %s of the cache written: %v", cut.when, [...]string{"none", "some", "all"}[i], err)
					return
				}
			}
		}
	})
	t.Logf("%d moments", len(d.cuts))
}

func TestPowerCutKeepsAWrittenFile(t *testing.T) {
	d := &volatileDisk{t: t, root: t.TempDir(), synced: newTree()}
	var err error
	interceptSyncs(t, d.sync, func() { err = WriteFile(filepath.Join(d.root, "note"), []byte("kept")) })
	after := t.TempDir()
	must(t, errors.Join(err, d.synced.write(after)))
	if got, err := os.ReadFile(filepath.Join(after, "note")); string(got) != "kept" {
		t.Errorf("power cut after WriteFile: got %q, %v", got, err)
	}
}
