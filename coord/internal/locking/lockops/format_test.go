package lockops

import (
	"bytes"
	"errors"
	"flag"
	"fmt"
	"io"
	"os"
	"runtime"
	"strings"
	"testing"
	"time"

	"rubicon/caesar/wire"
	"rubicon/coord/internal/leasing/leaseops"
	"rubicon/coord/internal/machine"
	"rubicon/leases"
	"rubicon/locks"
)

var update = flag.Bool("update", false, "rewrite the golden file: only for a new format or new rules")

// script has every kind of operation, and leaves every kind of record.
func script() []step {
	shared, own := leases.NewID(leases.Key{1}, 100), leases.NewID(leases.Key{2}, 0)
	acquire := func(id byte, lease leases.ID, c locks.Claim, names ...string) machine.Op {
		c.ID, c.Lease, c.OwnLease, c.Tenant = locks.ClaimID{id}, locks.LeaseID(lease), lease.Born() == 0, "t"
		op := &Acquire{Names: names, Claim: c}
		if c.OwnLease {
			op.TTL = 10 * time.Second
		}
		op.Seal()
		return op
	}
	hold, doomed := Hold{"a", 101, "t"}, leases.NewID(leases.Key{3}, 106)
	at := func(timestamp uint64, op machine.Op) step {
		return step{op: op, stamp: machine.Stamp{Timestamp: timestamp, Wall: 1_800_000_000e9 + int64(timestamp), Rules: 1}}
	}
	pause := at(112, Read("a", false))
	pause.pause = 10 * time.Second
	return []step{
		at(100, &leaseops.Grant{Key: shared.Key(), Tenant: "t", TTL: time.Minute}),
		at(101, acquire(1, own, locks.Claim{Copies: locks.FirstCopy, Owner: "me", Value: "é"}, "a", "b")),
		at(102, acquire(2, shared, locks.Claim{Copies: locks.ManyCopies, Shared: true, Limit: 2, Wait: time.Hour}, "b", "a")),
		at(103, &Update{Hold: hold, Value: "new", Once: locks.ClaimID{7}}),
		at(103, &RenewHold{Hold: hold, Lease: own.Key()}),
		at(103, &leaseops.Renew{Lease: shared, Tenant: "t"}),
		at(104, &Release{Hold: Hold{"b", 101, "t"}, SentOnce: true, Writes: WriteSet{Lease: own.Key()}}),
		at(105, acquire(3, shared, locks.Claim{}, "c")),
		at(105, &Force{Name: "c", Tokens: []uint64{105}, Once: locks.ClaimID{8}, Writes: WriteSet{All: true}}),
		at(106, acquire(4, leases.NewID(doomed.Key(), 0), locks.Claim{Copies: locks.FirstCopy}, "d", "e")),
		at(107, &leaseops.Expire{Attachments: Claims(doomed, []leaseops.Attachment{{Name: "d", ID: locks.ClaimID{4}}}), Renewals: 1}),
		at(108, &Evict{Attachments: Claims(doomed, []leaseops.Attachment{{Name: "e", ID: locks.ClaimID{4}}}), Reason: locks.ByExpiry}),
		at(109, &leaseops.Revoke{Attachments: leaseops.Attachments{Lease: doomed}, Tenant: "t", Admin: true}),
		at(110, &Cancel{Names: []string{"f"}, ID: locks.ClaimID{5}, Reason: locks.ByRelease, Forestall: true}),
		at(111, &Sweep{[]Garbage{{"d", locks.ClaimID{4}, 107}}}),
		at(111, &Resume{}),
		pause,
	}
}

func scriptSnapshot() []byte {
	m := newState(realLimits)
	for _, s := range script() {
		s.run(m)
	}
	return bytesOf(m.machine.Freeze())
}

func kindIsFree(m *State, kind machine.Kind) (free bool) {
	defer func() { free = recover() == nil }()
	machine.Handle[Resume](m.machine, m, kind)
	return
}

// Journals, checkpoints and backups hold these bytes, and nodes of two releases exchange them.
func TestBytesOfFormat1AndRules1(t *testing.T) {
	const golden = "testdata/format1.txt"
	var got bytes.Buffer
	m, kinds := newState(realLimits), map[string]bool{}
	for _, s := range script() {
		footprint, payload := machine.Prepare(s.op, s.pause)
		outcome := s.run(m)
		_, kind, _ := strings.Cut(fmt.Sprintf("%T", s.op), ".")
		kinds[kind] = true
		fmt.Fprintf(&got, "%s %x\n  outcome %d\n", kind, payload, outcome)
		for _, touch := range footprint {
			fmt.Fprintf(&got, "  touches %q prefix=%v exclusive=%v\n", touch.Key, touch.Prefix, touch.Exclusive)
		}
	}
	fmt.Fprintf(&got, "snapshot %x\n", bytesOf(m.machine.Freeze()))
	if !kindIsFree(m, machine.Kind(len(kinds)+1)) {
		t.Errorf("there are more kinds of operations than the script's %d", len(kinds))
	}
	if *update {
		if err := os.WriteFile(golden, got.Bytes(), 0o644); err != nil {
			t.Fatal(err)
		}
	}
	if want, err := os.ReadFile(golden); err != nil || !bytes.Equal(got.Bytes(), want) {
		t.Errorf("this release differs from %s (%v):\n%s", golden, err, &got)
	}
}

