package machine

import (
	"bytes"
	"iter"

	"github.com/google/btree"

	"rubicon/caesar"
	"rubicon/caesar/wire"
	"rubicon/locks"
)

// Litter is something that is kept under a name only for a while: a mark or, with a zero id, a locks.Floor.
type Litter struct {
	Name      string
	ID        locks.ClaimID
	Timestamp uint64 // when the mark was last set
}

// IsFloor tells a floor from a mark.
func (l Litter) IsFloor() bool { return l.ID == locks.ClaimID{} }

func (l Litter) encode(b []byte) []byte {
	return wire.AppendUint(wire.AppendBytes(wire.AppendString(b, l.Name), l.ID[:]), l.Timestamp)
}

func readLitter(r *wire.Reader) (l Litter) {
	l.Name = readName(r)
	readFixed(r, l.ID[:])
	l.Timestamp = r.Uint()
	return l
}

// mark says, under a name, that a call is over, and what its late copies are to be told.
type mark struct {
	Litter
	outcome Outcome
}

type marks = *btree.BTreeG[mark]

func newMarks() marks {
	const degree = 16
	return btree.NewG(degree, func(a, b mark) bool {
		order := bytes.Compare(a.ID[:], b.ID[:])
		return order < 0 || order == 0 && a.Name < b.Name
	})
}

// mark records how a call ended. A call with the zero id cannot be repeated, and leaves nothing.
func (m *Machine) mark(name string, id locks.ClaimID, outcome Outcome) {
	if l := (Litter{name, id, m.step.Timestamp}); !l.IsFloor() {
		m.AccessName(name, true)
		m.marks.ReplaceOrInsert(mark{l, outcome})
		m.effects.Litter = append(m.effects.Litter, l)
	}
}

// Marked returns how a call on a name ended, if that is still known.
func (m *Machine) Marked(name string, id locks.ClaimID) (Outcome, bool) {
	m.AccessName(name, false)
	found, ok := m.marks.Get(mark{Litter: Litter{Name: name, ID: id}})
	return found.outcome, ok
}

// Keeps reports whether a piece of litter is still there, and has not been set anew since.
func (m *Machine) Keeps(l Litter) bool {
	m.AccessName(l.Name, false)
	if l.IsFloor() {
		return m.locks.HasFloor(l.Name)
	}
	found, ok := m.marks.Get(mark{Litter: l})
	return ok && found.Timestamp == l.Timestamp
}

// Litter yields all marks and floors.
func (m *Machine) Litter() iter.Seq[Litter] {
	return func(yield func(Litter) bool) {
		for floor := range m.locks.Floors() {
			if !yield(Litter{Name: floor.Name}) {
				return
			}
		}
		m.marks.Ascend(func(found mark) bool { return yield(found.Litter) })
	}
}

// Sweep removes litter that its proposer has kept for long enough.
type Sweep struct{ Litter []Litter }

func (op *Sweep) footprint() caesar.Footprint {
	return touchNamesOf(op.Litter, func(l Litter) string { return l.Name })
}

func (op *Sweep) encode(b []byte) []byte {
	b = wire.AppendUint(wire.AppendUint(b, kindSweep), len(op.Litter))
	for _, l := range op.Litter {
		b = l.encode(b)
	}
	return b
}

func (op *Sweep) decode(r *wire.Reader) {
	op.Litter = make([]Litter, r.Count(len(locks.ClaimID{})))
	for i := range op.Litter {
		op.Litter[i] = readLitter(r)
	}
}

func (op *Sweep) apply(m *Machine) Result {
	for _, l := range op.Litter {
		if l.IsFloor() {
			m.locks.DropFloor(&m.step, l.Name)
		} else if m.Keeps(l) {
			m.AccessName(l.Name, true)
			m.marks.Delete(mark{Litter: l})
		}
	}
	return Result{}
}
