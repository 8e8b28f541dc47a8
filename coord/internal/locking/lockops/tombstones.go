package lockops

import (
	"bytes"

	"rubicon/caesar"
	"rubicon/caesar/wire"
	"rubicon/coord/internal/machine"
	"rubicon/locks"
)

// Garbage is something that is kept under a name only for a while: a tombstone or, with a zero id, a token floor
// (locks.Floor).
type Garbage struct {
	Name      string
	ID        locks.ClaimID
	Timestamp uint64 // when the tombstone was last set
}

// IsTokenFloor tells a token floor from a tombstone.
func (g Garbage) IsTokenFloor() bool { return g.ID == locks.ClaimID{} }

func (g Garbage) encode(b []byte) []byte {
	return wire.AppendUint(wire.AppendBytes(wire.AppendString(b, g.Name), g.ID[:]), g.Timestamp)
}

func readGarbage(r *wire.Reader) Garbage { return Garbage{machine.ReadName(r), readID(r), r.Uint()} }

// tombstone says, under a name, that a call is over, and what its late copies are to be told.
type tombstone struct {
	Garbage
	outcome machine.Outcome
}

func (t tombstone) before(u tombstone) bool {
	order := bytes.Compare(t.ID[:], u.ID[:])
	return order < 0 || order == 0 && t.Name < u.Name
}

// setTombstone records how a call ended. A call with the zero id cannot be repeated, and leaves nothing.
func (s *State) setTombstone(name string, id locks.ClaimID, outcome machine.Outcome) {
	if g := (Garbage{name, id, s.Step.Timestamp}); !g.IsTokenFloor() {
		s.AccessName(name, true)
		s.tombstones.ReplaceOrInsert(tombstone{g, outcome})
		s.NewTombstones = append(s.NewTombstones, g)
	}
}

// Tombstone returns how a call on a name ended, if that is still known.
func (s *State) Tombstone(name string, id locks.ClaimID) (machine.Outcome, bool) {
	s.AccessName(name, false)
	found, ok := s.tombstones.Get(tombstone{Garbage: Garbage{Name: name, ID: id}})
	return found.outcome, ok
}

// Keeps reports whether a piece of garbage is still there, and has not been set anew since.
func (s *State) Keeps(g Garbage) bool {
	s.AccessName(g.Name, false)
	if g.IsTokenFloor() {
		return s.table.HasFloor(g.Name)
	}
	found, ok := s.tombstones.Get(tombstone{Garbage: g})
	return ok && found.Timestamp == g.Timestamp
}

// AllGarbage yields all tombstones and token floors.
func (s *State) AllGarbage(yield func(Garbage) bool) {
	for floor := range s.table.Floors() {
		if !yield(Garbage{Name: floor.Name}) {
			return
		}
	}
	s.tombstones.Ascend(func(found tombstone) bool { return yield(found.Garbage) })
}

// Sweep removes garbage that its proposer has kept for long enough.
type Sweep struct{ Garbage []Garbage }

func (op *Sweep) Footprint() caesar.Footprint {
	return touchNamesOf(op.Garbage, func(g Garbage) string { return g.Name })
}

func (op *Sweep) Encode(b []byte) []byte {
	b = wire.AppendUint(wire.AppendUint(b, kindSweep), len(op.Garbage))
	for _, g := range op.Garbage {
		b = g.encode(b)
	}
	return b
}

func (op *Sweep) Decode(r *wire.Reader) {
	op.Garbage = make([]Garbage, r.Count(len(locks.ClaimID{})))
	for i := range op.Garbage {
		op.Garbage[i] = readGarbage(r)
	}
}

func (op *Sweep) Apply(s *State) machine.Outcome {
	for _, g := range op.Garbage {
		if g.IsTokenFloor() {
			s.table.DropFloor(&s.Step, g.Name)
		} else if s.Keeps(g) {
			s.AccessName(g.Name, true)
			s.tombstones.Delete(tombstone{Garbage: g})
		}
	}
	return machine.Done
}
