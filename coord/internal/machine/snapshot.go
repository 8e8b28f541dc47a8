package machine

import (
	"cmp"
	"fmt"
	"io"
	"math"
	"slices"
	"time"

	"rubicon/caesar/wire"
)

// A snapshot is a stream of records, packed into blocks: a header, then those of each resource in turn, each behind
// its tag. The end tag closes it.
const (
	snapshotFormat = 1
	blockSize      = 64 << 10
)

// Tag starts a record. The values are fixed. Those up to 7 are taken.
type Tag uint8

const tagEnd Tag = 0

type snapshot struct {
	pause time.Duration
	parts []func(*Writer)
}

// Freeze returns the present state, in constant time. Any goroutine may write it while the machine goes on.
// Equal states give equal bytes.
func (m *Machine) Freeze() io.WriterTo {
	s := &snapshot{pause: m.pause}
	for _, r := range m.resources {
		s.parts = append(s.parts, r.Freeze())
	}
	return s
}

func (s *snapshot) WriteTo(w io.Writer) (int64, error) {
	out := &Writer{to: w}
	out.Put(wire.AppendUint(wire.AppendUint(nil, snapshotFormat), s.pause))
	for _, write := range s.parts {
		write(out)
	}
	out.Block = out.Start(tagEnd)
	out.flush()
	return out.written, out.err
}

// Writer packs records into blocks. A record is appended to Start or, if it needs no tag, to Block, and then Put.
type Writer struct {
	Block   []byte
	to      io.Writer
	written int64
	err     error
}

// Start returns the block with the tag of a new record.
func (w *Writer) Start(t Tag) []byte { return wire.AppendUint(w.Block, t) }

// Put takes the block with one more record, and reports whether all is well so far.
func (w *Writer) Put(block []byte) bool {
	w.Block = block
	if len(block) >= blockSize {
		w.flush()
	}
	return w.err == nil
}

// Embed ends a record with a stream that has its own framing.
func (w *Writer) Embed(stream io.WriterTo) {
	if len(w.Block) > 0 {
		w.flush()
	}
	if w.err == nil {
		_, w.err = stream.WriteTo((*counter)(w))
	}
}

func (w *Writer) flush() {
	if w.err == nil {
		w.err = wire.WriteBlock((*counter)(w), w.Block)
	}
	w.Block = w.Block[:0]
}

// counter counts what the blocks take.
type counter Writer

func (c *counter) Write(p []byte) (int, error) {
	n, err := c.to.Write(p)
	c.written += int64(n)
	return n, err
}

// Reader stands in a record of a snapshot. After an error, it gives zeros.
type Reader struct {
	*wire.Reader
	from io.Reader
	err  error
}

// Next moves on to the next record, and reports whether all is well so far.
func (r *Reader) Next() bool {
	if !r.More() && r.err == nil && r.Err() == nil {
		var block []byte
		block, r.err = wire.ReadBlock(r.from)
		r.Reader = wire.NewReader(block)
	}
	return r.err == nil && r.Err() == nil
}

// Embedded reads what Embed wrote. After an error it returns the zero value.
func Embedded[T any](r *Reader, load func(io.Reader) (T, error)) (value T) {
	r.err = cmp.Or(r.err, r.Finish())
	if r.err == nil {
		value, r.err = load(r.from)
	}
	return value
}

// Check fails the snapshot if there is an error.
func (r *Reader) Check(err error) {
	if err != nil {
		r.Fail(err.Error())
	}
}

// Load fills a new machine with what Freeze wrote, and reads no further.
func (m *Machine) Load(from io.Reader) error {
	in := &Reader{Reader: wire.NewReader(nil), from: from}
	in.Next()
	if format := in.Uint(); format != snapshotFormat && in.Err() == nil {
		return fmt.Errorf("%w: format %d is unknown to this release, which reads %d", wire.ErrMalformed, format, snapshotFormat)
	}
	m.pause = ReadDuration(in.Reader)
	for in.Next() {
		tag := Tag(in.UintUpTo(math.MaxUint8))
		if tag == tagEnd {
			break
		}
		if !slices.ContainsFunc(m.resources, func(r Resource) bool { return r.Load(tag, in) }) {
			in.Fail("the kind of record is unknown")
		}
	}
	return cmp.Or(in.err, in.Finish())
}
