// Package leaseops is what every node holds alike about leases, and the operations that change it.
//
// A lease knows that things hang on it, not what they are. It ends first, and they are evicted by whoever knows
// of them.
package leaseops

import (
	"time"

	"rubicon/caesar/wire"
	"rubicon/coord/api"
	"rubicon/coord/internal/machine"
	"rubicon/leases"
)

// Prefix starts the footprint's key of every lease.
const Prefix = "l"

const tagLease machine.Tag = 1

// Gone is the outcome of an operation on a lease that has ended, or is another tenant's.
const Gone machine.Outcome = 5

// Reason says why a lease ended. The values are stored. A lease that ends with its last attachment has the reason
// that its resource gave to Detach.
type Reason uint8

// The reasons that a lease has of its own.
const (
	Expired Reason = 2
	Revoked Reason = 3
)

// Ending is the end of a lease.
type Ending struct {
	Lease  leases.ID
	Reason Reason
	TTL    time.Duration
}

// State is a machine.Resource.
type State struct {
	// Renewed and Ended are the leases that the last operation made or renewed, and ended.
	Renewed []leases.Lease
	Ended   []Ending
	// Evict removes what Revoke and Expire list, once they have ended the lease. One resource sets it.
	Evict func(Attachments, Reason)

	machine *machine.Machine
	table   *leases.Table
}

// New adds leases to a machine.
func New(m *machine.Machine) *State {
	s := &State{machine: m, table: leases.NewTable()}
	m.Add(s)
	machine.Handle[Grant](m, s, kindGrant)
	machine.Handle[Renew](m, s, kindRenew)
	machine.Handle[Revoke](m, s, kindRevoke)
	machine.Handle[Expire](m, s, kindExpire)
	return s
}

func (*State) Rules() uint32 { return 1 }
func (s *State) Begin()      { s.Renewed, s.Ended = s.Renewed[:0], s.Ended[:0] }

func (s *State) Freeze() func(*machine.Writer) {
	view := s.table.Freeze()
	return func(w *machine.Writer) {
		for l := range view.After(leases.Key{}) {
			b := wire.AppendUint(wire.AppendBytes(w.Start(tagLease), l.ID[:]), l.Claims)
			if !w.Put(wire.AppendString(wire.AppendUint(wire.AppendUint(b, l.TTL), l.Renewals), l.Tenant)) {
				break
			}
		}
	}
}

func (s *State) Load(tag machine.Tag, in *machine.Reader) bool {
	if r := in.Reader; tag == tagLease {
		s.table.Put(leases.Lease{
			ID: ReadID(r), Claims: uint32(r.UintUpTo(api.MaxNamesPerRequest)), TTL: ReadTTL(r), Renewals: r.Uint(), Tenant: r.Text(),
		})
	}
	return tag == tagLease
}

func (s *State) use(key leases.Key, write bool) { s.machine.Use(Prefix, string(key[:]), write) }

// View returns all leases, valid until the next change.
func (s *State) View() leases.View {
	s.machine.Use(Prefix, "", false)
	return s.table.View
}

// FrozenView returns the present leases, in constant time.
func (s *State) FrozenView() leases.View {
	s.machine.Use(Prefix, "", false)
	return s.table.Freeze()
}

// At returns the lease under a key.
func (s *State) At(key leases.Key) (leases.Lease, bool) {
	s.use(key, false)
	return s.table.At(key)
}

// Get returns a lease that has not ended.
func (s *State) Get(id leases.ID) (leases.Lease, bool) {
	s.use(id.Key(), false)
	return s.table.Get(id)
}

// Of returns a tenant's lease. Another tenant's looks as if it had ended.
func (s *State) Of(tenant string, id leases.ID) (leases.Lease, bool) {
	l, found := s.Get(id)
	return l, found && l.Tenant == tenant
}

// Renew stores a lease with one more renewal. If that is all that changes it is no write, since renewals commute.
func (s *State) Renew(l leases.Lease) {
	if s.machine.Used != nil {
		old, _ := s.table.Get(l.ID)
		s.use(l.ID.Key(), old != l)
	}
	l.Renewals++
	s.table.Put(l)
	s.Renewed = append(s.Renewed, l)
}

// Detach counts off one of the things that a lease was made for, and ends it with the last.
func (s *State) Detach(id leases.ID, reason Reason) {
	if l, found := s.Get(id); found && l.Claims > 1 {
		l.Claims--
		s.use(id.Key(), true)
		s.table.Put(l)
	} else if found {
		s.end(l, reason)
	}
}

func (s *State) end(l leases.Lease, reason Reason) {
	s.use(l.ID.Key(), true)
	s.table.Delete(l.ID.Key())
	s.Ended = append(s.Ended, Ending{l.ID, reason, l.TTL})
}
