package persist

import (
	"bytes"
	"encoding/binary"
	"errors"
	"hash/crc32"
	"io"
	"slices"
	"testing"
	"testing/iotest"
)

func pack(t testing.TB, content []byte) []byte {
	var archive bytes.Buffer
	w := NewArchiveWriter(&archive)
	_, err := w.Write(content)
	must(t, errors.Join(err, w.Close()))
	return archive.Bytes()
}

func unpack(archive []byte) ([]byte, error) {
	return io.ReadAll(NewArchiveReader(bytes.NewReader(archive)))
}

func TestArchiveRoundTrip(t *testing.T) {
	for _, size := range []int{0, 1, archivePiece - 1, archivePiece, 2*archivePiece + 1} {
		content := noise(1, size)
		stream := bytes.NewBuffer(append(pack(t, content), "what follows"...))
		must(t, iotest.TestReader(NewArchiveReader(iotest.HalfReader(stream)), content))
		if stream.String() != "what follows" {
			t.Errorf("size %d: the reader left %q", size, stream)
		}
	}
}

func TestDamagedArchiveGivesOnlyVerifiedBytes(t *testing.T) {
	const header, frame = 12, archivePiece + 8
	content := noise(1, 2*archivePiece+50)
	archive := pack(t, content)
	refuse := func(damaged []byte) {
		t.Helper()
		got, err := unpack(damaged)
		wantError(t, err, ErrDamaged)
		if errors.Is(err, io.EOF) || !bytes.HasPrefix(content, got) {
			t.Fatalf("got %d bytes and %v", len(got), err)
		}
	}
	for offset := range archive {
		if offset%frame < 100 || offset%4001 == 0 {
			refuse(archive[:offset])
			archive[offset]++
			refuse(archive)
			archive[offset]--
		}
	}
	first, second := archive[header:header+frame], archive[header+frame:header+2*frame]
	refuse(slices.Concat(archive[:header], second, first, archive[header+2*frame:]))
	refuse(slices.Concat(archive[:header], first, archive[len(archive)-8:]))
}

func TestArchiveErrorsNameTheCause(t *testing.T) {
	newer := append([]byte(archiveMagic), archiveVersion+1)
	_, err := unpack(binary.BigEndian.AppendUint32(newer, crc32.Checksum(newer, castagnoli)))
	wantError(t, err, ErrNewerFormat)
	_, err = unpack(nil)
	wantError(t, err, ErrDamaged, "empty")
	_, err = unpack([]byte("{}"))
	wantError(t, err, ErrDamaged, "not a Rubicon snapshot")
	_, err = io.ReadAll(NewArchiveReader(iotest.ErrReader(io.ErrClosedPipe)))
	wantError(t, err, io.ErrClosedPipe)
}

func TestArchiveWriterKeepsItsError(t *testing.T) {
	r, pipe := io.Pipe()
	r.Close()
	w := NewArchiveWriter(pipe)
	_, err := w.Write(make([]byte, archivePiece))
	wantError(t, err, io.ErrClosedPipe)
	wantError(t, w.Close(), io.ErrClosedPipe)
}

func FuzzArchive(f *testing.F) {
	f.Add(pack(f, nil))
	f.Add(pack(f, []byte("content")))
	f.Fuzz(func(t *testing.T, input []byte) {
		got, err := unpack(input)
		if len(got) > len(input) || err != nil && !errors.Is(err, ErrDamaged) && !errors.Is(err, ErrNewerFormat) {
			t.Errorf("got %d bytes and %v", len(got), err)
		}
	})
}
