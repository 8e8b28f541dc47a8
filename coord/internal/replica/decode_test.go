package replica_test

import (
	"bytes"
	"errors"
	"runtime"
	"slices"
	"strings"
	"testing"
	"time"

	"rubicon/caesar/wire"
	"rubicon/coord/api"
	"rubicon/coord/internal/replica"
	"rubicon/coord/internal/service"
)

func newService(host replica.Host) replica.App { return service.New(host, service.Config{}) }

// contested returns a cluster with holders, waiters and a barrier in its log, and commands still under way.
func contested(tb testing.TB) *cluster {
	var services []*service.Service
	c := newCluster(tb, 3, func(host replica.Host) replica.App {
		services = append(services, service.New(host, service.Config{Seed: [32]byte{byte(len(services))}}))
		return services[len(services)-1]
	})
	c.replicas[0].RequestBarrier()
	for _, span := range []time.Duration{150 * time.Millisecond, 2 * time.Millisecond} {
		for _, s := range services {
			req := api.AcquireRequest{Names: []string{"a", "b"}, TTL: new(api.Duration(time.Minute)), Wait: api.Forever, Owner: "test"}
			s.Acquire(service.Caller{}, req, nil, func(api.Grant, *api.Error) {})
		}
		c.run(span)
	}
	return c
}

// checkAllocation fails if decoding takes memory out of proportion to the input.
func checkAllocation(t *testing.T, input []byte, decode func()) {
	const perByte, fixed = 256, 1 << 20
	var before, after runtime.MemStats
	runtime.ReadMemStats(&before)
	decode()
	runtime.ReadMemStats(&after)
	if used := after.TotalAlloc - before.TotalAlloc; used > uint64(fixed+perByte*len(input)) {
		t.Errorf("%d bytes of input took %d bytes of memory", len(input), used)
	}
}

func FuzzFrame(f *testing.F) {
	frames := contested(f).frames
	slices.SortFunc(frames, func(a, b []byte) int { return len(a) - len(b) })
	for _, frame := range slices.CompactFunc(frames, func(a, b []byte) bool { return len(a) == len(b) }) {
		f.Add(frame)
	}
	f.Fuzz(func(t *testing.T, input []byte) {
		checkAllocation(t, input, func() {
			if _, err := replica.DecodeFrame(input); err != nil && !errors.Is(err, wire.ErrMalformed) {
				t.Errorf("the error does not say that the frame is malformed: %v", err)
			}
		})
	})
}

// What decodes must also be fit to install, and to encode again.
func FuzzSnapshot(f *testing.F) {
	f.Add(snapshotOf(f, newCluster(f, 1, newService).replicas[0]))
	f.Add(snapshotOf(f, contested(f).replicas[0]))
	f.Fuzz(func(t *testing.T, input []byte) {
		r := newReplica("new", newService)
		var loaded *replica.Loaded
		var err error
		if checkAllocation(t, input, func() { loaded, err = r.Load(bytes.NewReader(input)) }); err != nil {
			return
		}
		checkInstall(t, r, loaded)
	})
}

func checkInstall(t *testing.T, r *replica.Replica, loaded *replica.Loaded) {
	r.Join(loaded)
	r.Turn()
	if _, err := r.Load(bytes.NewReader(snapshotOf(t, r))); err != nil {
		t.Errorf("the node cannot read its own checkpoint: %v", err)
	}
}

func TestSnapshotWithAnyByteAlteredIsRefusedOrInstalls(t *testing.T) {
	whole := snapshotOf(t, contested(t).replicas[0])
	for at := range whole {
		for _, flip := range []byte{0x01, 0x84} {
			altered := bytes.Clone(whole)
			altered[at] ^= flip
			r := newReplica("new", newService)
			if loaded, err := r.Load(bytes.NewReader(altered)); err == nil {
				checkInstall(t, r, loaded)
			}
		}
	}
}

func TestSnapshotOfAnotherLengthOrFormatIsRefused(t *testing.T) {
	r := contested(t).replicas[0]
	whole := snapshotOf(t, r)
	for length := range len(whole) + 2 {
		_, err := r.Load(bytes.NewReader(append(whole, 0)[:length]))
		if length == len(whole) && err != nil || length != len(whole) && !errors.Is(err, wire.ErrMalformed) {
			t.Fatalf("%d of %d bytes: %v", length, len(whole), err)
		}
	}
	const formatAt = 4 // behind the length of the first block
	whole[formatAt] = 100
	if _, err := r.Load(bytes.NewReader(whole)); err == nil || !strings.Contains(err.Error(), "use a newer release") {
		t.Errorf("a later format: %v", err)
	}
}
