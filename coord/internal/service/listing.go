package service

import (
	"rubicon/coord/api"
	"rubicon/coord/internal/machine"
)

// Show answers with the holders and waiters of a name.
func (s *Service) Show(_ Caller, req api.ShowRequest, done func(api.Lock, *api.Error)) {
	s.read(machine.ReadName(req.Name), req.Stale, func(err *api.Error) {
		if err != nil {
			done(api.Lock{}, err)
			return
		}
		done(s.moment().lock(s.machine.Lock(req.Name)), nil)
	})
}

// List answers with a page of the locks that have claims. A page of crowded locks may be shorter than the limit.
func (s *Service) List(_ Caller, req api.ListRequest, done func(api.LockPage, *api.Error)) {
	const maxPageBytes = 4 << 20
	s.read(machine.ReadPrefix(req.Prefix), req.Stale, func(err *api.Error) {
		if err != nil {
			done(api.LockPage{}, err)
			return
		}
		done(s.moment().page(s.machine.Locks().Locks(req.Prefix, req.After), req.Limit, maxPageBytes), nil)
	})
}
