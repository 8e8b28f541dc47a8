package mvcc

import "sort"

// mark is what View.freed becomes by a compaction to a revision.
type mark struct{ revision, freed int64 }

// Compact gives up the reads and events below a revision. It takes logarithmic time, and leaves the work to Sweep.
func (s *Store) Compact(revision int64) error {
	if revision <= s.compacted {
		return ErrCompacted
	}
	if revision > s.revision {
		return ErrFuture
	}
	s.freed = s.freedAt(revision)
	s.compacted, s.unswept = revision, true
	return nil
}

func (v *View) freedAt(revision int64) int64 {
	if m, found := v.marks.Get(mark{revision: revision}); found {
		return m.freed
	}
	return v.freed
}

// CompactionFor returns the earliest revision whose compaction leaves at most so many HistoryBytes, or else the
// present one. If it is not above Compacted, there is nothing to do.
func (v *View) CompactionFor(historyBytes int64) int64 {
	steps := sort.Search(int(v.revision-v.compacted), func(i int) bool { return v.retired-v.freedAt(v.compacted+int64(i)) <= historyBytes })
	return v.compacted + int64(steps)
}

// Sweep frees what has been compacted, for at most so many events, and reports whether more may be left. No read,
// size or snapshot depends on how far it has come.
func (s *Store) Sweep(events int) (more bool) {
	for ; events > 0 && s.unswept; events-- {
		s.unswept = s.sweepEarlier() || s.sweepCompacted()
	}
	return s.unswept
}

// sweepEarlier drops the first event, if it is below the compacted revision, and the version that it replaced.
func (s *Store) sweepEarlier() bool {
	r, found := s.log.Min()
	if !found || r.revision >= s.compacted {
		return false
	}
	s.log.DeleteMin()
	if r.index == 0 {
		s.marks.DeleteMin()
	}
	s.dropReplaced(r, r.at())
	if !r.exists() {
		s.past.Delete(r)
	}
	return true
}

// sweepCompacted drops the version that the next event of the compacted revision replaced.
func (s *Store) sweepCompacted() bool {
	first := position{revision: s.compacted}
	if s.swept.before(first) {
		s.swept = first
	}
	r, found := s.log.Get(bare("", s.swept))
	if found {
		s.dropReplaced(r, first)
		s.swept.index++
	}
	return found
}

func (s *Store) dropReplaced(by record, before position) {
	if by.entry().Version == 1 {
		return // a creation replaces nothing, which spares the search
	}
	if old := s.pastVersion(by.key(), before); old.exists() {
		s.past.Delete(old)
	}
}
