package mvcc

import (
	"errors"
	"slices"

	"github.com/google/btree"

	"rubicon/leases"
)

// ErrExhausted refuses a revision above MaxRevision.
var ErrExhausted = errors.New("the space has used up its revisions")

// degree trades the depth of a tree against what the first write after a Freeze has to copy.
const degree = 16

// Store is the keys of a space and their history. One goroutine owns it, and all that is read from it without Freeze
// or Apply is good only until the next change.
type Store struct {
	View
	// written counts the changes of the revision in the making, and freeable is its mark so far.
	written  uint32
	freeable int64
	// swept is how far the sweep has come through the events of the compacted revision, which stay in the log.
	swept   position
	unswept bool
	changes Changes
}

// Changes is what has been written, for those who keep counts of their own.
type Changes struct {
	Events int
	Leased []Move
}

// Move says that a lease has gained keys or, below zero, lost them.
type Move struct {
	Lease leases.ID
	Keys  int
}

// TakeChanges returns what has been written since it was last called.
func (s *Store) TakeChanges() Changes {
	taken := s.changes
	s.changes = Changes{}
	return taken
}

func (c *Changes) move(id leases.ID, keys int) {
	if last := len(c.Leased) - 1; last >= 0 && c.Leased[last].Lease == id {
		c.Leased[last].Keys += keys
	} else {
		c.Leased = append(c.Leased, Move{id, keys})
	}
}

// New returns an empty store at revision 1.
func New() *Store {
	s := &Store{View: View{live: btree.NewG(degree, byKey), leased: btree.NewG(degree, byLease), revision: 1, compacted: -1}}
	s.dropHistory()
	return s
}

func (s *Store) dropHistory() {
	s.past, s.log = btree.NewG(degree, byKeyAndPosition), btree.NewG(degree, byPosition)
	s.marks = btree.NewG(degree, func(a, b mark) bool { return a.revision < b.revision })
	s.freed = s.retired
}

// Freeze returns the present content, in constant time.
func (s *Store) Freeze() *View {
	v := s.View
	v.live, v.past, v.log = s.live.Clone(), s.past.Clone(), s.log.Clone()
	v.marks, v.leased = s.marks.Clone(), s.leased.Clone()
	return &v
}

// DeleteLeased deletes the keys of a lease, in order and in one revision, and counts them.
func (s *Store) DeleteLeased(id leases.ID) (int, error) {
	keys := slices.Collect(s.Leased(id))
	if len(keys) > 0 && s.revision == MaxRevision {
		return 0, ErrExhausted
	}
	for _, key := range keys {
		s.write(Entry{Key: key})
	}
	s.commit()
	return len(keys), nil
}

// Raise moves on to a later revision and drops all history, as after a restore. The keys stay as they are.
func (s *Store) Raise(revision int64) error {
	switch {
	case revision <= s.revision:
		return errors.New("a revision can only rise")
	case revision > MaxRevision:
		return ErrExhausted
	}
	s.dropHistory()
	s.revision, s.compacted = revision, revision
	return nil
}

// write adds a version, or a deletion, to the revision in the making.
func (s *Store) write(e Entry) {
	if s.written == 0 {
		s.freeable = s.retired
	}
	e.ModRevision = s.revision + 1
	r := pack(e, s.written)
	s.written++
	s.log.ReplaceOrInsert(r)
	if r.exists() {
		s.setLive(r)
		return
	}
	old, _ := s.live.Delete(r)
	s.retire(old)
	s.past.ReplaceOrInsert(r)
	s.retired += e.size()
}

func (s *Store) setLive(r record) {
	old, _ := s.live.ReplaceOrInsert(r)
	s.retire(old)
	e := r.entry()
	s.liveBytes += e.size()
	if e.Lease != (leases.ID{}) {
		s.leased.ReplaceOrInsert(attachment{e.Lease, e.Key})
		s.changes.move(e.Lease, 1)
	}
}

// retire moves what was a key's present version, if it had one, to history.
func (s *Store) retire(old record) {
	if !old.exists() {
		return
	}
	e := old.entry()
	s.past.ReplaceOrInsert(old)
	s.liveBytes -= e.size()
	s.retired += e.size()
	// A version of this very revision is one of its events, and so outlasts a compaction to it.
	if old.revision <= s.revision {
		s.freeable += e.size()
	}
	if e.Lease != (leases.ID{}) {
		s.leased.Delete(attachment{e.Lease, e.Key})
		s.changes.move(e.Lease, -1)
	}
}

// commit ends the revision in the making, if there is one.
func (s *Store) commit() {
	if s.written == 0 {
		return
	}
	s.revision++
	s.changes.Events += int(s.written)
	s.written = 0
	s.marks.ReplaceOrInsert(mark{s.revision, s.freeable})
}
