//go:build unix

package service

import (
	"bytes"
	"fmt"
	"io"
	"runtime"
	"strconv"
	"syscall"
	"testing"
	"time"

	"rubicon/caesar"
	"rubicon/coord/api"
	"rubicon/coord/internal/machine"
	"rubicon/coord/internal/replica"
	"rubicon/membership"
	"rubicon/watch"
)

const locksPerLease = 100

// solo is a host that decides at no cost and keeps nothing, so that only the service is measured.
type solo struct {
	*Service
	tester
	view    replica.View
	pending []replica.AppliedOp
	tickets replica.Ticket
	seq     uint64
	skipped time.Duration
	leases  []string
	grant   api.Grant // the last one
}

func newSolo(t tester, config Config) *solo {
	s := &solo{tester: t, view: replica.View{Self: "a", Serving: true, Live: []membership.NodeID{"a"}}}
	s.Service = New(s, config)
	return s
}

func (s *solo) Tell(membership.NodeID, []byte) {}
func (s *solo) Now() time.Duration             { return time.Duration(s.seq) + s.skipped }
func (s *solo) Wall() time.Time                { return time.Unix(1_800_000_000, 0) }
func (s *solo) View() *replica.View            { return &s.view }

func (s *solo) Propose(op replica.Op) (replica.Ticket, error) {
	s.tickets++
	s.pending = append(s.pending, replica.AppliedOp{Payload: op.Payload, Ticket: s.tickets})
	return s.tickets, nil
}

// decide applies what has been proposed, as one command.
func (s *solo) decide() {
	s.Apply(replica.Applied{
		ID: caesar.NewID(0, s.seq), Timestamp: caesar.Timestamp(1<<50 + s.seq), Rules: machine.Rules, Wall: s.Wall(), Leader: "a", Ops: s.pending,
	})
	s.seq, s.pending = s.seq+1, s.pending[:0]
	s.Tick()
}

func mustSucceed[T any](s *solo, into *T) func(T, *api.Error) {
	return func(value T, err *api.Error) {
		if *into = value; err != nil {
			s.Fatalf("%v", err)
		}
	}
}

// longName is 32 bytes, and scatters its numbers over the table.
func longName(i int) string { return fmt.Sprintf("bench/%026x", uint64(i)*0x9e3779b97f4a7c15) }

func (s *solo) hold(count int) {
	var lease api.Lease
	granted := mustSucceed(s, &s.grant)
	for i := range count {
		if i%locksPerLease == 0 {
			s.GrantLease(nobody, api.GrantLeaseRequest{TTL: new(api.Duration(time.Hour))}, mustSucceed(s, &lease))
			s.decide()
			s.leases = append(s.leases, lease.Lease)
		}
		s.Acquire(nobody, api.AcquireRequest{Name: longName(i), Lease: lease.Lease, Owner: "worker@host-17:40123"}, nil, granted)
	}
	s.decide()
}

// cycler returns an acquire and release as the Go client sends them. Without a lease, the acquire makes its own.
func (s *solo) cycler(lease string) func() {
	names := make([]string, 1<<14)
	for i := range names {
		names[i] = longName(-1 - i)
	}
	req := api.AcquireRequest{Lease: lease, Owner: "worker@host-17:40123", Retry: retry("1", 1)}
	if lease == "" {
		req.TTL = new(api.Duration(ttl))
	}
	var released api.Released
	onGrant, onRelease := mustSucceed(s, &s.grant), mustSucceed(s, &released)
	return func() {
		req.Name = names[s.seq/2%uint64(len(names))]
		s.Acquire(nobody, req, nil, onGrant)
		s.decide()
		s.Release(nobody, api.ReleaseRequest{Name: req.Name, Token: s.grant.Token, Settled: true}, onRelease)
		if s.decide(); !released.Released {
			s.Fatalf("%s was not released", req.Name)
		}
	}
}

func liveHeap() float64 {
	var stats runtime.MemStats
	runtime.GC()
	runtime.ReadMemStats(&stats)
	return float64(stats.HeapAlloc)
}

