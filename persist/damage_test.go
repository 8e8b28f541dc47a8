package persist

import (
	"bytes"
	"errors"
	"fmt"
	"io"
	"os"
	"path/filepath"
	"reflect"
	"strings"
	"testing"

	bolt "go.etcd.io/bbolt"
)

// sweep damages one file of a sample in many ways. Each time, the store must give the right data or a clear error.
type sweep struct {
	t        *testing.T
	path     string
	original []byte
	want     contents
	refused  int
}

func forEachFile(t *testing.T, run func(*sweep)) {
	t.Parallel()
	for _, name := range []string{historyName, stateName} {
		t.Run(name, func(t *testing.T) {
			dir := makeSample(t)
			s := &sweep{t: t, path: filepath.Join(dir, name), original: readFiles(t, dir)[name], want: sample()}
			run(s)
			if s.refused == 0 {
				t.Error("no damage was noticed")
			}
		})
	}
}

func (s *sweep) write(offset int, b []byte) {
	f, err := os.OpenFile(s.path, os.O_WRONLY, 0)
	must(s.t, err)
	_, err = f.WriteAt(b, int64(offset))
	must(s.t, errors.Join(err, f.Close()))
}

func (s *sweep) judge(damage string) {
	got, err := read(filepath.Dir(s.path), Options{ReadOnly: true})
	switch {
	case err == nil && !reflect.DeepEqual(got, s.want):
		s.t.Fatalf("%s: got %v\nwant %v", damage, got, s.want)
	case err != nil && (!errors.Is(err, ErrDamaged) || !strings.Contains(err.Error(), s.path)):
		s.t.Fatalf("%s: %v", damage, err)
	case err != nil:
		s.refused++
	}
}

func (s *sweep) overwrite(offset int, b []byte) {
	if old := s.original[offset : offset+len(b)]; !bytes.Equal(old, b) {
		s.write(offset, b)
		s.judge(fmt.Sprintf("%d bytes from %#x at %d", len(b), b[0], offset))
		s.write(offset, old)
	}
}

func TestAlteredBytes(t *testing.T) {
	forEachFile(t, func(s *sweep) {
		// A page's structure is at its start, so that is swept byte by byte.
		const structure = 160
		for page := 0; page < len(s.original); page += pageSize {
			if bytes.Count(s.original[page:page+pageSize], []byte{0}) == pageSize {
				continue
			}
			for offset := page; offset < page+structure; offset++ {
				s.overwrite(offset, []byte{s.original[offset] ^ 1})
			}
			for offset := page + structure; offset < page+pageSize; offset += 251 {
				s.overwrite(offset, []byte{^s.original[offset]})
			}
		}
	})
}

func TestLostAndMisplacedPages(t *testing.T) {
	forEachFile(t, func(s *sweep) {
		for to := 0; to < len(s.original); to += pageSize {
			s.overwrite(to, noise(uint64(to), pageSize))
			s.overwrite(to, make([]byte, pageSize))
			for from := 0; from < len(s.original); from += pageSize {
				// With the id of the page that it replaces, it looks like an old page whose overwrite was lost.
				s.overwrite(to+8, s.original[from+8:from+pageSize])
			}
		}
	})
}

func TestTruncation(t *testing.T) {
	forEachFile(t, func(s *sweep) {
		for size := len(s.original); size >= 0; size -= pageSize / 8 {
			must(s.t, os.Truncate(s.path, int64(size)))
			s.judge(fmt.Sprint("cut at ", size))
		}
	})
}

// edit changes a file through bbolt, so that its pages stay sound.
func edit(dir, name string, change func(*file, *bolt.Tx) error) error {
	f := &file{path: filepath.Join(dir, name)}
	defer f.close()
	if err := f.open(false); err != nil {
		return err
	}
	return f.update(func(tx *bolt.Tx) error { return change(f, tx) })
}

func deleteKeys(name string, bucket []byte, keys ...[]byte) func(dir string) error {
	return func(dir string) error {
		return edit(dir, name, func(_ *file, tx *bolt.Tx) (err error) {
			for _, key := range keys {
				err = errors.Join(err, tx.Bucket(bucket).Delete(key))
			}
			return err
		})
	}
}

