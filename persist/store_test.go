package persist

import (
	"bytes"
	"errors"
	"fmt"
	"io"
	"io/fs"
	"math/rand/v2"
	"os"
	"path/filepath"
	"reflect"
	"strings"
	"testing"
	"time"

	bolt "go.etcd.io/bbolt"
)

var sampleIdentity = Identity{
	Node: "0123456789abcdef", Name: "a", Cluster: "fedcba9876543210", Grace: 10 * time.Second,
	Addresses: map[string]string{"b": "b.example:7401", "c": "c.example:7401"},
}

// contents is all that a store hands back.
type contents struct {
	Identity   Identity
	Checkpoint []byte
	Batches    [][]byte
	Next       uint64
}

func (c contents) String() string {
	return fmt.Sprintf("%+v, a checkpoint of %d bytes, %d batches, next %d", c.Identity, len(c.Checkpoint), len(c.Batches), c.Next)
}

// noise returns bytes that depend only on the seed.
func noise(seed uint64, size int) []byte {
	b, source := make([]byte, size), rand.NewPCG(seed, 0)
	for i := range b {
		b[i] = byte(source.Uint64())
	}
	return b
}

func must(t testing.TB, err error) {
	t.Helper()
	if err != nil {
		t.Fatal(err)
	}
}

// open returns a store whose bbolt files do not sync. Only the tests of power cuts could observe that.
func open(t testing.TB, dir string) *Store {
	t.Helper()
	s, err := Open(dir, Options{})
	must(t, err)
	s.history.db.NoSync, s.state.db.NoSync = true, true
	t.Cleanup(func() { s.Close() })
	return s
}

func checkpoint(s *Store, position uint64, content []byte) error {
	size, err := s.Checkpoint(position, func(w io.Writer) error {
		_, err := w.Write(content)
		return err
	})
	if err == nil && size != int64(len(content)) {
		return fmt.Errorf("a checkpoint of %d bytes reports %d", len(content), size)
	}
	return err
}

func load(s *Store) (c contents, err error) {
	c.Identity = s.Identity()
	c.Next, err = s.Load(func(r io.Reader) (err error) {
		c.Checkpoint, err = io.ReadAll(r)
		return err
	}, func(batch []byte) error {
		c.Batches = append(c.Batches, batch)
		return nil
	})
	return c, err
}

func read(dir string, options Options) (contents, error) {
	s, err := Open(dir, options)
	if err != nil {
		return contents{}, err
	}
	defer s.Close()
	return load(s)
}

func wantContents(t *testing.T, dir string, want contents) {
	t.Helper()
	got, err := read(dir, Options{})
	must(t, err)
	if !reflect.DeepEqual(got, want) {
		t.Fatalf("got %v\nwant %v", got, want)
	}
}

func wantError(t *testing.T, err, kind error, words ...string) {
	t.Helper()
	if !errors.Is(err, kind) {
		t.Fatalf("got %v, want %v", err, kind)
	}
	for _, word := range words {
		if !strings.Contains(err.Error(), word) {
			t.Fatalf("%q lacks %q", err, word)
		}
	}
}

// sample is what makeSample stores, and what testdata/format1 holds.
func sample() contents {
	c := contents{Identity: sampleIdentity, Checkpoint: noise(100, 5000), Next: 12}
	for position := uint64(2); position < c.Next; position++ {
		c.Batches = append(c.Batches, noise(position, int(position)*150))
	}
	return c
}

func makeSample(t *testing.T) (dir string) {
	dir = t.TempDir()
	s, want := open(t, dir), sample()
	must(t, s.SetIdentity(want.Identity))
	must(t, s.Append(0, []byte("dropped")))
	must(t, checkpoint(s, 1, []byte("replaced")))
	must(t, checkpoint(s, 2, want.Checkpoint))
	for i, batch := range want.Batches {
		must(t, s.Append(2+uint64(i), batch))
	}
	must(t, s.Close())
	return dir
}

func TestNewStoreIsEmpty(t *testing.T) {
	dir := filepath.Join(t.TempDir(), "not", "there")
	wantContents(t, dir, contents{})
	wantContents(t, dir, contents{})
}

func TestFormat1StillOpens(t *testing.T) {
	dir := t.TempDir()
	must(t, os.CopyFS(dir, os.DirFS("testdata/format1")))
	wantContents(t, dir, sample())

	archive, err := os.ReadFile(filepath.Join(dir, "archive"))
	must(t, err)
	if got, err := unpack(archive); err != nil || !bytes.Equal(got, noise(1, 100)) {
		t.Errorf("the archive gives %d bytes, %v", len(got), err)
	}
}