func TestLoadReadsExactlyOneSnapshotOfManyBlocks(t *testing.T) {
	m := newState(realLimits)
	for i := range 100 {
		op := &Acquire{Names: []string{"hot"}, Claim: locks.Claim{
			ID: locks.ClaimID{1, byte(i)}, Lease: locks.LeaseID{1, byte(i)}, OwnLease: true, Wait: 1, Value: strings.Repeat("v", 4096),
		}}
		step{op: op, stamp: machine.Stamp{Timestamp: 1}}.run(m)
	}
	snapshot := bytesOf(m.machine.Freeze())
	in := io.MultiReader(bytes.NewReader(snapshot), strings.NewReader("next"))
	loaded, err := load(realLimits, in)
	if err != nil || loaded.Waiters() != 99 || !bytes.Equal(bytesOf(loaded.machine.Freeze()), snapshot) {
		t.Fatalf("the state did not come back: %v", err)
	}
	if rest, _ := io.ReadAll(in); string(rest) != "next" {
		t.Errorf("%q is left to read", rest)
	}
	closed, broken := io.Pipe()
	closed.Close()
	if _, err := m.machine.Freeze().WriteTo(broken); !errors.Is(err, io.ErrClosedPipe) {
		t.Errorf("writing to a closed pipe gives %v", err)
	}
}

func TestSnapshotThatIsCutShortOrNewerIsRefused(t *testing.T) {
	snapshot := scriptSnapshot()
	for n := range snapshot {
		if _, err := load(realLimits, bytes.NewReader(snapshot[:n])); err == nil {
			t.Errorf("%d of %d bytes were taken for a snapshot", n, len(snapshot))
		}
	}
	snapshot[4]++ // the format, behind the length of the block
	if _, err := load(realLimits, bytes.NewReader(snapshot)); !errors.Is(err, wire.ErrMalformed) || !strings.Contains(err.Error(), "format 2") {
		t.Errorf("a newer format gives %v", err)
	}
}

// inProportion fails if work allocates much more than the size of its input.
func inProportion(t *testing.T, input []byte, work func()) {
	var before, after runtime.MemStats
	runtime.ReadMemStats(&before)
	work()
	runtime.ReadMemStats(&after)
	if took := after.TotalAlloc - before.TotalAlloc; took > 256<<10+200*uint64(len(input)) {
		t.Fatalf("%d bytes of input took %d of memory", len(input), took)
	}
}

func FuzzApply(f *testing.F) {
	for _, s := range script() {
		_, payload := machine.Prepare(s.op, s.pause)
		f.Add(payload)
		f.Add(payload[:len(payload)-1])
	}
	f.Add(wire.AppendUint([]byte{0, byte(kindSweep)}, 1<<24))
	start := scriptSnapshot()
	f.Fuzz(func(t *testing.T, payload []byte) {
		m, err := load(realLimits, bytes.NewReader(start))
		if err != nil {
			t.Fatal(err)
		}
		var outcome machine.Outcome
		inProportion(t, payload, func() { outcome = m.machine.Apply(machine.Stamp{Timestamp: 200}, payload) })
		after := bytesOf(m.machine.Freeze())
		if outcome == machine.Malformed && !bytes.Equal(after, start) {
			t.Fatal("a malformed operation changed the state")
		}
		if _, err := load(realLimits, bytes.NewReader(after)); err != nil {
			t.Fatalf("the operation left a state that cannot be loaded: %v", err)
		}
	})
}

func FuzzLoad(f *testing.F) {
	f.Add(scriptSnapshot())
	f.Add(bytesOf(newState(realLimits).machine.Freeze()))
	f.Add([]byte{0x7f, 0xff, 0xff, 0xff, 1, 0})
	f.Fuzz(func(t *testing.T, snapshot []byte) {
		var m *State
		inProportion(t, snapshot, func() { m, _ = load(realLimits, bytes.NewReader(snapshot)) })
		if m == nil {
			return
		}
		canonical := bytesOf(m.machine.Freeze())
		if again, err := load(realLimits, bytes.NewReader(canonical)); err != nil || !bytes.Equal(bytesOf(again.machine.Freeze()), canonical) {
			t.Fatalf("what was loaded does not survive another round: %v", err)
		}
		for _, s := range script() {
			s.run(m)
		}
	})
}
