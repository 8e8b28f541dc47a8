package replica_test

import (
	"bytes"
	"errors"
	"fmt"
	"io"
	"slices"
	"testing"
	"time"

	"rubicon/caesar"
	"rubicon/coord/internal/replica"
	"rubicon/membership"
)

// recorder is an app without a state, which notes what it is told.
type recorder struct {
	commands   []int // how many operations each had
	timestamps []caesar.Timestamp
	outcomes   map[replica.Ticket]error
}

func (a *recorder) Apply(cmd replica.Applied) caesar.Timestamp {
	a.commands, a.timestamps = append(a.commands, len(cmd.Ops)), append(a.timestamps, cmd.Timestamp)
	for _, op := range cmd.Ops {
		a.outcomes[op.Ticket] = nil
	}
	return 0
}

func (a *recorder) Abandon(ticket replica.Ticket, cause error) { a.outcomes[ticket] = cause }
func (a *recorder) Readable(ticket replica.Ticket)             { a.outcomes[ticket] = nil }
func (*recorder) BeginEpoch(uint64)                            {}
func (*recorder) Freeze() io.WriterTo                          { return new(bytes.Buffer) }
func (*recorder) Hear(membership.NodeID, []byte)               {}
func (*recorder) Tick() time.Duration                          { return time.Hour }

func (*recorder) Load(io.Reader) (func(replica.Progress), error) {
	return func(replica.Progress) {}, nil
}

// recorded founds a cluster, and returns its first node and that node's app.
func recorded(t *testing.T, size int) (*cluster, *replica.Replica, *recorder) {
	var apps []*recorder
	c := newCluster(t, size, func(replica.Host) replica.App {
		apps = append(apps, &recorder{outcomes: map[replica.Ticket]error{}})
		return apps[len(apps)-1]
	})
	return c, c.replicas[0], apps[0]
}

func write(key string) replica.Op {
	return replica.Op{Footprint: caesar.Footprint{{Key: key, Exclusive: true}}, Payload: []byte(key)}
}

func propose(t *testing.T, r *replica.Replica, op replica.Op) replica.Ticket {
	t.Helper()
	ticket, err := r.Propose(op)
	if err != nil {
		t.Fatal(err)
	}
	return ticket
}

func TestAFailedReplicaAnswersNoRead(t *testing.T) {
	c, r, app := recorded(t, 1)
	ticket := propose(t, r, replica.Op{Footprint: caesar.Footprint{{Key: "a"}}, ReadOnly: true})
	r.Turn()
	frame, err := replica.DecodeFrame([]byte{0, 0, 127}) // a peer has seen this node at position 127
	if err != nil {
		t.Fatal(err)
	}
	r.Receive("other", frame)
	c.run(time.Millisecond)
	if cause, ended := app.outcomes[ticket]; !errors.Is(r.Err(), replica.ErrRolledBack) || ended && cause == nil {
		t.Errorf("the replica's error is %v, and the outcomes are %v", r.Err(), app.outcomes)
	}
}

func TestReadsGatherUntilTheLastRoundIsAnsweredButNotForEver(t *testing.T) {
	c, r, app := recorded(t, 3)
	asks := func() bool {
		propose(t, r, replica.Op{Footprint: caesar.Footprint{{Key: "a"}}, ReadOnly: true})
		before := len(c.frames)
		c.turn(r)
		return len(c.frames) > before
	}
	if first, second := asks(), asks(); !first || second {
		t.Fatalf("the first read asked the voters: %v; the second: %v", first, second)
	}
	c.run(4 * time.Millisecond) // two round trips
	if len(app.outcomes) != 2 || !asks() {
		t.Fatalf("after its answers, the node has the outcomes %v, or holds back a new read", app.outcomes)
	}
	c.pending = nil // that round is lost
	asks()
	c.run(10 * time.Millisecond)
	if len(app.outcomes) < 3 {
		t.Errorf("a read waits for a lost round: the outcomes are %v", app.outcomes)
	}
}

func TestADistantNodeForwardsOnlyWhileAnotherKeepsWriting(t *testing.T) {
	c, first, _ := recorded(t, 3)
	for _, r := range c.replicas {
		var peers []replica.Peer
		for _, other := range c.roster.Voters {
			if other.ID != r.View().Self {
				peers = append(peers, replica.Peer{Member: other, RoundTrip: 100 * time.Millisecond})
			}
		}
		r.SetPeers(peers)
	}
	c.run(time.Second)
	op, second := write("space"), c.replicas[1]
	op.OwnLane = true
	takeTurns := func(writers ...*replica.Replica) uint64 {
		for _, r := range writers {
			propose(t, r, op)
			c.run(10 * time.Millisecond)
		}
		return second.Forwarded()
	}
	if forwarded := takeTurns(second, first, second, second, second); forwarded > 0 {
		t.Errorf("one write of another node had %d forwarded", forwarded)
	}
	if takeTurns(first, second, first, second) == 0 {
		t.Error("a lasting conflict had nothing forwarded")
	}
}