func TestStoreAgreesWithAModel(t *testing.T) {
	t.Parallel()
	batchSizes := []int{1, 100, batchPart - 1, batchPart, batchPart + 1, 3 * batchPart, 200 << 10}
	checkpointSizes := []int{0, 1, checkpointPart, checkpointCommit, checkpointCommit + 1}
	for seed := range uint64(4) {
		r, dir := rand.New(rand.NewPCG(seed, 0)), t.TempDir()
		var (
			want        contents
			from, after uint64 // the checkpoint's position, and the one after the last batch
		)
		s := open(t, dir)
		for range 200 {
			switch dice := r.IntN(100); {
			case dice < 88:
				if r.IntN(2) == 0 {
					after = max(after, from)
				}
				batch := noise(r.Uint64(), batchSizes[r.IntN(len(batchSizes))])
				must(t, s.Append(after, batch))
				if after++; after > from {
					want.Batches = append(want.Batches, batch)
				}
			case dice < 94:
				covered := r.IntN(len(want.Batches) + 4)
				from += uint64(covered)
				want.Batches = append([][]byte(nil), want.Batches[min(covered, len(want.Batches)):]...)
				want.Checkpoint = noise(r.Uint64(), checkpointSizes[r.IntN(len(checkpointSizes))])
				must(t, checkpoint(s, from, want.Checkpoint))
			default:
				want.Next = max(after, from)
				wantContents(t, crash(t, s), want)
				must(t, s.Close())
				wantContents(t, dir, want)
				s = open(t, dir)
			}
		}
	}
}

func TestPositionsOutOfOrderAreRefused(t *testing.T) {
	dir := makeSample(t)
	s := open(t, dir)
	for what, err := range map[string]error{
		"a repeat":            s.Append(11, nil),
		"a gap":               s.Append(13, nil),
		"an older checkpoint": checkpoint(s, 1, nil),
	} {
		if err == nil {
			t.Errorf("%s was taken", what)
		}
	}
	must(t, s.Close())
	wantContents(t, dir, sample())
}

func TestInterruptedCheckpointLeavesTheOldOne(t *testing.T) {
	dir, crashed, want := makeSample(t), t.TempDir(), sample()
	s, broken := open(t, dir), errors.New("the peer hung up")
	_, err := s.Checkpoint(12, func(w io.Writer) error {
		_, err := w.Write(noise(7, 2*checkpointCommit+1))
		must(t, err)
		must(t, s.Append(12, []byte("appended meanwhile")))
		must(t, os.CopyFS(crashed, os.DirFS(dir)))
		return broken
	})
	wantError(t, err, broken)
	want.Batches, want.Next = append(want.Batches, []byte("appended meanwhile")), 13
	wantContents(t, crashed, want)

	must(t, checkpoint(s, 13, []byte("short")))
	must(t, s.Close())
	wantContents(t, dir, contents{Identity: sampleIdentity, Checkpoint: []byte("short"), Next: 13})
}

func TestCloseStopsACheckpoint(t *testing.T) {
	dir := makeSample(t)
	s := open(t, dir)
	_, err := s.Checkpoint(12, func(io.Writer) error { return s.Close() })
	wantError(t, err, ErrClosed)
	wantError(t, s.Append(12, nil), ErrClosed)
	wantContents(t, dir, sample())
}

func TestInterruptedCreationIsFinished(t *testing.T) {
	for name, interrupt := range map[string]func(history, state string) error{
		"both written": func(string, string) error { return nil },
		"one empty":    func(history, state string) error { return errors.Join(os.Truncate(history, 0), os.Remove(state)) },
		"one torn":     func(_, state string) error { return os.Truncate(state, 5000) },
		"one renamed":  func(_, state string) error { return publish(strings.TrimSuffix(state, unfinished)) },
	} {
		t.Run(name, func(t *testing.T) {
			dir := t.TempDir()
			must(t, createFiles(dir))
			must(t, interrupt(filepath.Join(dir, historyName+unfinished), filepath.Join(dir, stateName+unfinished)))
			wantContents(t, dir, contents{})
			if entries, _ := os.ReadDir(dir); len(entries) != 3 {
				t.Errorf("the directory holds %v", entries)
			}
		})
	}
}

