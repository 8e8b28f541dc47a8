package leaseops

import (
	"time"

	"rubicon/caesar"
	"rubicon/caesar/wire"
	"rubicon/coord/api"
	"rubicon/coord/internal/machine"
	"rubicon/leases"
)

const (
	kindGrant  machine.Kind = 8
	kindRenew  machine.Kind = 9
	kindRevoke machine.Kind = 10
	kindExpire machine.Kind = 11
)

// Touch names a lease in a footprint. Renewing it, or seeing that it lasts, needs only a shared one.
func Touch(key leases.Key, exclusive bool) caesar.Touch {
	return caesar.Touch{Key: Prefix + string(key[:]), Exclusive: exclusive}
}

// ReadID reads the id of a lease that could exist.
func ReadID(r *wire.Reader) (id leases.ID) {
	if id = machine.ReadID[leases.ID](r); id.Key() == (leases.Key{}) {
		r.Fail("a lease has no key")
	}
	return id
}

// ReadTTL reads a TTL that a lease may have.
func ReadTTL(r *wire.Reader) time.Duration { return time.Duration(r.UintUpTo(uint64(api.MaxTTL))) }

// Grant makes a lease, or renews the one that an earlier copy of it made.
type Grant struct {
	Key    leases.Key
	Tenant string
	TTL    time.Duration
}

func (op *Grant) Footprint() caesar.Footprint { return caesar.Footprint{Touch(op.Key, true)} }

func (op *Grant) Encode(b []byte) []byte {
	b = wire.AppendBytes(wire.AppendUint(b, kindGrant), op.Key[:])
	return wire.AppendUint(wire.AppendString(b, op.Tenant), op.TTL)
}

func (op *Grant) Decode(r *wire.Reader) {
	*op = Grant{machine.ReadID[leases.Key](r), r.Text(), ReadTTL(r)}
	if op.Key == (leases.Key{}) {
		r.Fail("a lease has no key")
	}
}

func (op *Grant) Apply(s *State) machine.Outcome {
	l, found := s.At(op.Key)
	if !found {
		l = leases.Lease{ID: leases.NewID(op.Key, s.machine.Stamp.Timestamp), TTL: op.TTL, Tenant: op.Tenant}
	} else if l.TTL != op.TTL || l.Tenant != op.Tenant || l.Claims > 0 {
		return machine.OtherArguments
	}
	s.Renew(l)
	return machine.Done
}

// Renew counts a renewal. Renewals commute, so it touches its lease only shared.
type Renew struct {
	Lease  leases.ID
	Tenant string
}

func (op *Renew) Footprint() caesar.Footprint { return caesar.Footprint{Touch(op.Lease.Key(), false)} }

func (op *Renew) Encode(b []byte) []byte {
	return wire.AppendString(wire.AppendBytes(wire.AppendUint(b, kindRenew), op.Lease[:]), op.Tenant)
}

func (op *Renew) Decode(r *wire.Reader) { *op = Renew{machine.ReadID[leases.ID](r), r.Text()} }

func (op *Renew) Apply(s *State) machine.Outcome {
	l, found := s.Of(op.Tenant, op.Lease)
	if !found {
		return Gone
	}
	s.Renew(l)
	return machine.Done
}

// Attachment points to something on a lease, in terms that only its resource understands.
type Attachment struct {
	Name string
	ID   [12]byte
}

// Attachments is a lease, and some or all of what one resource has on it, as far as the proposer knows. They go in
// the step that ends the lease, which saves a round. Whatever else is on it needs an operation of its own.
type Attachments struct {
	Lease   leases.ID
	List    []Attachment
	Touches caesar.Footprint // what evicting them touches; it is not encoded
}

// Footprint is that of an operation that ends the lease.
func (a *Attachments) Footprint() caesar.Footprint {
	return append(caesar.Footprint{Touch(a.Lease.Key(), true)}, a.Touches...)
}

// EncodeAs starts an operation of a kind.
func (a *Attachments) EncodeAs(b []byte, kind machine.Kind) []byte {
	b = wire.AppendUint(wire.AppendBytes(wire.AppendUint(b, kind), a.Lease[:]), len(a.List))
	for _, item := range a.List {
		b = wire.AppendBytes(wire.AppendString(b, item.Name), item.ID[:])
	}
	return b
}

// ReadAttachments reads what EncodeAs wrote behind the kind.
func ReadAttachments(r *wire.Reader) Attachments {
	a := Attachments{Lease: machine.ReadID[leases.ID](r), List: make([]Attachment, r.Count(len(Attachment{}.ID)))}
	for i := range a.List {
		a.List[i] = Attachment{machine.ReadName(r), machine.ReadID[[12]byte](r)}
	}
	return a
}

// Revoke ends a lease at a client's wish.
type Revoke struct {
	Attachments
	Tenant string
	Admin  bool // it may be any tenant's
}

func (op *Revoke) Encode(b []byte) []byte {
	return wire.AppendBool(wire.AppendString(op.EncodeAs(b, kindRevoke), op.Tenant), op.Admin)
}

func (op *Revoke) Decode(r *wire.Reader) { *op = Revoke{ReadAttachments(r), r.Text(), r.Bool()} }

func (op *Revoke) Apply(s *State) machine.Outcome {
	l, found := s.Get(op.Lease)
	switch {
	case !found || l.Tenant != op.Tenant && !op.Admin:
		return Gone
	case l.ID.Born() >= s.machine.Stamp.Timestamp:
		// A late copy of its grant could share this timestamp too, and bring the same id back.
		return machine.Again
	}
	s.end(l, Revoked)
	s.Evict(op.Attachments, Revoked)
	return machine.Done
}

// Expire ends a lease whose count of renewals has stood for its TTL at the proposer, unless the count has moved.
type Expire struct {
	Attachments
	Renewals uint64
}

func (op *Expire) Encode(b []byte) []byte {
	return wire.AppendUint(op.EncodeAs(b, kindExpire), op.Renewals)
}
func (op *Expire) Decode(r *wire.Reader) { *op = Expire{ReadAttachments(r), r.Uint()} }

func (op *Expire) Apply(s *State) machine.Outcome {
	s.use(op.Lease.Key(), true) // reading the count does not commute with renewals
	l, found := s.Get(op.Lease)
	if !found || l.Renewals != op.Renewals {
		return machine.NoTarget
	}
	s.end(l, Expired)
	s.Evict(op.Attachments, Expired)
	return machine.Done
}
