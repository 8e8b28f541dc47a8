package caesar

import (
	"iter"
	"maps"
	"slices"

	"rubicon/caesar/wire"
)

// Frontier stands for a set of ids: per leader, every seq below the given one.
type Frontier [MaxVoters]uint64

// Contains reports whether id is below the frontier.
func (f *Frontier) Contains(id ID) bool { return id.Seq() < f[id.Leader()] }

func (f *Frontier) raise(to Frontier) {
	for leader, seq := range to {
		f[leader] = max(f[leader], seq)
	}
}

// IDSet is a set of ids that stays small when each leader's ids are nearly dense. The zero value is empty.
// Copy it with Clone.
type IDSet struct {
	dense  Frontier
	beyond map[ID]struct{} // none of these is at or under dense
}

// Contains reports whether id is in the set.
func (s *IDSet) Contains(id ID) bool {
	if s.dense.Contains(id) {
		return true
	}
	_, found := s.beyond[id]
	return found
}

// Add puts id in the set.
func (s *IDSet) Add(id ID) {
	switch leader := id.Leader(); {
	case id.Seq() == s.dense[leader]:
		s.dense[leader]++
		s.absorb(leader)
	case id.Seq() > s.dense[leader]:
		if s.beyond == nil {
			s.beyond = map[ID]struct{}{}
		}
		s.beyond[id] = struct{}{}
	}
}

func (s *IDSet) absorb(leader Voter) {
	for len(s.beyond) > 0 {
		next := NewID(leader, s.dense[leader])
		if _, found := s.beyond[next]; !found {
			return
		}
		delete(s.beyond, next)
		s.dense[leader]++
	}
}

// AddAll puts every id of other in the set.
func (s *IDSet) AddAll(other *IDSet) {
	s.dense.raise(other.dense)
	maps.DeleteFunc(s.beyond, func(id ID, _ struct{}) bool { return s.dense.Contains(id) })
	for leader := range Voter(MaxVoters) {
		s.absorb(leader)
	}
	for id := range other.beyond {
		s.Add(id)
	}
}

// Covers reports whether every id of other is in the set.
func (s *IDSet) Covers(other *IDSet) bool {
	for leader, seq := range other.dense {
		if s.dense[leader] < seq {
			return false
		}
	}
	for id := range other.beyond {
		if !s.Contains(id) {
			return false
		}
	}
	return true
}

// without yields the ids that other lacks, in a fixed order.
func (s *IDSet) without(other *IDSet) iter.Seq[ID] {
	return func(yield func(ID) bool) {
		for leader := range Voter(MaxVoters) {
			for seq := other.dense[leader]; seq < s.dense[leader]; seq++ {
				if id := NewID(leader, seq); !other.Contains(id) && !yield(id) {
					return
				}
			}
		}
		for _, id := range slices.Sorted(maps.Keys(s.beyond)) {
			if !other.Contains(id) && !yield(id) {
				return
			}
		}
	}
}

// Clone returns a copy that shares nothing with the set.
func (s *IDSet) Clone() IDSet {
	if len(s.beyond) == 0 {
		return IDSet{dense: s.dense}
	}
	return IDSet{dense: s.dense, beyond: maps.Clone(s.beyond)}
}

// Append encodes the set. Equal sets give equal bytes.
func (s *IDSet) Append(b []byte) []byte {
	return appendIDs(appendFrontier(b, s.dense), slices.Sorted(maps.Keys(s.beyond)))
}

// ReadIDSet decodes what Append wrote.
func ReadIDSet(r *wire.Reader) IDSet {
	s := IDSet{dense: readFrontier(r)}
	for _, id := range readIDs(r) {
		s.Add(id)
	}
	return s
}

// maxSeq keeps a decoded seq within what an ID can hold.
const maxSeq = 1<<(64-voterBits) - 1

func appendFrontier(b []byte, f Frontier) []byte {
	used := len(f)
	for used > 0 && f[used-1] == 0 {
		used--
	}
	b = wire.AppendUint(b, used)
	for _, seq := range f[:used] {
		b = wire.AppendUint(b, seq)
	}
	return b
}

func readFrontier(r *wire.Reader) (f Frontier) {
	for leader := range r.UintUpTo(MaxVoters) {
		f[leader] = r.UintUpTo(maxSeq)
	}
	return f
}

// valid reports whether a decoded id names a voter, and leaves room for a frontier above it.
func (id ID) valid() bool { return id.Leader() < MaxVoters && id.Seq() < maxSeq }

func readID(r *wire.Reader) ID {
	id := ID(r.Uint())
	if !id.valid() {
		r.Fail("an id is out of range")
		return 0
	}
	return id
}

// appendIDs encodes sorted ids as the steps between them.
func appendIDs(b []byte, ids []ID) []byte {
	b = wire.AppendUint(b, len(ids))
	var last ID
	for _, id := range ids {
		b = wire.AppendUint(b, id-last)
		last = id
	}
	return b
}

func readIDs(r *wire.Reader) []ID {
	count := r.Count(1)
	if count == 0 {
		return nil
	}
	ids := make([]ID, count)
	var last ID
	for i := range ids {
		id := last + ID(r.Uint())
		if i > 0 && id <= last || !id.valid() {
			r.Fail("a list of ids is out of order or out of range")
			return nil
		}
		ids[i], last = id, id
	}
	return ids
}
