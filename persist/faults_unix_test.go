//go:build unix

package persist

import (
	"bufio"
	"fmt"
	"io/fs"
	"os"
	"os/exec"
	"path/filepath"
	"reflect"
	"testing"

	"golang.org/x/sys/unix"
)

// childDir tells a child process of these tests where to work.
const childDir = "PERSIST_TEST_DIR"

// child runs the present test again in a process of its own.
func child(t *testing.T, dir string) *exec.Cmd {
	cmd := exec.CommandContext(t.Context(), os.Args[0], "-test.run=^"+t.Name()+"$")
	cmd.Env = append(os.Environ(), childDir+"="+dir)
	return cmd
}

// limitFiles makes writes beyond a size fail, as on a full disk, until lift is called.
func limitFiles(t *testing.T, size uint64) (lift func()) {
	var old unix.Rlimit
	must(t, unix.Getrlimit(unix.RLIMIT_FSIZE, &old))
	must(t, unix.Setrlimit(unix.RLIMIT_FSIZE, &unix.Rlimit{Cur: size, Max: old.Max}))
	return func() { must(t, unix.Setrlimit(unix.RLIMIT_FSIZE, &old)) }
}

func TestFullDisk(t *testing.T) {
	dir := os.Getenv(childDir)
	if dir == "" {
		if output, err := child(t, t.TempDir()).CombinedOutput(); err != nil {
			t.Fatalf("%v\n%s", err, output)
		}
		return
	}
	for size := uint64(0); size < 32<<10; size += 3000 {
		lift := limitFiles(t, size)
		_, err := Open(dir, Options{})
		lift()
		wantError(t, err, ErrWriteFailed, dir)
	}

	var want contents
	for name, grow := range map[string]func(*Store) error{
		historyName: func(s *Store) error { return s.Append(want.Next, noise(1, 1<<20)) },
		stateName:   func(s *Store) error { return checkpoint(s, want.Next, noise(1, 3<<20)) },
	} {
		s, batch := open(t, dir), []byte("acknowledged before "+name)
		must(t, s.Append(want.Next, batch))
		want.Batches, want.Next = append(want.Batches, batch), want.Next+1

		lift := limitFiles(t, 512<<10)
		failure, room := grow(s), CheckRoom(dir)
		lift()
		wantError(t, failure, ErrWriteFailed, name, "too large")
		wantError(t, room, ErrWriteFailed, dir)
		_, err := load(s)
		for _, later := range []error{err, s.Append(want.Next, nil), s.SetIdentity(Identity{}), checkpoint(s, want.Next, nil)} {
			wantError(t, later, failure)
		}

		must(t, s.Close())
		must(t, CheckRoom(dir))
		wantContents(t, dir, want)
	}
	if entries, _ := os.ReadDir(dir); len(entries) != 3 {
		t.Errorf("the directory holds %v", entries)
	}
}

func batchAt(position uint64) []byte      { return noise(position, 1+int(position*397%5000)) }
func checkpointAt(position uint64) []byte { return noise(position, checkpointCommit+int(position)) }

// writeUntilKilled appends and checkpoints side by side, and prints each acknowledged position.
func writeUntilKilled(t *testing.T, dir string) {
	s := open(t, dir)
	stored, err := load(s)
	must(t, err)
	due := make(chan uint64)
	go func() {
		for position := range due {
			if err := checkpoint(s, position, checkpointAt(position)); err != nil {
				panic(err)
			}
		}
	}()
	for position := stored.Next; ; position++ {
		must(t, s.Append(position, batchAt(position)))
		fmt.Println(position)
		if position%50 == 0 {
			due <- position
		}
	}
}

func TestKillLosesNothingAcknowledged(t *testing.T) {
	if dir := os.Getenv(childDir); dir != "" {
		writeUntilKilled(t, dir)
	}
	t.Parallel()
	dir := t.TempDir()
	for round := range 6 {
		cmd := child(t, dir)
		output, err := cmd.StdoutPipe()
		must(t, err)
		must(t, cmd.Start())
		var acknowledged uint64
		for lines, i := bufio.NewReader(output), 0; i < 110+round*7; i++ {
			_, err := fmt.Fscanln(lines, &acknowledged)
			must(t, err)
		}
		must(t, cmd.Process.Kill())
		_ = cmd.Wait() // it reports the kill

		got, err := read(dir, Options{})
		must(t, err)
		from := got.Next - uint64(len(got.Batches))
		want := contents{Checkpoint: checkpointAt(from), Next: max(got.Next, acknowledged+1)}
		for position := from; position < want.Next; position++ {
			want.Batches = append(want.Batches, batchAt(position))
		}
		if !reflect.DeepEqual(got, want) {
			t.Fatalf("got %v\nwant %v", got, want)
		}
	}
}

func TestDamageWhileInUse(t *testing.T) {
	for says, damage := range map[string]func(path string) error{
		"removed":   os.Remove,
		"cut short": func(path string) error { return os.Truncate(path, 3*pageSize) },
		"meta page": func(path string) error { return os.WriteFile(path, noise(1, 1<<20), 0o600) },
		"altered while in use": func(path string) error {
			content := readFiles(t, filepath.Dir(path))[historyName]
			clear(content[metaPages*pageSize:])
			return os.WriteFile(path, content, 0o600)
		},
	} {
		dir := makeSample(t)
		s := open(t, dir)
		must(t, damage(filepath.Join(dir, historyName)))
		wantError(t, s.Append(12, make([]byte, walSize)), ErrDamaged, historyName, says)
		must(t, s.Close())
	}
	s := open(t, makeSample(t))
	must(t, os.Remove(s.wal.path))
	wantError(t, s.Append(12, nil), ErrDamaged, walName, "removed")
}

func TestOnlyTheOwnerMayRead(t *testing.T) {
	dir := filepath.Join(t.TempDir(), "data")
	open(t, dir)
	for name, want := range map[string]fs.FileMode{".": 0o700, historyName: 0o600, stateName: 0o600, walName: 0o600} {
		info, err := os.Stat(filepath.Join(dir, name))
		must(t, err)
		if got := info.Mode().Perm(); got != want {
			t.Errorf("%s has mode %v", name, got)
		}
	}
}
