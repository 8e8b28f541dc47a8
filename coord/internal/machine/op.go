package machine

import (
	"math"
	"slices"
	"time"

	"rubicon/caesar"
	"rubicon/caesar/wire"
	"rubicon/coord/api"
	"rubicon/leases"
	"rubicon/locks"
)

// Op is an operation on the state.
type Op interface {
	footprint() caesar.Footprint
	encode(b []byte) []byte // its kind first
	decode(r *wire.Reader)
	apply(m *Machine) Result
}

// kind starts the encoding of an operation. The values are stored in journals, and fixed.
type kind uint8

const (
	kindRead kind = iota + 1
	kindAcquire
	kindRelease
	kindCancel
	kindForce
	kindUpdate
	kindRenewHold
	kindGrant
	kindRenew
	kindRevoke
	kindExpire
	kindEvict
	kindSweep
	kindResume
)

// Prepare returns what is proposed for an operation. With a pause above zero, the operation first stops all grants,
// unless they are stopped already; it then conflicts with everything.
func Prepare(op Op, pause time.Duration) (caesar.Footprint, []byte) {
	const usualSize = 128
	payload := op.encode(wire.AppendUint(make([]byte, 0, usualSize), pause))
	if pause > 0 {
		return caesar.Everything(), payload
	}
	return op.footprint(), payload
}

// decoder has room for the commonest operations, since every node decodes every one.
type decoder struct {
	reader  wire.Reader
	acquire Acquire
	release Release
}

// decode returns an operation that is valid until the next call.
func (d *decoder) decode(payload []byte) (op Op, pause time.Duration, err error) {
	d.reader = *wire.NewReader(payload)
	r := &d.reader
	pause = readDuration(r)
	if op = d.blank(kind(r.UintUpTo(math.MaxUint8))); op == nil {
		r.Fail("the kind of operation is unknown")
	} else {
		op.decode(r)
	}
	return op, pause, r.Finish()
}

func (d *decoder) blank(k kind) Op {
	switch k {
	case kindAcquire:
		d.acquire = Acquire{Names: d.acquire.Names[:0]}
		return &d.acquire
	case kindRelease:
		d.release = Release{}
		return &d.release
	case kindRead:
		return new(Read)
	case kindCancel:
		return new(Cancel)
	case kindForce:
		return new(Force)
	case kindUpdate:
		return new(Update)
	case kindRenewHold:
		return new(RenewHold)
	case kindGrant:
		return new(Grant)
	case kindRenew:
		return new(Renew)
	case kindRevoke:
		return new(Revoke)
	case kindExpire:
		return new(Expire)
	case kindEvict:
		return new(Evict)
	case kindSweep:
		return new(Sweep)
	case kindResume:
		return new(Resume)
	}
	return nil
}

// The first byte of a footprint's key keeps names and leases apart.
const (
	nameSpace  = "n"
	leaseSpace = "l"
)

func touchName(name string, exclusive bool) caesar.Touch {
	return caesar.Touch{Key: nameSpace + name, Exclusive: exclusive}
}

func touchLease(key leases.Key, exclusive bool) caesar.Touch {
	return caesar.Touch{Key: leaseSpace + string(key[:]), Exclusive: exclusive}
}

// touchNames touches names exclusively, and leaves room for a lease.
func touchNames(names ...string) caesar.Footprint {
	f := make(caesar.Footprint, len(names), len(names)+1)
	for i, name := range names {
		f[i] = touchName(name, true)
	}
	return f
}

// touchNamesOf touches each of the items' names once.
func touchNamesOf[T any](items []T, name func(T) string) caesar.Footprint {
	names := make([]string, len(items))
	for i, item := range items {
		names[i] = name(item)
	}
	slices.Sort(names)
	return touchNames(slices.Compact(names)...)
}

// Reach is the leases that an operation may end along with their claims: none, one, or any.
type Reach struct {
	Lease leases.Key
	All   bool
}

// Widen returns a reach that allows c to be ended as well.
func (r Reach) Widen(c *locks.Claim) Reach {
	switch {
	case c == nil || r.allows(c):
		return r
	case r == Reach{}:
		return Reach{Lease: leases.ID(c.Lease).Key()}
	}
	return Reach{All: true}
}

