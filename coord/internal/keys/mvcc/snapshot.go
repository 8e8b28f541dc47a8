package mvcc

import (
	"io"

	"rubicon/caesar/wire"
)

// A snapshot is blocks: a header with the revision and the compacted one; the entries that were there at the
// compacted revision and older than it, by key; and all events from it on, in order. An empty block ends each of
// the two lists. Nothing in it depends on the sweep, or on the shape of a tree.
const blockSize = 64 << 10

// WriteTo writes a snapshot. Equal states write equal bytes.
func (v *View) WriteTo(w io.Writer) (int64, error) {
	out := blockWriter{to: w}
	out.block = appendInt(wire.AppendUint(nil, v.revision), v.compacted)
	out.flush()
	if v.compacted > 0 {
		v.selectBefore(Prefix(""), endOf(v.compacted)).each(func(r record) bool { return r.revision == v.compacted || out.add(r) })
	}
	out.endList()
	v.log.AscendGreaterOrEqual(bare("", position{revision: v.compacted}), out.add)
	out.endList()
	return out.written, out.err
}

type blockWriter struct {
	to      io.Writer
	block   []byte
	written int64
	err     error
}

func (w *blockWriter) Write(b []byte) (int, error) {
	n, err := w.to.Write(b)
	w.written += int64(n)
	return n, err
}

func (w *blockWriter) add(r record) bool {
	e := r.entry()
	b := wire.AppendUint(wire.AppendUint(wire.AppendString(w.block, e.Key), e.ModRevision), e.Version)
	if e.Exists() {
		b = wire.AppendBytes(wire.AppendUint(b, e.ModRevision-e.CreateRevision), leaseBytes(&e.Lease))
		b = wire.AppendString(b, e.Value)
	}
	w.block = b
	if len(b) >= blockSize {
		w.flush()
	}
	return w.err == nil
}

func (w *blockWriter) flush() {
	if w.err == nil {
		w.err = wire.WriteBlock(w, w.block)
	}
	w.block = w.block[:0]
}

func (w *blockWriter) endList() {
	if len(w.block) > 0 {
		w.flush()
	}
	w.flush()
}

// Load reads a snapshot, and not a byte beyond its end.
func Load(from io.Reader) (*Store, error) {
	header, err := wire.ReadBlock(from)
	if err != nil {
		return nil, err
	}
	s, in := New(), wire.NewReader(header)
	revision := int64(in.UintUpTo(MaxRevision))
	s.compacted = readInt(in)
	if revision < 1 || s.compacted < -1 || s.compacted > revision {
		in.Fail("a space's revisions contradict each other")
	}
	if err := in.Finish(); err != nil {
		return nil, err
	}
	s.revision = max(s.compacted-1, 1)
	if err := readList(from, s.loadEntry); err != nil {
		return nil, err
	}
	if err := readList(from, s.loadEvent); err != nil {
		return nil, err
	}
	s.commit()
	s.revision = max(s.revision, s.compacted)
	if s.revision != revision {
		in.Fail("a space's history does not end at its revision")
		return nil, in.Err()
	}
	s.changes = Changes{}
	return s, nil
}

func (s *Store) loadEntry(e Entry) bool {
	last, _ := s.live.Max()
	if !e.Exists() || e.ModRevision >= s.compacted || e.Key <= last.key() {
		return false
	}
	s.setLive(pack(e, 0))
	return true
}

func (s *Store) loadEvent(e Entry) bool {
	if e.ModRevision > s.revision+1 {
		s.commit()
		s.revision = max(s.revision, s.compacted) // a revision that Raise made has no events
	}
	if e.ModRevision != s.revision+1 {
		return false
	}
	s.write(e)
	return true
}

func readList(from io.Reader, take func(Entry) bool) error {
	for {
		block, err := wire.ReadBlock(from)
		if err != nil || len(block) == 0 {
			return err
		}
		in := wire.NewReader(block)
		for in.More() {
			if e := readEntry(in); in.Err() == nil && !take(e) {
				in.Fail("a key is out of order")
			}
		}
		if err := in.Err(); err != nil {
			return err
		}
	}
}

func readEntry(in *wire.Reader) Entry {
	e := Entry{Key: in.Text(), ModRevision: int64(in.UintUpTo(MaxRevision)), Version: int64(in.UintUpTo(1 << 62))}
	if e.Key == "" || len(e.Key) > MaxKey {
		in.Fail("a key is empty or too long")
	}
	if e.Exists() {
		e.CreateRevision = e.ModRevision - int64(in.UintUpTo(uint64(e.ModRevision)))
		e.Lease, e.Value = readLease(in), in.Text()
	}
	return e
}