func TestUncontendedOperationsShareACommand(t *testing.T) {
	c, r, app := recorded(t, 3)
	for i := range 50 {
		propose(t, r, write(fmt.Sprint(i)))
	}
	c.run(50 * time.Millisecond)
	if !slices.Equal(app.commands, []int{50}) {
		t.Errorf("the commands have %v operations", app.commands)
	}
}

func TestOperationsOnAHotKeyRideTogether(t *testing.T) {
	c, r, app := recorded(t, 3)
	const ops = 60
	for range ops {
		propose(t, r, write("hot"))
		c.turn(r)
	}
	c.run(50 * time.Millisecond)
	if len(app.outcomes) != ops || len(app.commands) > 5 {
		t.Errorf("the commands have %v operations", app.commands)
	}
}

func TestOverloadRefusesAllButPriorityOperations(t *testing.T) {
	c, r, app := recorded(t, 3)
	vital := write("renewal")
	vital.Priority = true
	for _, op := range []replica.Op{write("plain"), vital} {
		for range maxOps {
			propose(t, r, op)
		}
		if _, err := r.Propose(op); !errors.Is(err, replica.ErrOverloaded) {
			t.Fatalf("one %s too many: %v", op.Payload, err)
		}
	}
	c.run(50 * time.Millisecond)
	if propose(t, r, write("plain")); len(app.outcomes) != 2*maxOps {
		t.Errorf("%d operations were applied", len(app.outcomes))
	}
}

func TestOnlyWhatWasNeverSentIsUnavailable(t *testing.T) {
	c, r, app := recorded(t, 3)
	sent := propose(t, r, write("sent"))
	c.turn(r)
	c.pending = nil
	r.SetPeers(nil)
	kept := propose(t, r, write("kept"))
	c.run(2 * time.Second)
	if !errors.Is(app.outcomes[sent], replica.ErrUnknown) || !errors.Is(app.outcomes[kept], replica.ErrUnavailable) {
		t.Errorf("the outcomes are %v", app.outcomes)
	}
	if _, err := r.Propose(write("late")); !errors.Is(err, replica.ErrUnavailable) {
		t.Errorf("a later operation: %v", err)
	}
}

// Tokens come from timestamps. Those given after the backup was taken are known to nobody, so the wall clock decides.
func TestRefoundedClusterStartsAboveTheOldOne(t *testing.T) {
	for name, skew := range map[string]time.Duration{"after the backup": time.Second, "in the backup": -time.Hour} {
		c, r, old := recorded(t, 1)
		propose(t, r, write("a"))
		c.run(20 * time.Millisecond)
		backup := snapshotOf(t, r)
		if skew > 0 {
			propose(t, r, write("a"))
			c.run(20 * time.Millisecond)
		}

		app := &recorder{outcomes: map[replica.Ticket]error{}}
		r = newReplica("n0", func(replica.Host) replica.App { return app })
		loaded, err := r.Load(bytes.NewReader(backup))
		if err != nil {
			t.Fatal(err)
		}
		r.SetTime(c.now, wall.Add(skew))
		r.Refound(c.roster, loaded)
		c.replicas[0], c.pending = r, nil
		c.run(250 * time.Millisecond)
		propose(t, r, write("a"))
		c.run(20 * time.Millisecond)
		if len(app.timestamps) != 1 || app.timestamps[0] <= slices.Max(old.timestamps) {
			t.Errorf("the timestamps %v are not above the one %s: %v", app.timestamps, name, old.timestamps)
		}
	}
}

func TestALingeringOperationRidesWithTheNextOrGoesAlone(t *testing.T) {
	c, r, app := recorded(t, 3)
	patient := write("hot")
	patient.Linger = true
	propose(t, r, patient)
	c.run(5 * time.Millisecond)
	propose(t, r, write("hot"))
	c.run(50 * time.Millisecond)
	propose(t, r, patient)
	c.run(50 * time.Millisecond)
	if !slices.Equal(app.commands, []int{2, 1}) {
		t.Errorf("the commands have %v operations", app.commands)
	}
}

