// Package service answers clients' calls on one node.
package service

import (
	"context"
	"time"

	"rubicon/coord/api"
	"rubicon/coord/internal/replica"
)

// Config sets a service up.
type Config struct {
	Grace time.Duration
	Seed  [32]byte
}

// Caller says who makes a call.
type Caller struct {
	Tenant  string
	Admin   bool
	Session *Session
}

// Stats counts what a node keeps.
type Stats struct {
	Locks, Waiters, Leases, Watchers int
	Expiries                         uint64
}

// The method set, ahead of its implementation.
type (
	Service     struct{ replica.App }
	Session     struct{}
	Acquisition struct{}
	Watcher     struct{}
)

const unwritten = "service: not implemented yet"

func New(replica.Host, Config) *Service                     { panic(unwritten) }
func (s *Service) OpenSession(lost func(api.Lost)) *Session { panic(unwritten) }
func (s *Service) CloseSession(*Session)                    { panic(unwritten) }
func (s *Service) Acquire(Caller, api.AcquireRequest, func(api.Queued), func(api.Grant, *api.Error)) *Acquisition {
	panic(unwritten)
}
func (s *Service) HangUp(*Acquisition)   { panic(unwritten) }
func (s *Service) Withdraw(*Acquisition) { panic(unwritten) }
func (s *Service) Release(Caller, api.ReleaseRequest, func(api.Released, *api.Error)) {
	panic(unwritten)
}
func (s *Service) Check(Caller, api.HoldRequest, func(api.Hold, *api.Error))    { panic(unwritten) }
func (s *Service) Renew(Caller, api.HoldRequest, func(api.Hold, *api.Error))    { panic(unwritten) }
func (s *Service) Update(Caller, api.UpdateRequest, func(api.Hold, *api.Error)) { panic(unwritten) }
func (s *Service) Show(Caller, api.ShowRequest, func(api.Lock, *api.Error))     { panic(unwritten) }
func (s *Service) List(Caller, api.ListRequest, func(api.LockPage, *api.Error)) { panic(unwritten) }
func (s *Service) GrantLease(Caller, api.GrantLeaseRequest, func(api.Lease, *api.Error)) {
	panic(unwritten)
}
func (s *Service) RenewLease(Caller, api.LeaseRequest, func(api.Lease, *api.Error)) { panic(unwritten) }
func (s *Service) ShowLease(Caller, api.LeaseRequest, func(api.Lease, *api.Error))  { panic(unwritten) }
func (s *Service) RevokeLease(Caller, api.LeaseRequest, func(api.Lease, *api.Error)) {
	panic(unwritten)
}
func (s *Service) ListLeases(Caller, api.ListLeasesRequest, func(api.LeasePage, *api.Error)) {
	panic(unwritten)
}
func (s *Service) Watch(Caller, api.WatchRequest, func(*Watcher, *api.Error)) { panic(unwritten) }
func (s *Service) Stats() Stats                                               { panic(unwritten) }
func (w *Watcher) Next(context.Context) (api.WatchMessage, error)             { panic(unwritten) }
func (w *Watcher) Close()                                                     { panic(unwritten) }
