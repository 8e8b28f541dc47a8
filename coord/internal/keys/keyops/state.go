// Package keyops is what every node holds alike about keys, and the operations that change it.
//
// A space is one resource: all that changes it touches it exclusively, so its revision is a plain counter.
package keyops

import (
	"iter"
	"maps"
	"slices"

	"rubicon/caesar"
	"rubicon/caesar/wire"
	"rubicon/coord/internal/keys/mvcc"
	"rubicon/coord/internal/leasing/leaseops"
	"rubicon/coord/internal/locking/lockops"
	"rubicon/coord/internal/machine"
	"rubicon/leases"
)

// Rules is the version that brought keys.
const Rules = 2

const (
	kindTransact machine.Kind = iota + 15
	kindCompact
	kindEvict
	kindGrant
	kindRenew
	kindRevoke
)

// prefix starts the footprint's key of every space.
const prefix = "k"

// Reply is what an operation whose outcome is Done has to say.
type Reply struct {
	Result   *mvcc.Result // of a transaction
	Revision int64        // of the space
	Lease    leases.Lease // that was granted, renewed or revoked
	// Err is why nothing has changed. Only beside a Result does it mean less: see mvcc.Store.Recall.
	Err error
}

// Change is what an operation did to a space.
type Change struct {
	Space *Space
	mvcc.Changes
	// Uncompacted is the space just before a compaction.
	Uncompacted *mvcc.View
}

// Sizes are sums over spaces, with bytes as package mvcc counts them.
type Sizes struct{ Keys, LiveBytes, HistoryBytes, AnswerBytes int64 }

// State is a machine.Resource.
type State struct {
	// Reply and Change are those of the last operation.
	Reply  Reply
	Change Change
	// Total spans all spaces, so no operation's effect may depend on it.
	Total Sizes

	machine *machine.Machine
	leases  *leaseops.State
	locks   *lockops.State
	spaces  map[string]*Space
	// unused stands for every space that is not in spaces.
	unused *Space
	// restoredAt is the last value given to Restored.
	restoredAt int64
}

// New adds keys to a machine that has leases and locks.
func New(m *machine.Machine, leases *leaseops.State, locks *lockops.State) *State {
	s := &State{machine: m, leases: leases, locks: locks, spaces: make(map[string]*Space), unused: newSpace("", 1)}
	m.Add(s)
	machine.Handle[Transact](m, s, kindTransact)
	machine.Handle[Compact](m, s, kindCompact)
	machine.Handle[Evict](m, s, kindEvict)
	machine.Handle[Grant](m, s, kindGrant)
	machine.Handle[Renew](m, s, kindRenew)
	machine.Handle[Revoke](m, s, kindRevoke)
	return s
}

func (*State) Rules() uint32 { return Rules }
func (s *State) Begin()      { s.Reply, s.Change = Reply{}, Change{} }

// Space returns a space, to be read. One that is not in use is empty, and has no name.
func (s *State) Space(name string) *Space {
	s.machine.Use(prefix, name, false)
	if space := s.spaces[name]; space != nil {
		return space
	}
	return s.unused
}

// Spaces yields those in use, in no order.
func (s *State) Spaces() iter.Seq[*Space] { return maps.Values(s.spaces) }

// Len counts the spaces in use.
func (s *State) Len() int { return len(s.spaces) }

// change is the one way for an operation to write to a space.
func (s *State) change(name string, write func(*Space)) {
	s.machine.Use(prefix, name, true)
	space := s.spaces[name]
	if space == nil {
		space = newSpace(name, s.unused.Revision())
	}
	s.count(space, -1)
	write(space)
	s.count(space, 1)
	space.frozen = nil
	s.Change.Space, s.Change.Changes, s.Reply.Revision = space, space.TakeChanges(), space.Revision()
	if space.sameAs(s.unused) {
		delete(s.spaces, name)
	} else {
		s.spaces[name] = space
	}
}

func (s *State) count(space *Space, sign int64) {
	s.Total.Keys += sign * int64(space.Len())
	s.Total.LiveBytes += sign * space.LiveBytes()
	s.Total.HistoryBytes += sign * space.HistoryBytes()
	s.Total.AnswerBytes += sign * space.AnswerBytes()
}

