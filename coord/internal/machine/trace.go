package machine

import (
	"time"

	"rubicon/caesar"
	"rubicon/leases"
)

// StartTrace begins to record what is read and written.
func (m *Machine) StartTrace() { m.used, m.locks.Observer = new(caesar.Footprint), m }

// StopTrace returns the least footprint, with repeats, that covers what was done since StartTrace.
func (m *Machine) StopTrace() caesar.Footprint {
	used := *m.used
	m.used, m.locks.Observer = nil, nil
	return used
}

// AccessName implements locks.Observer.
func (m *Machine) AccessName(name string, write bool) {
	if m.used != nil {
		*m.used = append(*m.used, touchName(name, write))
	}
}

func (m *Machine) accessLease(key leases.Key, write bool) {
	if m.used != nil {
		*m.used = append(*m.used, touchLease(key, write))
	}
}

// setPause changes what every operation reads.
func (m *Machine) setPause(pause time.Duration) {
	m.pause = pause
	if m.used != nil {
		*m.used = append(*m.used, caesar.Everything()...)
	}
}

func (m *Machine) lease(id leases.ID) (leases.Lease, bool) {
	m.accessLease(id.Key(), false)
	return m.leases.Get(id)
}

func (m *Machine) leaseAt(key leases.Key) (leases.Lease, bool) {
	m.accessLease(key, false)
	return m.leases.At(key)
}

// storeLease counts as a write unless it only adds a renewal, since those commute.
func (m *Machine) storeLease(l leases.Lease) {
	if m.used != nil {
		old, _ := m.leases.Get(l.ID)
		old.Renewals++
		m.accessLease(l.ID.Key(), old != l)
	}
	m.leases.Put(l)
}
