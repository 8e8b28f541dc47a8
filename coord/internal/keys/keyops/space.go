package keyops

import (
	"math"

	"rubicon/coord/api"
	"rubicon/coord/internal/keys/mvcc"
)

// Space is a store, and the answers that it remembers. Only operations change it, but for Sweep.
type Space struct {
	Name string
	*mvcc.Store

	answers answers
	frozen  *mvcc.View // nil after a change
}

func newSpace(name string, revision int64) *Space {
	s := &Space{Name: name, Store: mvcc.New()}
	_ = s.Raise(revision) // a new store is at 1 already
	return s
}

func (s *Space) sameAs(unused *Space) bool {
	return s.Revision() == unused.Revision() && s.Compacted() == unused.Compacted() && s.Len() == 0 && len(s.answers.list) == 0
}

// Frozen returns the present content. All who ask between two changes share one view.
func (s *Space) Frozen() *mvcc.View {
	if s.frozen == nil {
		s.frozen = s.Freeze()
	}
	return s.frozen
}

// Sweep is that of the store. It also lets go of the view, which would keep what is swept.
func (s *Space) Sweep(events int) (more bool) {
	s.frozen = nil
	return s.Store.Sweep(events)
}

// AnswerBytes is what the remembered answers take.
func (s *Space) AnswerBytes() int64 { return s.answers.bytes }

// FirstAnswer returns the timestamp of the oldest remembered answer, or one above all.
func (s *Space) FirstAnswer() uint64 {
	if list := s.answers.list; len(list) > 0 {
		return list[0].timestamp
	}
	return math.MaxUint64
}

// LastAnswer returns the timestamp of the newest remembered answer, or zero.
func (s *Space) LastAnswer() uint64 {
	if list := s.answers.list; len(list) > 0 {
		return list[len(list)-1].timestamp
	}
	return 0
}

// ForgettingFor returns the Compact.Forget that leaves at most so many AnswerBytes, or zero if none is needed.
func (s *Space) ForgettingFor(bytes int64) (timestamp uint64) {
	for i, left := 0, s.answers.bytes; left > bytes; i++ {
		left -= s.answers.list[i].size()
		timestamp = s.answers.list[i].timestamp
	}
	return timestamp
}

// Once is the id of a call, and then a digest of its arguments. A call with the zero value is not remembered.
type Once [20]byte

type callID [12]byte

func (o Once) id() callID { return callID(o[:len(callID{})]) }

// answer has the timestamp of its command. Its data is a Once, an index in refusals, and for index 0 a result.
type answer struct {
	timestamp uint64
	data      string
}

func (a answer) id() (id callID) {
	copy(id[:], a.data)
	return id
}

func (a answer) size() int64 {
	const overhead = 64
	return int64(len(a.data) + overhead)
}

// answers is a queue. Its items are never written again, so a copy of list stays as it is.
type answers struct {
	list    []answer
	places  map[callID]int // counted from the first that there ever was
	dropped int
	bytes   int64
	// forgotten takes at most half as many bytes again.
	forgotten forgotten
}

func (q *answers) find(once Once) (answer, bool) {
	place, found := q.places[once.id()]
	if !found {
		return answer{}, false
	}
	return q.list[place-q.dropped], true
}

func (q *answers) add(a answer) {
	if q.places == nil {
		q.places = make(map[callID]int)
	}
	q.places[a.id()] = q.dropped + len(q.list)
	q.list = append(q.list, a)
	q.bytes += a.size()
	for q.bytes > api.MaxAnswerMemory {
		q.forgotten.trim(q.drop(), q.bytes/2)
	}
}

func (q *answers) forget(through uint64) {
	for len(q.list) > 0 && q.list[0].timestamp <= through {
		q.drop()
	}
	for bucket := range q.forgotten {
		q.forgotten.trim(bucket, q.bytes/2)
	}
	if len(q.list) == 0 {
		*q = answers{}
	}
}

// drop returns the bucket of forgotten that has grown.
func (q *answers) drop() (bucket byte) {
	if q.forgotten == nil {
		q.forgotten = make(forgotten)
	}
	bucket = q.forgotten.add(q.list[0].id())
	delete(q.places, q.list[0].id())
	q.bytes -= q.list[0].size()
	q.list = q.list[1:]
	q.dropped++
	return bucket
}