func TestDirectoryInUse(t *testing.T) {
	t.Parallel()
	dir := makeSample(t)
	s := open(t, dir)
	for _, options := range []Options{{}, {ReadOnly: true}} {
		_, err := Open(dir, options)
		wantError(t, err, ErrInUse, dir, "--data")
	}
	must(t, s.Close())

	other, err := bolt.Open(filepath.Join(dir, stateName), 0, &bolt.Options{ReadOnly: true})
	must(t, err)
	_, err = Open(dir, Options{})
	wantError(t, err, ErrInUse, stateName)
	must(t, other.Close())
	wantContents(t, dir, sample())
}

func TestReadOnlyChangesNothing(t *testing.T) {
	for _, dir := range []string{t.TempDir(), filepath.Join(t.TempDir(), "absent")} {
		_, err := Open(dir, Options{ReadOnly: true})
		wantError(t, err, fs.ErrNotExist, dir)
		if entries, _ := os.ReadDir(dir); len(entries) > 0 {
			t.Errorf("it made %v", entries)
		}
	}
	dir := makeSample(t)
	before := readFiles(t, dir)
	s, err := Open(dir, Options{ReadOnly: true})
	must(t, err)
	if s.Append(12, nil) == nil {
		t.Error("an append was taken")
	}
	got, err := load(s)
	must(t, errors.Join(err, s.Close()))
	if !reflect.DeepEqual(got, sample()) || !reflect.DeepEqual(readFiles(t, dir), before) {
		t.Errorf("got %v, or the files changed", got)
	}
}

func readFiles(t *testing.T, dir string) map[string][]byte {
	files := map[string][]byte{}
	for _, name := range []string{historyName, stateName, walName} {
		var err error
		files[name], err = os.ReadFile(filepath.Join(dir, name))
		must(t, err)
	}
	return files
}

func usedBytes(t *testing.T, f *file) (size int64) {
	must(t, f.transact(false, func(tx *bolt.Tx) error {
		size = tx.Size()
		return nil
	}))
	return size
}

func TestFilesLevelOff(t *testing.T) {
	t.Parallel()
	const rounds, perRound, largestBatch, largestCheckpoint = 30, 300, 8 << 10, 2 << 20
	s, r, content := open(t, t.TempDir()), rand.New(rand.NewPCG(1, 0)), noise(1, largestCheckpoint)
	var position uint64
	for range rounds {
		for range perRound {
			must(t, s.Append(position, content[:r.IntN(largestBatch)]))
			position++
		}
		must(t, checkpoint(s, position, content[r.IntN(largestCheckpoint/2):]))
	}
	if used, live := usedBytes(t, s.history), int64(perRound*largestBatch/2); used > 2*live+walSize {
		t.Errorf("the history takes %d bytes for about %d of batches", used, live)
	}
	if used := usedBytes(t, s.state); used > 3*largestCheckpoint {
		t.Errorf("the state takes %d bytes for checkpoints of up to %d", used, largestCheckpoint)
	}
}

func TestDroppingIsSpreadOverCommits(t *testing.T) {
	const old = 10 * dropStep
	s := open(t, t.TempDir())
	for position := range uint64(old) {
		must(t, s.Append(position, []byte("old")))
	}
	must(t, s.commitWAL(s.checkpoint))
	must(t, checkpoint(s, old, nil))
	for appended := 1; appended <= 12; appended++ {
		must(t, s.Append(old+uint64(appended)-1, []byte("new")))
		must(t, s.commitWAL(s.checkpoint))
		must(t, s.history.transact(false, func(tx *bolt.Tx) error {
			if got, want := tx.Bucket(batchesBucket).Stats().KeyN, max(old-appended*(dropStep+2), 0)+appended; got != want {
				t.Errorf("after %d appends, %d parts are left, want %d", appended, got, want)
			}
			return nil
		}))
	}
}

func BenchmarkAppend(b *testing.B) {
	for _, size := range []int{200, 4 << 10, 32 << 10} {
		b.Run(fmt.Sprint(size, "B"), func(b *testing.B) {
			s, batch := open(b, b.TempDir()), noise(1, size)
			s.history.db.NoSync = false
			for position := uint64(0); b.Loop(); position++ {
				must(b, s.Append(position, batch))
				if position%500 == 499 {
					must(b, checkpoint(s, position, nil))
				}
			}
		})
	}
}
