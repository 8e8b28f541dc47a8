package mvcc

import "rubicon/caesar/wire"

// How a remembered result gives a selection. The numbers are stored.
const (
	selectsNothing uint8 = iota
	selectsCopy          // one entry, which is in the result
	selectsVersion       // one entry, which history has
	selectsRange
)

// maxCopied is the most of a value that a remembered result holds itself. It is room for any counter.
const maxCopied = 256

// Append encodes a result in few bytes, for Recall. What is large stays in history.
func (r *Result) Append(b []byte) []byte {
	b = wire.AppendUint(wire.AppendUint(b, r.Failed+1), r.Revision)
	for i := range r.Ops {
		op := &r.Ops[i]
		b = op.Entries.append(wire.AppendUint(wire.AppendUint(b, r.Revision-op.Revision), op.Deleted))
		if op.Txn != nil {
			b = op.Txn.Append(b)
		}
	}
	return b
}

func (s Selection) append(b []byte) []byte {
	switch rest := s.one.data[s.one.keyLen:]; {
	case s.view != nil:
		return wire.AppendUint(wire.AppendUint(wire.AppendUint(b, selectsRange), s.before.revision), s.before.index)
	case !s.one.exists():
		return wire.AppendUint(b, selectsNothing)
	case len(s.one.entry().Value) > maxCopied:
		return wire.AppendUint(wire.AppendUint(b, selectsVersion), s.one.revision)
	default:
		return wire.AppendString(wire.AppendUint(wire.AppendUint(b, selectsCopy), s.one.revision), rest)
	}
}

// Recall gives the result of a transaction again, from what Result.Append wrote. If some of what it read has been
// compacted since, the rest comes with ErrCompacted.
func (s *Store) Recall(t *Txn, remembered []byte) (*Result, error) {
	r := recall{store: s, in: wire.NewReader(remembered)}
	result := r.result(t)
	if err := r.in.Finish(); err != nil {
		return nil, err
	}
	return result, r.err
}

type recall struct {
	store  *Store
	frozen *View
	in     *wire.Reader
	err    error
}

func (r *recall) number() int64 { return int64(r.in.UintUpTo(MaxRevision + 1)) }

func (r *recall) result(t *Txn) *Result {
	result := &Result{Failed: int(r.in.UintUpTo(uint64(len(t.If)))) - 1, Revision: r.number()}
	for _, op := range t.branch(result) {
		out := OpResult{Revision: result.Revision - r.number(), Deleted: r.number(), Entries: r.selection(op.Span)}
		if op.Kind == Nested {
			out.Txn = r.result(op.Txn)
		}
		result.Ops = append(result.Ops, out)
	}
	return result
}

func (r *recall) selection(span Span) Selection {
	switch uint8(r.in.UintUpTo(uint64(selectsRange))) {
	case selectsCopy:
		return Selection{one: record{revision: r.number(), data: span.Key + r.in.Text(), keyLen: uint32(len(span.Key))}}
	case selectsVersion:
		revision := r.number()
		if one := r.store.version(span.Key, endOf(revision)); one.exists() && one.revision == revision {
			return Selection{one: one}
		}
	case selectsRange:
		if before := (position{r.number(), uint32(r.in.Uint())}); before.revision > r.store.compacted {
			if r.frozen == nil {
				r.frozen = r.store.Freeze()
			}
			return Selection{view: r.frozen, span: span, before: before}
		}
	default:
		return Selection{}
	}
	r.err = ErrCompacted
	return Selection{}
}