// Restored says that the cluster began with a restore, at a time in Unix microseconds. The first time that a state
// hears of it, all spaces drop their history and move on to that revision: no space takes a million writes a second,
// so the old cluster cannot have come so far. Every node does this to whatever state it installs, which needs no
// command, and leaves no trace in a snapshot until keys are used.
func (s *State) Restored(at int64) {
	if at == s.restoredAt {
		return
	}
	const latest = mvcc.MaxRevision / 8 * 7 // leaves room to write, however wrong the clock was
	first := max(min(at, latest), s.unused.Revision()+1)
	for _, space := range s.spaces {
		first = max(first, space.Revision()+1)
	}
	for _, space := range s.spaces {
		s.count(space, -1)
		_ = space.Raise(first) // it fails only once the revisions are used up, and writes then say so
		s.count(space, 1)
		space.frozen = nil
	}
	s.restoredAt, s.unused = at, newSpace("", first)
}

// The records of a snapshot, in this order. A space is followed by its store, its answers, and the buckets
// of the calls that it has forgotten.
const (
	tagFirstRevision machine.Tag = iota + 5
	tagSpace
	tagForgotten
)

// Freeze takes time for each space, but next to none for one that has not changed.
func (s *State) Freeze() func(*machine.Writer) {
	type frozen struct {
		view      *mvcc.View
		answers   []answer
		forgotten forgotten
	}
	spaces := make(map[string]frozen, len(s.spaces))
	for name, space := range s.spaces {
		spaces[name] = frozen{space.Frozen(), space.answers.list, maps.Clone(space.answers.forgotten)}
	}
	restoredAt, first := s.restoredAt, s.unused.Revision()
	return func(w *machine.Writer) {
		if len(spaces) > 0 || first > max(restoredAt, 1) {
			w.Put(wire.AppendUint(wire.AppendUint(w.Start(tagFirstRevision), restoredAt), first))
		}
		for _, name := range slices.Sorted(maps.Keys(spaces)) {
			space := spaces[name]
			w.Put(wire.AppendUint(wire.AppendString(w.Start(tagSpace), name), len(space.answers)))
			w.Embed(space.view)
			for _, a := range space.answers {
				w.Put(wire.AppendString(wire.AppendUint(w.Block, a.timestamp), a.data))
			}
			for _, bucket := range slices.Sorted(maps.Keys(space.forgotten)) {
				w.Put(space.forgotten.appendBucket(wire.AppendString(w.Start(tagForgotten), name), bucket))
			}
		}
	}
}

func (s *State) Load(tag machine.Tag, in *machine.Reader) bool {
	switch tag {
	case tagFirstRevision:
		s.restoredAt, s.unused = int64(in.Uint()), newSpace("", int64(in.UintUpTo(mvcc.MaxRevision)))
	case tagSpace:
		space, answers := &Space{Name: machine.ReadName(in.Reader)}, in.Uint()
		if space.Store = machine.Embedded(in, mvcc.Load); space.Store == nil {
			break
		}
		for ; answers > 0 && in.Next(); answers-- {
			if a := (answer{in.Uint(), in.Text()}); len(a.data) > len(Once{}) {
				space.answers.add(a)
			} else {
				in.Fail("a remembered answer is too short")
			}
		}
		s.spaces[space.Name] = space
		s.count(space, 1)
	case tagForgotten:
		space := s.spaces[machine.ReadName(in.Reader)]
		if space == nil {
			in.Fail("forgotten calls come before their space")
			break
		}
		if space.answers.forgotten == nil {
			space.answers.forgotten = make(forgotten)
		}
		space.answers.forgotten.readBucket(in.Reader)
	default:
		return false
	}
	return true
}

// Touch names a space in a footprint. It comes first there, as the operation's lane.
func Touch(space string, exclusive bool) caesar.Touch {
	return caesar.Touch{Key: prefix + space, Exclusive: exclusive}
}

// Read orders a read of a space. It is an operation of the first rules, and so raises none.
type Read struct{ machine.Read }

// ReadOf returns the read of a space.
func ReadOf(space string) Read { return Read{machine.Read(Touch(space, false))} }

func (Read) Needs() machine.Needs { return machine.Needs{OwnLane: true} }

// onSpace is part of every operation that has a space for its lane.
type onSpace struct{}

func (onSpace) Needs() machine.Needs { return machine.Needs{Rules: Rules, OwnLane: true} }
