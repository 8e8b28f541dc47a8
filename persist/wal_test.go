package persist

import (
	"bytes"
	"fmt"
	"math/rand/v2"
	"os"
	"path/filepath"
	"testing"
)

// crash returns a copy of an open store's directory, as a kill would leave it.
func crash(t *testing.T, s *Store) (dir string) {
	dir = t.TempDir()
	must(t, os.CopyFS(dir, os.DirFS(s.dir)))
	return dir
}

// makeCrashedSample has some of its batches in the history, and the rest in a write-ahead log that has been round before.
func makeCrashedSample(t *testing.T) (s *Store, want contents) {
	s = open(t, t.TempDir())
	for ; len(s.wal.batches) != 3 || want.Next == 3; want.Next++ {
		batch := noise(want.Next, 100<<10+int(want.Next))
		must(t, s.Append(want.Next, batch))
		want.Batches = append(want.Batches, batch)
	}
	return s, want
}

func TestAPowerCutLosesOnlyTheBatchThatItTears(t *testing.T) {
	t.Parallel()
	s, want := makeCrashedSample(t)
	before := readFiles(t, s.dir)[walName]
	must(t, s.Append(want.Next, noise(1, 3*pageSize)))
	after := readFiles(t, s.dir)[walName]
	for seed := range uint64(8) {
		dir, r, torn := crash(t, s), rand.New(rand.NewPCG(seed, 0)), bytes.Clone(before)
		for offset := 0; offset < walSize; offset += sectorSize {
			if r.IntN(2) == 0 {
				copy(torn[offset:offset+sectorSize], after[offset:])
			}
		}
		must(t, os.WriteFile(filepath.Join(dir, walName), torn, 0o600))

		// What is left of the torn batch must not mix with the one that takes its position.
		again, next := open(t, dir), want
		must(t, again.Append(want.Next, []byte("instead")))
		next.Batches, next.Next = append(next.Batches[:want.Next:want.Next], []byte("instead")), want.Next+1
		wantContents(t, crash(t, again), next)
	}
}

func TestDamageToTheWALIsNeverTakenForAPowerCut(t *testing.T) {
	t.Parallel()
	store, want := makeCrashedSample(t)
	dir := crash(t, store)
	s := &sweep{t: t, path: filepath.Join(dir, walName), original: readFiles(t, dir)[walName], want: want}
	tries, used := 0, store.wal.batches[2].end
	for offset := used - 2*pageSize; offset < used; offset += 500 {
		s.overwrite(offset, []byte{^s.original[offset]})
		tries++
	}
	s.overwrite(used-pageSize, make([]byte, pageSize))
	s.overwrite(used-pageSize, s.original[:pageSize])
	must(t, os.Truncate(s.path, int64(used-pageSize)))
	s.judge("cut short")
	must(t, os.Remove(s.path))
	s.judge("removed")
	if s.refused != tries+4 {
		t.Errorf("%d of %d kinds of damage were noticed", s.refused, tries+4)
	}
}

func TestALostWriteBeforeTheLastBatchIsDamage(t *testing.T) {
	s := open(t, t.TempDir())
	blank := readFiles(t, s.dir)[walName]
	must(t, s.Append(0, []byte("lost")))
	must(t, s.Append(1, []byte("kept")))
	dir := crash(t, s)
	(&sweep{t: t, path: filepath.Join(dir, walName)}).write(0, blank[:pageSize])
	_, err := read(dir, Options{})
	wantError(t, err, ErrDamaged, walName, "batch 0 is missing")
}

func TestAWALAloneIsNoFreshStart(t *testing.T) {
	dir := makeSample(t)
	must(t, os.Remove(filepath.Join(dir, historyName)))
	must(t, os.Remove(filepath.Join(dir, stateName)))
	_, err := read(dir, Options{})
	wantError(t, err, ErrDamaged, "are missing")
}

// FuzzWAL gives the decoder sectors whose checksums are right, and whose fields are anything.
func FuzzWAL(f *testing.F) {
	f.Add([]byte{0, 0, 2, 0, 1, 2, 1, 0, 1})
	f.Fuzz(func(t *testing.T, fields []byte) {
		var content []byte
		var decoder wal
		for ; len(fields) >= 3; fields = fields[3:] {
			s := sector{uint64(fields[0]), int(fields[1]), int(fields[2]), fmt.Append(nil, fields[0])}
			content = decoder.appendSector(content, 0, s)
		}
		batches, _ := decoder.decode(content, 0)
		for position, placed := range batches {
			batch := placed.content
			if own := fmt.Sprint(position); len(batch) == 0 || len(bytes.ReplaceAll(batch, []byte(own), nil)) > 0 {
				t.Errorf("batch %d is %q", position, batch)
			}
		}
	})
}
