package mvcc

import (
	"errors"
	"iter"

	"github.com/google/btree"

	"rubicon/leases"
)

// Why a revision cannot be used.
var (
	ErrCompacted = errors.New("the revision has been compacted")
	ErrFuture    = errors.New("the revision is in the future")
)

// View is a store's content. One from Freeze never changes, and any goroutine may read it.
type View struct {
	live, past, log *btree.BTreeG[record]
	marks           *btree.BTreeG[mark]
	leased          *btree.BTreeG[attachment]

	revision, compacted int64
	liveBytes           int64
	// retired sums the sizes of all that has become history, and freed of the part that has been compacted.
	retired, freed int64
}

// Revision is that of the last change, or 1.
func (v *View) Revision() int64 { return v.revision }

// Compacted is the revision of the last compaction, which can still be read. As in etcd it is -1 before the first.
func (v *View) Compacted() int64 { return v.compacted }

// Len counts the present keys.
func (v *View) Len() int { return v.live.Len() }

// LiveBytes sums key, value and Overhead over the present keys.
func (v *View) LiveBytes() int64 { return v.liveBytes }

// HistoryBytes is the same sum over the replaced versions and deletions that have not been compacted.
func (v *View) HistoryBytes() int64 { return v.retired - v.freed }

// Get returns the present entry of a key, or the zero Entry.
func (v *View) Get(key string) Entry {
	r, _ := v.live.Get(bare(key, position{}))
	return r.entry()
}

// Selection is the entries of a span at one moment. A range is worked out only when it is read.
type Selection struct {
	view   *View // nil if one is all there is
	span   Span
	before position
	one    record
}

// Select reads a span at a revision. Up to 0 means the present one.
func (v *View) Select(span Span, revision int64) (Selection, error) {
	if revision <= 0 {
		revision = v.revision
	}
	if err := v.readable(revision); err != nil {
		return Selection{}, err
	}
	return v.selectBefore(span, endOf(revision)), nil
}

func (v *View) readable(revision int64) error {
	switch {
	case revision > v.revision:
		return ErrFuture
	case revision < v.compacted:
		return ErrCompacted
	}
	return nil
}

func (v *View) selectBefore(span Span, before position) Selection {
	if span.single() {
		return Selection{one: v.version(span.Key, before)}
	}
	return Selection{view: v, span: span, before: before}
}

// All yields the entries in the order of their keys.
func (s Selection) All() iter.Seq[Entry] {
	return func(yield func(Entry) bool) { s.each(func(r record) bool { return yield(r.entry()) }) }
}

// SingleBytes is the size of the key and value if a single key was selected, and 0 for a range.
func (s Selection) SingleBytes() int {
	if !s.one.exists() {
		return 0
	}
	e := s.one.entry()
	return len(e.Key) + len(e.Value)
}

// Count walks over the entries to count them.
func (s Selection) Count() (n int64) {
	s.each(func(record) bool { n++; return true })
	return n
}

func (s Selection) each(yield func(record) bool) {
	switch {
	case s.view == nil:
		if s.one.exists() {
			yield(s.one)
		}
	case s.before == endOf(s.view.revision):
		s.view.live.AscendGreaterOrEqual(bare(s.span.Key, position{}), func(r record) bool { return s.span.Contains(r.key()) && yield(r) })
	default:
		s.eachEarlier(yield)
	}
}

// eachEarlier merges the present keys with those that only history has. It jumps from key to key in history, so a
// key costs the same however many versions it has.
func (s Selection) eachEarlier(yield func(record) bool) {
	v := s.view
	offer := func(r record) bool { return !r.exists() || yield(r) }
	old, more := v.firstInPast(s.span.Key, position{})
	advance := func() { old, more = v.firstInPast(old, endOf(MaxRevision)) }
	// deletedBefore offers the keys of history up to a limit.
	deletedBefore := func(limit func(string) bool) bool {
		for ; more && limit(old); advance() {
			if !offer(v.pastVersion(old, s.before)) {
				return false
			}
		}
		return true
	}
	going := true
	v.live.AscendGreaterOrEqual(bare(s.span.Key, position{}), func(r record) bool {
		key := r.key()
		if !s.span.Contains(key) {
			return false
		}
		if going = deletedBefore(func(k string) bool { return k < key }); !going {
			return false
		}
		if more && old == key {
			advance()
		}
		if !r.at().before(s.before) {
			r = v.pastVersion(key, s.before)
		}
		going = offer(r)
		return going
	})
	if going {
		deletedBefore(s.span.Contains)
	}
}

func (v *View) firstInPast(from string, at position) (key string, found bool) {
	v.past.AscendGreaterOrEqual(bare(from, at), func(r record) bool {
		key, found = r.key(), true
		return false
	})
	return key, found
}

// version returns the last version of a key before a position, or the zero record.
func (v *View) version(key string, before position) record {
	if r, found := v.live.Get(bare(key, position{})); found && r.at().before(before) {
		return r
	}
	return v.pastVersion(key, before)
}

func (v *View) pastVersion(key string, before position) (last record) {
	v.past.DescendLessOrEqual(bare(key, before), func(r record) bool {
		if r.key() != key {
			return false
		}
		if r.at() == before {
			return true
		}
		last = r
		return false
	})
	return last
}

// attachment is a key on a lease.
type attachment struct {
	lease leases.ID
	key   string
}

func byLease(a, b attachment) bool {
	if a.lease != b.lease {
		return string(a.lease[:]) < string(b.lease[:])
	}
	return a.key < b.key
}

// Leased yields the keys of a lease, in order.
func (v *View) Leased(id leases.ID) iter.Seq[string] {
	return func(yield func(string) bool) {
		v.leased.AscendGreaterOrEqual(attachment{lease: id}, func(a attachment) bool { return a.lease == id && yield(a.key) })
	}
}

// Leases yields each lease that has keys, in order.
func (v *View) Leases() iter.Seq[leases.ID] {
	return func(yield func(leases.ID) bool) {
		var last leases.ID
		v.leased.Ascend(func(a attachment) bool {
			seen := a.lease == last
			last = a.lease
			return seen || yield(a.lease)
		})
	}
}
