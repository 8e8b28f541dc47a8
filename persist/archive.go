package persist

import (
	"encoding/binary"
	"errors"
	"fmt"
	"hash/crc32"
	"io"
	"os"
	"slices"
)

const (
	archiveMagic   = "RUBICON"
	archiveVersion = 1
	archivePiece   = 64 << 10
)

type archiveWriter struct {
	pieceWriter
	out   io.Writer
	sum   uint32
	frame []byte // what goes out with the next piece
}

// NewArchiveWriter wraps a stream in checksummed pieces. It writes nothing until a piece is full. Close writes the end
// mark, without which readers refuse the archive, so it must not be called after a failure. It leaves w open.
func NewArchiveWriter(w io.Writer) io.WriteCloser {
	a := &archiveWriter{out: w}
	a.pieceWriter = pieceWriter{size: archivePiece, emit: a.writePiece}
	a.frame = append([]byte(archiveMagic), archiveVersion)
	a.seal(0)
	return a
}

// seal takes the frame from an offset on into the running checksum, and appends that.
func (a *archiveWriter) seal(offset int) {
	a.sum = crc32.Update(a.sum, castagnoli, a.frame[offset:])
	a.frame = binary.BigEndian.AppendUint32(a.frame, a.sum)
}

func (a *archiveWriter) writePiece(piece []byte) error {
	offset := len(a.frame)
	a.frame = append(binary.BigEndian.AppendUint32(a.frame, uint32(len(piece))), piece...)
	a.seal(offset)
	_, err := a.out.Write(a.frame)
	a.frame = a.frame[:0]
	return err
}

func (a *archiveWriter) Close() error {
	err := a.err
	if err == nil && len(a.rest) > 0 {
		err = a.writePiece(a.rest)
	}
	if err == nil {
		err = a.writePiece(nil)
	}
	a.err = os.ErrClosed
	return err
}

type archiveReader struct {
	in     io.Reader
	sum    uint32
	offset int64
	buffer []byte
}

// NewArchiveReader reads what [NewArchiveWriter] wrote, and nothing beyond it. It hands out verified bytes only, and
// gives io.EOF only after the end mark: a caller must read that far before it acts on any of the content.
func NewArchiveReader(r io.Reader) io.Reader {
	return &pieceReader{next: (&archiveReader{in: r}).readPiece}
}

func archiveDamaged(format string, args ...any) error {
	return fmt.Errorf("the snapshot is %w: %s; copy it again, or use another", ErrDamaged, fmt.Sprintf(format, args...))
}

func (a *archiveReader) readHeader() error {
	var header [len(archiveMagic) + 1]byte
	err := a.read(header[:])
	if read := min(int(a.offset), len(archiveMagic)); string(header[:read]) != archiveMagic[:read] {
		return fmt.Errorf("this is not a Rubicon snapshot, or its start is %w: `rubicon snapshot save` makes one", ErrDamaged)
	}
	if err != nil {
		return err
	}
	if err := a.verify(); err != nil {
		return err
	}
	if version := header[len(archiveMagic)]; version > archiveVersion {
		return newerFormat("the snapshot", uint64(version), archiveVersion)
	}
	return nil
}

func (a *archiveReader) readPiece() ([]byte, error) {
	if a.offset == 0 {
		if err := a.readHeader(); err != nil {
			return nil, err
		}
	}
	var length [4]byte
	if err := a.read(length[:]); err != nil {
		return nil, err
	}
	size := binary.BigEndian.Uint32(length[:])
	if size > archivePiece {
		return nil, archiveDamaged("it is altered before byte %d", a.offset)
	}
	a.buffer = slices.Grow(a.buffer[:0], int(size))[:size]
	if err := a.read(a.buffer); err != nil {
		return nil, err
	}
	if err := a.verify(); err != nil {
		return nil, err
	}
	if size == 0 {
		return nil, io.EOF
	}
	return a.buffer, nil
}

// read fills p, and takes it into the running checksum.
func (a *archiveReader) read(p []byte) error {
	n, err := io.ReadFull(a.in, p)
	a.sum, a.offset = crc32.Update(a.sum, castagnoli, p[:n]), a.offset+int64(n)
	switch {
	case !errors.Is(err, io.EOF) && !errors.Is(err, io.ErrUnexpectedEOF):
		return err
	case a.offset == 0:
		return archiveDamaged("it is empty")
	default:
		return archiveDamaged("it is cut short at %d bytes", a.offset)
	}
}

// verify reads a checksum, and compares it with the running one.
func (a *archiveReader) verify() error {
	var stored [crc32.Size]byte
	sum := a.sum
	if err := a.read(stored[:]); err != nil {
		return err
	}
	if a.sum = sum; binary.BigEndian.Uint32(stored[:]) != sum {
		return archiveDamaged("it is altered before byte %d", a.offset)
	}
	return nil
}