func TestDamageIsRefusedWithAdvice(t *testing.T) {
	t.Parallel()
	stranger := readFiles(t, makeSample(t))
	replace := func(name string, content []byte) func(string) error {
		return func(dir string) error { return os.WriteFile(filepath.Join(dir, name), content, 0o600) }
	}
	remove := func(name string) func(string) error {
		return func(dir string) error { return os.Remove(filepath.Join(dir, name)) }
	}
	alterMeta := func(page int) func(string) error {
		return func(dir string) error {
			content := readFiles(t, dir)[historyName]
			content[page*pageSize+40]++
			return replace(historyName, content)(dir)
		}
	}
	for says, damage := range map[string]func(dir string) error{
		"history.db is missing":                     remove(historyName),
		"state.db is missing":                       remove(stateName),
		"history.db is damaged: it is empty":        replace(historyName, nil),
		"state.db is damaged: it is cut short":      replace(stateName, stranger[stateName][:3*pageSize]),
		"not a Rubicon data file":                   replace(stateName, noise(1, 64<<10)),
		"history.db is damaged: meta page 0":        alterMeta(0),
		"history.db is damaged: meta page 1":        alterMeta(1),
		"come from two different nodes":             replace(stateName, stranger[stateName]),
		`it holds what belongs in "history.db"`:     replace(stateName, stranger[historyName]),
		"history.db is damaged: batch 2 is missing": deleteKeys(historyName, batchesBucket, partKey(2, 0)),
		"batch 5 is missing":                        deleteKeys(historyName, batchesBucket, partKey(5, 0)),
		"batch 11 is missing": func(dir string) error {
			return edit(dir, historyName, func(f *file, tx *bolt.Tx) error {
				return f.put(tx, batchesBucket, partKey(11, 0), record{more: true})
			})
		},
		"end at position 11, not at 12":       deleteKeys(historyName, batchesBucket, partKey(11, 0)),
		"its checkpoint record is missing":    deleteKeys(stateName, metaBucket, checkpointKey),
		"part 1 of its checkpoint is missing": deleteKeys(stateName, checkpointBucket(2), partKey(2, 1)),
		"batch 3 fails its checksum": func(dir string) error {
			return edit(dir, historyName, func(_ *file, tx *bolt.Tx) error {
				batches := tx.Bucket(batchesBucket)
				return batches.Put(partKey(3, 0), batches.Get(partKey(4, 0)))
			})
		},
	} {
		t.Run(says, func(t *testing.T) {
			dir := makeSample(t)
			must(t, damage(dir))
			// The second time shows that the first repaired nothing behind the operator's back.
			for range 2 {
				_, err := read(dir, Options{})
				wantError(t, err, ErrDamaged, dir, says, "--join", "empty its directory and start it again", "restore a backup")
			}
		})
	}
}

func TestUnreadDamageInACheckpointCounts(t *testing.T) {
	dir := makeSample(t)
	must(t, deleteKeys(stateName, checkpointBucket(2), partKey(2, 1))(dir))
	_, err := open(t, dir).Load(func(io.Reader) error { return nil }, func([]byte) error { return nil })
	wantError(t, err, ErrDamaged)
}

func TestNewerFormatIsRefusedUntouched(t *testing.T) {
	dir := makeSample(t)
	must(t, edit(dir, stateName, func(f *file, tx *bolt.Tx) error {
		f.store = nil
		return f.put(tx, metaBucket, headerKey, record{content: []byte{formatVersion + 1, 0xff}})
	}))
	before := readFiles(t, dir)
	_, err := Open(dir, Options{})
	wantError(t, err, ErrNewerFormat, stateName, "format 2")
	if !reflect.DeepEqual(readFiles(t, dir), before) {
		t.Error("the files changed")
	}
}

func FuzzRecords(f *testing.F) {
	at := address{store: []byte("id"), bucket: batchesBucket, key: partKey(1, 2)}
	f.Add(sampleIdentity.encode())
	f.Add(header{formatVersion, historyName, at.store}.encode())
	f.Add(checkpointRef{3, 4}.encode())
	f.Add(record{content: []byte("part"), more: true}.encode(at))
	f.Fuzz(func(t *testing.T, input []byte) {
		if r, ok := decodeRecord(at, input); ok && !bytes.Equal(r.encode(at), input) {
			t.Error("a record is written again differently")
		}
		if h, _ := decodeHeader(input); len(h.name)+len(h.store) > len(input) {
			t.Error("a header is larger than its input")
		}
		if m, err := decodeCheckpointRef(input); err == nil && len(m.encode()) > len(input) {
			t.Error("a checkpoint reference is larger than its input")
		}
		if id, err := decodeIdentity(input); err == nil {
			if again, err := decodeIdentity(id.encode()); err != nil || !reflect.DeepEqual(again, id) {
				t.Errorf("%+v comes back as %+v, %v", id, again, err)
			}
		}
	})
}

// FuzzPages overwrites any bytes of a real file: whatever passes the check of pages must be safe for bbolt.
func FuzzPages(f *testing.F) {
	f.Add(uint16(2*pageSize+10), []byte{9})
	f.Fuzz(func(t *testing.T, offset uint16, patch []byte) {
		dir := t.TempDir()
		must(t, os.CopyFS(dir, os.DirFS("testdata/format1")))
		s := &sweep{t: t, path: filepath.Join(dir, historyName), want: sample()}
		s.write(int(offset), patch)
		s.judge("patched")
		if store, err := Open(dir, Options{}); err == nil {
			must(t, errors.Join(store.Append(s.want.Next, patch), store.Close()))
		}
	})
}
