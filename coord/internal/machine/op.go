package machine

import (
	"math"
	"time"

	"rubicon/caesar"
	"rubicon/caesar/wire"
)

// Op is an operation, as its proposer sees it.
type Op interface {
	Footprint() caesar.Footprint
	Encode(b []byte) []byte // its Kind first
}

// Needs is what an operation asks of the replica. One that has any says so with a method of this name.
type Needs struct {
	Rules   uint32 // the version that brought it
	OwnLane bool   // it shares a command only with operations that touch the same thing first
}

// NeedsOf returns the needs of an operation.
func NeedsOf(op Op) Needs {
	if demanding, ok := op.(interface{ Needs() Needs }); ok {
		return demanding.Needs()
	}
	return Needs{}
}

// Kind starts the encoding of an operation. Journals store it, so the values are fixed. Those up to 20 are taken.
type Kind uint8

const kindRead Kind = 1

// Outcome says how an operation went. Snapshots store some, so the values are fixed. Those up to 14 are taken.
type Outcome uint8

// The outcomes that any resource may have.
const (
	Done           Outcome = 0
	NoTarget       Outcome = 2  // there was nothing to act on
	OtherArguments Outcome = 10 // the request id belongs to a different call
	Again          Outcome = 13 // nothing happened: propose it anew, from the state as it is now
	Malformed      Outcome = 14
)

// Prepare returns what is proposed for an operation. With a pause above zero, the operation first pauses the state,
// unless it is paused already; it then conflicts with everything.
func Prepare(op Op, pause time.Duration) (caesar.Footprint, []byte) {
	const usualSize = 128
	payload := op.Encode(wire.AppendUint(make([]byte, 0, usualSize), pause))
	if pause > 0 {
		return caesar.Everything(), payload
	}
	return op.Footprint(), payload
}

// Read changes nothing. Once it is applied, its proposer may answer from the state of what it touches.
// Other nodes learn nothing of what it read.
type Read caesar.Touch

func (op Read) Footprint() caesar.Footprint { return caesar.Footprint{caesar.Touch(op)} }
func (Read) Encode(b []byte) []byte         { return wire.AppendUint(b, kindRead) }

// ReadID reads an id of a fixed length.
func ReadID[ID ~[12]byte | ~[20]byte](r *wire.Reader) (id ID) {
	if b := r.Bytes(); len(b) == len(id) {
		return ID(b)
	}
	r.Fail("an id has the wrong length")
	return id
}

// ReadDuration reads a duration that is not negative.
func ReadDuration(r *wire.Reader) time.Duration { return time.Duration(r.UintUpTo(math.MaxInt64)) }

// ReadName reads a text that is not empty.
func ReadName(r *wire.Reader) string {
	name := r.Text()
	if name == "" {
		r.Fail("a name is empty")
	}
	return name
}
