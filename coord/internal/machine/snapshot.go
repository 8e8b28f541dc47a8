package machine

import (
	"cmp"
	"fmt"
	"io"
	"time"

	"rubicon/caesar/wire"
	"rubicon/coord/api"
	"rubicon/leases"
	"rubicon/locks"
)

// A snapshot is a stream of records, packed into blocks: a header, and then leases, locks (each followed by its
// claims), floors and marks, all in the order of their tables and each behind its tag. The end tag closes it.
const (
	snapshotFormat = 1
	blockSize      = 64 << 10
)

type tag uint8

const (
	tagEnd tag = iota
	tagLease
	tagLock
	tagFloor
	tagMark
)

// Snapshot is the state at one moment. Any goroutine may use it while the machine goes on.
type Snapshot struct {
	locks  locks.View
	leases leases.View
	marks  marks
	pause  time.Duration
}

// Freeze returns the present state, in constant time.
func (m *Machine) Freeze() *Snapshot {
	return &Snapshot{m.locks.Freeze(), m.leases.Freeze(), m.marks.Clone(), m.pause}
}

// FreezeLocks returns the present locks, in constant time.
func (m *Machine) FreezeLocks() locks.View { return m.locks.Freeze() }

// WriteTo encodes the snapshot. Equal states give equal bytes.
func (s *Snapshot) WriteTo(w io.Writer) (int64, error) {
	out := &recordWriter{to: w}
	out.put(wire.AppendUint(wire.AppendUint(out.block, uint8(snapshotFormat)), s.pause))
	for l := range s.leases.After(leases.Key{}) {
		b := wire.AppendUint(wire.AppendBytes(out.start(tagLease), l.ID[:]), l.Claims)
		if !out.put(wire.AppendString(wire.AppendUint(wire.AppendUint(b, l.TTL), l.Renewals), l.Tenant)) {
			break
		}
	}
	for l := range s.locks.Locks("", "") {
		if !out.putLock(l) {
			break
		}
	}
	for floor := range s.locks.Floors() {
		out.put(wire.AppendUint(wire.AppendString(out.start(tagFloor), floor.Name), floor.Token))
	}
	s.marks.Ascend(func(m mark) bool { return out.put(wire.AppendUint(m.encode(out.start(tagMark)), m.outcome)) })
	out.block = out.start(tagEnd)
	out.flush()
	return out.written, out.err
}

type recordWriter struct {
	to      io.Writer
	block   []byte
	written int64
	err     error
}

func (w *recordWriter) start(t tag) []byte { return wire.AppendUint(w.block, t) }

// put takes the block with one more record, and reports whether all is well so far.
func (w *recordWriter) put(block []byte) bool {
	if w.block = block; len(block) >= blockSize {
		w.flush()
	}
	return w.err == nil
}

func (w *recordWriter) putLock(l locks.Lock) bool {
	ok := w.put(wire.AppendUint(wire.AppendUint(wire.AppendString(w.start(tagLock), l.Name), l.LastToken()), len(l.Claims())))
	for _, c := range l.Claims() {
		ok = w.put(wire.AppendUint(wire.AppendUint(appendTerms(w.block, c), c.Token), c.Since))
	}
	return ok
}

func (w *recordWriter) flush() {
	if w.err == nil {
		w.err = wire.WriteBlock(w, w.block)
	}
	w.block = w.block[:0]
}

// Write counts what the blocks take.
func (w *recordWriter) Write(p []byte) (int, error) {
	n, err := w.to.Write(p)
	w.written += int64(n)
	return n, err
}

// Load decodes what a Snapshot wrote, and reads no further.
func Load(r io.Reader) (*Machine, error) {
	m := New()
	if err := m.load(r); err != nil {
		return nil, fmt.Errorf("reading locks and leases: %w", err)
	}
	return m, nil
}

type recordReader struct {
	from  io.Reader
	block *wire.Reader
	err   error
}

// next returns a reader that stands at the next record. After an error, it gives zeros.
func (r *recordReader) next() *wire.Reader {
	if !r.block.More() && r.failure() == nil {
		var block []byte
		block, r.err = wire.ReadBlock(r.from)
		r.block = wire.NewReader(block)
	}
	return r.block
}

func (r *recordReader) failure() error { return cmp.Or(r.err, r.block.Err()) }

func (r *recordReader) check(err error) {
	if err != nil {
		r.block.Fail(err.Error())
	}
}

func (m *Machine) load(from io.Reader) error {
	in := &recordReader{from: from, block: wire.NewReader(nil)}
	header := in.next()
	if format := header.Uint(); format != snapshotFormat && in.failure() == nil {
		return fmt.Errorf("%w: format %d is unknown to this release, which reads %d", wire.ErrMalformed, format, snapshotFormat)
	}
	m.pause = readDuration(header)
	for {
		switch r := in.next(); tag(r.UintUpTo(uint64(tagMark))) {
		case tagEnd:
			return cmp.Or(in.err, r.Finish())
		case tagLease:
			m.leases.Put(leases.Lease{
				ID: readLeaseID(r), Claims: uint32(r.UintUpTo(api.MaxNamesPerRequest)), TTL: readTTL(r), Renewals: r.Uint(), Tenant: r.Text(),
			})
		case tagLock:
			m.loadLock(in, readName(r), r.Uint(), r.Uint())
		case tagFloor:
			in.check(m.locks.RestoreFloor(locks.Floor{Name: readName(r), Token: r.Uint()}))
		case tagMark:
			m.marks.ReplaceOrInsert(mark{readLitter(r), Outcome(r.UintUpTo(uint64(Paused)))})
		}
	}
}

func (m *Machine) loadLock(in *recordReader, name string, lastToken, count uint64) {
	var claims []*locks.Claim
	for ; count > 0 && in.failure() == nil; count-- {
		r, c := in.next(), new(locks.Claim)
		readTerms(r, c)
		c.Token, c.Since = r.Uint(), int64(r.Uint())
		claims = append(claims, c)
	}
	in.check(m.locks.Restore(name, lastToken, claims))
}