func (r Reach) allows(c *locks.Claim) bool {
	return !c.OwnLease || r.All || r.Lease == leases.ID(c.Lease).Key()
}

func (r Reach) addTo(f caesar.Footprint) caesar.Footprint {
	switch {
	case r.All:
		return append(f, caesar.Touch{Key: leaseSpace, Prefix: true, Exclusive: true})
	case r == Reach{}:
		return f
	}
	return append(f, touchLease(r.Lease, true))
}

func (r Reach) encode(b []byte) []byte {
	return wire.AppendBool(wire.AppendBytes(b, r.Lease[:]), r.All)
}

func (r *Reach) decode(in *wire.Reader) {
	readFixed(in, r.Lease[:])
	r.All = in.Bool()
}

func readFixed(r *wire.Reader, into []byte) {
	if b := r.Bytes(); len(b) == len(into) {
		copy(into, b)
	} else {
		r.Fail("an id has the wrong length")
	}
}

func readDuration(r *wire.Reader) time.Duration { return time.Duration(r.UintUpTo(math.MaxInt64)) }

func readTTL(r *wire.Reader) time.Duration { return time.Duration(r.UintUpTo(uint64(api.MaxTTL))) }

func readReason(r *wire.Reader) locks.Reason {
	reason := locks.Reason(r.UintUpTo(uint64(locks.ByTimeout)))
	if reason == 0 {
		r.Fail("a reason is missing")
	}
	return reason
}

func readLeaseID(r *wire.Reader) (id leases.ID) {
	if readFixed(r, id[:]); id.Key() == (leases.Key{}) {
		r.Fail("a lease has no key")
	}
	return id
}

func readName(r *wire.Reader) string {
	name := r.Text()
	if name == "" {
		r.Fail("a name is empty")
	}
	return name
}

func appendNames(b []byte, names []string) []byte {
	b = wire.AppendUint(b, len(names))
	for _, name := range names {
		b = wire.AppendString(b, name)
	}
	return b
}

// readNames fills an empty list.
func readNames(r *wire.Reader, names []string) []string {
	for range r.UintUpTo(api.MaxNamesPerRequest) {
		name := readName(r)
		if slices.Contains(names, name) {
			r.Fail("a name occurs twice")
		}
		names = append(names, name)
	}
	if len(names) == 0 {
		r.Fail("there are no names")
	}
	return names
}

// Read changes nothing. Once it is applied, its proposer may answer from the state of what it touches.
// Other nodes learn nothing of what it read.
type Read struct{ touch caesar.Touch }

// ReadName orders a read of one lock.
func ReadName(name string) *Read { return &Read{touchName(name, false)} }

// ReadPrefix orders a read of all locks whose names start with prefix.
func ReadPrefix(prefix string) *Read {
	return &Read{caesar.Touch{Key: nameSpace + prefix, Prefix: true}}
}

// ReadLease orders a read of whether a lease has ended.
func ReadLease(id leases.ID) *Read { return &Read{touchLease(id.Key(), false)} }

func (op *Read) footprint() caesar.Footprint { return caesar.Footprint{op.touch} }
func (*Read) encode(b []byte) []byte         { return wire.AppendUint(b, kindRead) }
func (*Read) decode(*wire.Reader)            {}
func (*Read) apply(*Machine) Result          { return Result{} }

// Resume ends a pause, and grants what has waited for that.
type Resume struct{}

func (*Resume) footprint() caesar.Footprint { return caesar.Everything() }
func (*Resume) encode(b []byte) []byte      { return wire.AppendUint(b, kindResume) }
func (*Resume) decode(*wire.Reader)         {}

func (*Resume) apply(m *Machine) Result {
	if m.pause == 0 {
		return Result{}
	}
	m.setPause(0)
	m.step.Paused = false
	var wanted []string
	for l := range m.locks.Locks("", "") {
		if len(l.Waiters()) > 0 {
			wanted = append(wanted, l.Name)
		}
	}
	for _, name := range wanted {
		m.locks.Settle(&m.step, name)
	}
	return Result{}
}
