package service

import "rubicon/leases"

// LockSize is how many claims a Show of the name would list now. It is cheap, unlike the answer.
func (s *Service) LockSize(name string) int {
	lock := s.machine.Lock(name)
	return len(lock.Holders()) + len(lock.Waiters())
}

// LeaseSize is LockSize for the names that ShowLease would list.
func (s *Service) LeaseSize(lease string) int {
	if id, valid := leases.ParseID(lease); valid && s.ledger.accounts[id] != nil {
		return s.ledger.accounts[id].claims
	}
	return 0
}
