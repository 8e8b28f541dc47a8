package persist

import (
	"math/rand/v2"
	"os"
	"path/filepath"
	"testing"
)

// holdMoves makes each move wait, as on a slow disk, until finish is called.
func holdMoves(t *testing.T, s *Store) (finish func()) {
	var held func()
	finish = func() {
		if move := held; move != nil {
			held = nil
			move()
		}
	}
	s.spawn = func(move func()) { held = move }
	t.Cleanup(func() {
		s.spawn = func(move func()) { move() }
		finish()
	})
	return finish
}

func (c *contents) append(t *testing.T, s *Store, size int) {
	t.Helper()
	batch := noise(c.Next, size)
	must(t, s.Append(c.Next, batch))
	c.Batches, c.Next = append(c.Batches, batch), c.Next+1
}

func TestNoAppendWaitsForASlowMove(t *testing.T) {
	t.Parallel()
	s, random := open(t, t.TempDir()), rand.New(rand.NewPCG(1, 0))
	finish := holdMoves(t, s)
	var want contents
	const largest, perMove = walSize * 5 / 4, 3
	for range 8 {
		for range 1 + random.IntN(perMove) {
			want.append(t, s, 1+random.IntN(largest>>random.IntN(4)))
		}
		wantContents(t, crash(t, s), want)
		if size := len(readFiles(t, s.dir)[walName]); size > 2*perMove*largest {
			t.Fatalf("the log has %d bytes", size)
		}
		finish()
	}
}

// The first release opens no other size.
func TestAGrownWALShrinks(t *testing.T) {
	t.Parallel()
	for how, shrink := range map[string]func(s *Store, want *contents) (dir string){
		"later appends": func(s *Store, want *contents) string {
			want.append(t, s, 1)
			return crash(t, s)
		},
		"closing": func(s *Store, _ *contents) string {
			must(t, s.Close())
			return s.dir
		},
		"opening": func(s *Store, _ *contents) string { return crash(t, open(t, crash(t, s))) },
	} {
		s, want := open(t, t.TempDir()), contents{}
		finish := holdMoves(t, s)
		want.append(t, s, walSize)
		want.append(t, s, walSize)
		finish()
		s.spawn = func(move func()) { move() }
		dir := shrink(s, &want)
		if size := len(readFiles(t, dir)[walName]); size != walSize {
			t.Errorf("after %s the log has %d bytes", how, size)
		}
		wantContents(t, dir, want)
	}
}

func TestDamageToAGrownWAL(t *testing.T) {
	t.Parallel()
	store, want := open(t, t.TempDir()), contents{}
	holdMoves(t, store)
	want.append(t, store, walSize)
	want.append(t, store, 1)
	dir := crash(t, store)
	s := &sweep{t: t, path: filepath.Join(dir, walName), original: readFiles(t, dir)[walName], want: want}
	last := len(s.original) - pageSize
	s.overwrite(last, []byte{^s.original[last]})
	s.overwrite(walSize, make([]byte, pageSize))
	if s.refused != 2 {
		t.Errorf("%d of 2 kinds of damage were noticed", s.refused)
	}
}

func TestASlowMoveThatFailsEndsTheStoreAndLosesNothing(t *testing.T) {
	t.Parallel()
	s, want := open(t, t.TempDir()), contents{}
	finish := holdMoves(t, s)
	want.append(t, s, walSize)
	aside := filepath.Join(t.TempDir(), historyName)
	must(t, os.Rename(s.history.path, aside))
	finish()
	wantError(t, s.Append(want.Next, nil), ErrDamaged, historyName, "removed")
	must(t, s.Close())
	must(t, os.Rename(aside, s.history.path))
	wantContents(t, s.dir, want)
}

func TestABatchTooLargeForTheWALWaitsForItsMove(t *testing.T) {
	t.Parallel()
	s, want := open(t, t.TempDir()), contents{}
	finish := holdMoves(t, s)
	want.append(t, s, walSize)
	s.spawn = func(move func()) { go move() }
	go finish()
	want.append(t, s, sectorContent<<16)
	wantContents(t, crash(t, s), want)
}
