// Package machine dispatches decided operations to the resources whose state every node holds alike, and frames
// their snapshot. It knows no resource: each adds itself, and its kinds of operations.
//
// Nodes apply operations whose footprints do not conflict in different orders. So an operation reads and writes
// only what its footprint names, and beyond that knows only its payload and its Stamp. One that finds it needs
// something outside its footprint does nothing and answers Again.
package machine

import (
	"fmt"
	"math"
	"time"

	"rubicon/caesar"
	"rubicon/caesar/wire"
)

// Rules is the version of the rules that this release applies. Whatever changes the effect of an operation,
// the limits on holders and waiters included, needs a new one.
const Rules = 2

// Stamp is what the operations of one command share.
type Stamp struct {
	Timestamp uint64
	Wall      int64 // Unix nanoseconds
	Rules     uint32
}

// Resource is one kind of replicated state. It keeps what the last operation changed or found, in types of its
// own, until the next Begin: that is how a result says more than its Outcome.
type Resource interface {
	// Rules is the version that brought the resource. In commands of an earlier one, its operations are malformed.
	Rules() uint32
	// Begin comes before every operation, of whichever resource.
	Begin()
	// Freeze takes constant time, and returns what writes the present state from any goroutine. An empty state
	// writes no record, so a resource changes no snapshot before it is used.
	Freeze() func(*Writer)
	// Load reads the rest of a record, and reports whether the tag is one of its own.
	Load(Tag, *Reader) bool
}

// Machine is the replicated state. The zero value has no resources.
type Machine struct {
	// Stamp is that of the operation being applied.
	Stamp Stamp
	// Used, unless nil, gathers what the resources report to Use.
	Used *caesar.Footprint

	pause     time.Duration
	resources []Resource
	handlers  [math.MaxUint8 + 1]handler
	reader    wire.Reader
}

type handler struct {
	rules  uint32
	decode func(*wire.Reader)
	apply  func() Outcome
}

// Add takes a resource. The order of the calls is that of the records in a snapshot.
func (m *Machine) Add(r Resource) { m.resources = append(m.resources, r) }

// Handle makes the machine run operations of a kind, as a T, on a resource. All are decoded into one T, since every
// node decodes every one.
func Handle[T any, R Resource, P interface {
	*T
	Decode(*wire.Reader)
	Apply(R) Outcome
}](m *Machine, resource R, kind Kind) {
	if kind == kindRead || m.handlers[kind].apply != nil {
		panic(fmt.Sprintf("two operations have the kind %d", kind))
	}
	var op, blank T
	decode := func(r *wire.Reader) {
		op = blank
		P(&op).Decode(r)
	}
	m.handlers[kind] = handler{resource.Rules(), decode, func() Outcome { return P(&op).Apply(resource) }}
}

// Apply runs a payload that Prepare made. From rules 2 on it panics at an unknown kind of operation: the nodes that
// know it would apply it, so to skip it would be to diverge.
func (m *Machine) Apply(stamp Stamp, payload []byte) Outcome {
	m.Stamp, m.reader = stamp, *wire.NewReader(payload)
	r := &m.reader
	pause, kind := ReadDuration(r), Kind(r.UintUpTo(math.MaxUint8))
	h := &m.handlers[kind]
	switch {
	case kind == kindRead || r.Err() != nil:
	case h.apply != nil && h.rules <= max(stamp.Rules, 1):
		h.decode(r)
	case stamp.Rules > 1:
		panic(fmt.Sprintf("an operation of kind %d is unknown to this release under rules %d: upgrade this node", kind, stamp.Rules))
	default:
		r.Fail("the kind of operation is unknown")
	}
	sound := r.Finish() == nil
	if sound && pause > 0 && m.pause == 0 {
		m.SetPause(pause)
	}
	for _, resource := range m.resources {
		resource.Begin()
	}
	switch {
	case !sound:
		return Malformed
	case kind == kindRead:
		return Done
	}
	return h.apply()
}

// Pause returns for how long the state was paused, or zero if it is not. Any operation may carry a pause, and each
// resource decides what that stops. It does not end by itself.
func (m *Machine) Pause() time.Duration { return m.pause }

// SetPause is for operations that conflict with everything.
func (m *Machine) SetPause(pause time.Duration) {
	m.Use("", "", true)
	m.pause = pause
}

// Use is called by a resource's accessors, so that tests can hold what an operation does against its footprint.
// The empty key stands for all that start with the prefix.
func (m *Machine) Use(prefix, key string, write bool) {
	if m.Used != nil {
		*m.Used = append(*m.Used, caesar.Touch{Key: prefix + key, Prefix: key == "", Exclusive: write})
	}
}