func TestOperationsGatherBehindACrowdButNotForLong(t *testing.T) {
	for name, test := range map[string]struct {
		first, second int
		roundTrip     time.Duration
		waits         bool
	}{
		"behind a crowd":       {first: 4, second: 1, waits: true},
		"behind a few":         {first: 3, second: 1},
		"among distant voters": {first: 4, second: 1, roundTrip: 50 * time.Millisecond},
		"a full house":         {first: 4, second: 64},
	} {
		c, r, _ := recorded(t, 3)
		r.SetPeers([]replica.Peer{{Member: c.roster.Voters[1], RoundTrip: test.roundTrip}, {Member: c.roster.Voters[2], RoundTrip: test.roundTrip}})
		// Nothing that the node sends arrives, so its first command never lands.
		turn := func(at time.Duration, ops int) (sentLast bool, wakeAt time.Duration) {
			r.SetTime(at, wall.Add(at))
			for i := range ops {
				op := write(fmt.Sprint("op-", at, i))
				op.Priority = true
				propose(t, r, op)
			}
			effects := r.Turn()
			second := fmt.Append(nil, "op-", c.now+time.Millisecond, 0)
			sentLast = slices.ContainsFunc(effects.Frames, func(out replica.Outgoing) bool { return bytes.Contains(out.Frame, second) })
			if wakeAt = effects.WakeAt; effects.Write != nil {
				r.Written()
			}
			return sentLast, wakeAt
		}
		turn(c.now, test.first)
		sent, wakeAt := turn(c.now+time.Millisecond, test.second)
		if sent == test.waits {
			t.Errorf("%s: sent at once: %v", name, sent)
		}
		for !sent && wakeAt <= c.now+8*time.Millisecond {
			sent, wakeAt = turn(wakeAt, 0)
		}
		if !sent {
			t.Errorf("%s: still waiting until %v", name, wakeAt-c.now)
		}
	}
}

func TestGatheringEndsWhenTheCrowdLands(t *testing.T) {
	c, r, app := recorded(t, 3)
	for i := range 4 {
		propose(t, r, write(fmt.Sprint(i)))
	}
	began := c.now
	for len(app.commands) == 0 {
		c.run(time.Millisecond)
	}
	first := c.now - began
	propose(t, r, write("next"))
	if c.run(first); !slices.Equal(app.commands, []int{4, 1}) {
		t.Errorf("%v after the second, the commands have %v operations", first, app.commands)
	}
}

func renewal(lease string) replica.Op {
	return replica.Op{Footprint: caesar.Footprint{{Key: lease}}, Payload: []byte("renew " + lease), Priority: true}
}

// sends takes a turn in which nothing arrives and no write ends, and reports whether the operation is sent.
func sends(r *replica.Replica, op replica.Op) bool {
	return slices.ContainsFunc(r.Turn().Frames, func(out replica.Outgoing) bool { return bytes.Contains(out.Frame, op.Payload) })
}

func TestARenewalDoesNotWaitForTheDisk(t *testing.T) {
	_, r, _ := recorded(t, 3)
	if propose(t, r, write("first")); r.Turn().Write == nil {
		t.Fatal("no write is under way")
	}
	if propose(t, r, write("second")); sends(r, write("second")) {
		t.Error("a plain operation did not wait")
	}
	if propose(t, r, renewal("lease")); !sends(r, renewal("lease")) {
		t.Error("the renewal waits")
	}
}

func TestHotKeysLeaveIDsForARenewal(t *testing.T) {
	c, r, _ := recorded(t, 3)
	for i := range 2*maxOps - 1 {
		op := write(fmt.Sprint(i))
		op.Linger, op.Priority = true, true
		propose(t, r, op)
		c.now += 11 * time.Millisecond // the end of its patience
		r.SetTime(c.now, wall.Add(c.now))
		r.Turn()
	}
	if open, _ := r.Backlog(); open > 16 {
		t.Errorf("%d commands are under way", open)
	}
	if propose(t, r, renewal("lease")); !sends(r, renewal("lease")) {
		t.Error("the renewal waits")
	}
}

func TestManyHotKeysShareACommand(t *testing.T) {
	c, r, app := recorded(t, 3)
	for i := range maxOps {
		op := write(fmt.Sprint(i))
		op.Linger = true // which gives it a lane
		propose(t, r, op)
	}
	c.run(50 * time.Millisecond)
	if !slices.Equal(app.commands, []int{maxOps}) {
		t.Errorf("the commands have %v operations", app.commands)
	}
}

func TestAnExpiryWaitsForTheRenewalOfItsLease(t *testing.T) {
	c, r, app := recorded(t, 3)
	renewed := propose(t, r, renewal("lease"))
	expiry := replica.Op{Footprint: write("lease").Footprint, Payload: []byte("expire"), Priority: true}
	expired := propose(t, r, expiry)
	for range 50 {
		c.run(time.Millisecond)
		_, applied := app.outcomes[renewed]
		if !applied && slices.ContainsFunc(c.frames, func(frame []byte) bool { return bytes.Contains(frame, expiry.Payload) }) {
			t.Fatal("the expiry was sent before the renewal was applied")
		}
	}
	if err, ended := app.outcomes[expired]; !ended || err != nil {
		t.Errorf("the outcomes are %v", app.outcomes)
	}
}