func TestLocksAndFinishedCallsTakeLittleMemory(t *testing.T) {
	const count = 5000
	s := newSolo(t, Config{History: watch.Limits{History: 1}})
	measure := func(what string, most float64, work func()) {
		before := liveHeap()
		work()
		each := (liveHeap() - before) / count
		if t.Logf("%s takes %.0f bytes", what, each); each > most {
			t.Errorf("that is more than %.0f", most)
		}
	}
	measure("a lock", 600, func() { s.hold(count) })
	measure("a cancelled request", 300, func() {
		for i := range count {
			s.Release(nobody, api.ReleaseRequest{Name: longName(i), Retry: retry(strconv.Itoa(i), 1)}, mustSucceed(s, new(api.Released)))
			s.decide()
		}
	})
	want(t, "locks", s.Stats().Locks, count)
}

func TestACycleAllocatesLittle(t *testing.T) {
	if allocations := testing.AllocsPerRun(1000, newSolo(t, Config{}).cycler("")); allocations > 26 {
		t.Errorf("an acquire and a release make %v allocations", allocations)
	}
}

func cpuTime() float64 {
	var usage syscall.Rusage
	_ = syscall.Getrusage(syscall.RUSAGE_SELF, &usage) // it fails only for wrong arguments
	return float64(usage.Utime.Nano() + usage.Stime.Nano())
}

// repeat also reports processor time, which includes the collector's and means something on a busy machine.
func repeat(work func()) func(*testing.B) {
	return func(b *testing.B) {
		b.ReportAllocs()
		start := cpuTime()
		for b.Loop() {
			work()
		}
		b.ReportMetric((cpuTime()-start)/float64(b.N), "cpu-ns/op")
	}
}

func BenchmarkLocks(b *testing.B) {
	for _, count := range []int{100_000, 1_000_000} {
		b.Run(strconv.Itoa(count), func(b *testing.B) { benchmarkLocks(b, count) })
	}
}

func benchmarkLocks(b *testing.B, count int) {
	before := liveHeap()
	s := newSolo(b, Config{})
	s.hold(count)
	each := (liveHeap() - before) / float64(count)

	b.Run("cycle", repeat(s.cycler("")))
	b.Run("cycle on a lease", repeat(s.cycler(s.leases[0])))
	renewed := mustSucceed(s, new(api.Lease))
	b.Run("renew", repeat(func() {
		s.RenewLease(nobody, api.LeaseRequest{Lease: s.leases[int(s.seq)%len(s.leases)]}, renewed)
		s.decide()
	}))
	snapshot := snapshotOf(s.Service)
	b.Run("write", repeat(func() { _, _ = s.Freeze().WriteTo(io.Discard) }))
	b.Run("load", func(b *testing.B) {
		repeat(func() {
			install, err := newSolo(b, Config{}).Load(bytes.NewReader(snapshot))
			if err != nil {
				b.Fatal(err)
			}
			install(replica.Progress{})
		})(b)
		b.ReportMetric(each, "heap-B/lock")
		b.ReportMetric(float64(len(snapshot))/float64(count), "disk-B/lock")
	})
}

// One hand-off: the holder releases, the first waiter is answered, and a new one joins the queue.
func BenchmarkHandOff(b *testing.B) {
	for _, waiters := range []int{10, 1000, api.MaxWaitersPerLock - 1} {
		s := newSolo(b, Config{})
		req := api.AcquireRequest{Name: "hot", TTL: new(api.Duration(ttl)), Wait: api.Wait(time.Hour)}
		granted, released := mustSucceed(s, &s.grant), mustSucceed(s, new(api.Released))
		for range waiters + 1 {
			s.Acquire(nobody, req, nil, granted)
		}
		s.decide()
		b.Run(strconv.Itoa(waiters), repeat(func() {
			s.Release(nobody, api.ReleaseRequest{Name: "hot", Token: s.grant.Token}, released)
			s.Acquire(nobody, req, nil, granted)
			s.decide()
		}))
		want(b, "waiters", s.Stats().Waiters, waiters)
	}
}

func (*solo) Supports(uint32) error { return nil }
