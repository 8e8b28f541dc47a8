package machine

import (
	"bytes"
	"errors"
	"slices"
	"testing"
	"time"

	"rubicon/caesar"
	"rubicon/caesar/wire"
)

// tally is a resource that came with rules 2.
type tally struct {
	machine *Machine
	total   uint64
	before  []uint64 // the result of the last operation
}

const (
	kindAdd  Kind = 200
	tagTally Tag  = 200
)

func newTally() *tally {
	t := &tally{machine: new(Machine)}
	t.machine.Add(t)
	Handle[add](t.machine, t, kindAdd)
	return t
}

func (*tally) Rules() uint32 { return 2 }
func (t *tally) Begin()      { t.before = nil }

func (t *tally) Freeze() func(*Writer) {
	total := t.total
	return func(w *Writer) {
		if total > 0 {
			w.Put(wire.AppendUint(w.Start(tagTally), total))
		}
	}
}

func (t *tally) Load(tag Tag, in *Reader) bool {
	if tag == tagTally {
		t.total = in.Uint()
	}
	return tag == tagTally
}

func (t *tally) run(rules uint32, op Op, pause time.Duration) Outcome {
	_, payload := Prepare(op, pause)
	return t.machine.Apply(Stamp{Rules: rules}, payload)
}

type add struct{ amounts []uint64 }

func (*add) Footprint() caesar.Footprint { return caesar.Footprint{{Key: "tx", Exclusive: true}} }

func (op *add) Encode(b []byte) []byte {
	b = wire.AppendUint(b, kindAdd)
	for _, amount := range op.amounts {
		b = wire.AppendUint(b, amount)
	}
	return b
}

func (op *add) Decode(r *wire.Reader) {
	for r.More() {
		op.amounts = append(op.amounts, r.Uint())
	}
}

func (op *add) Apply(t *tally) Outcome {
	t.machine.Use("t", "x", true)
	for _, amount := range op.amounts {
		t.before = append(t.before, t.total)
		t.total += amount
	}
	return Done
}

func bytesOf(t *testing.T, m *Machine) []byte {
	var b bytes.Buffer
	if _, err := m.Freeze().WriteTo(&b); err != nil {
		t.Fatal(err)
	}
	return b.Bytes()
}

func TestAResourceOfLaterRulesLeavesNoTraceUnderEarlierOnes(t *testing.T) {
	s := newTally()
	if outcome := s.run(1, &add{[]uint64{1}}, time.Second); outcome != Malformed {
		t.Errorf("under rules 1 the outcome is %d", outcome)
	}
	if got, want := bytesOf(t, s.machine), bytesOf(t, new(Machine)); !bytes.Equal(got, want) {
		t.Errorf("the snapshot is %x, and without the resource %x", got, want)
	}
}

func TestAResultLastsUntilTheNextOperation(t *testing.T) {
	s := newTally()
	s.run(2, &add{[]uint64{1}}, 0)
	if outcome := s.run(2, &add{[]uint64{2, 4}}, 0); outcome != Done || !slices.Equal(s.before, []uint64{1, 3}) {
		t.Errorf("got the outcome %d and the result %v", outcome, s.before)
	}
	if outcome := s.run(2, Read{Key: "tx"}, 0); outcome != Done || s.before != nil {
		t.Errorf("a read has the outcome %d and the result %v", outcome, s.before)
	}
}

func TestRecordsLoadOnlyWhereTheirResourceIs(t *testing.T) {
	s, twin := newTally(), newTally()
	s.run(2, &add{[]uint64{7}}, time.Second)
	snapshot := bytesOf(t, s.machine)
	if err := twin.machine.Load(bytes.NewReader(snapshot)); err != nil || twin.total != 7 || twin.machine.Pause() != time.Second {
		t.Errorf("loaded %d and a pause of %v: %v", twin.total, twin.machine.Pause(), err)
	}
	if err := new(Machine).Load(bytes.NewReader(snapshot)); !errors.Is(err, wire.ErrMalformed) {
		t.Errorf("a record of no resource gives %v", err)
	}
}

func TestUseIsRecordedWithThePause(t *testing.T) {
	s, used := newTally(), caesar.Footprint{}
	s.machine.Used = &used
	s.run(2, &add{}, time.Second)
	if want := append(caesar.Everything(), caesar.Touch{Key: "tx", Exclusive: true}); !slices.Equal(used, want) {
		t.Errorf("recorded %v, want %v", used, want)
	}
}

func TestAnUnknownKindStopsTheNodeFromTheSecondRulesOn(t *testing.T) {
	_, payload := Prepare(&add{}, 0)
	if outcome := new(Machine).Apply(Stamp{Rules: 1}, payload); outcome != Malformed {
		t.Errorf("under rules 1 the outcome is %d", outcome)
	}
	defer func() {
		if recover() == nil {
			t.Error("under rules 2 the operation was skipped")
		}
	}()
	new(Machine).Apply(Stamp{Rules: 2}, payload)
}
