package replica_test

import (
	"bytes"
	"fmt"
	"testing"
	"time"

	"rubicon/coord/internal/replica"
	"rubicon/membership"
)

// Faults, member changes and catching up are tested in package sim. The cluster here has none: its frames and writes
// arrive a millisecond after they are made.
type cluster struct {
	tb       testing.TB
	now      time.Duration
	roster   membership.Roster
	replicas []*replica.Replica
	pending  []func()
	frames   [][]byte // all that were sent
}

var wall = time.Date(2030, 1, 1, 0, 0, 0, 0, time.UTC)

const maxOps = 64

func newReplica(id membership.NodeID, newApp func(replica.Host) replica.App) *replica.Replica {
	config := replica.DefaultConfig(id, string(id), 1)
	config.MaxOps = maxOps
	r := replica.New(config, newApp)
	r.SetTime(0, wall)
	return r
}

func newCluster(tb testing.TB, size int, newApp func(replica.Host) replica.App) *cluster {
	c := &cluster{tb: tb, roster: membership.Roster{Cluster: "test", Epoch: 1}}
	for i := range size {
		name := fmt.Sprint("n", i)
		c.roster.Voters = append(c.roster.Voters, membership.Member{ID: membership.NodeID(name), Name: name})
	}
	for _, voter := range c.roster.Voters {
		r := newReplica(voter.ID, newApp)
		if err := r.Found(c.roster); err != nil {
			tb.Fatal(err)
		}
		var peers []replica.Peer
		for _, other := range c.roster.Voters {
			if other != voter {
				peers = append(peers, replica.Peer{Member: other, RoundTrip: 2 * time.Millisecond})
			}
		}
		r.SetPeers(peers)
		c.replicas = append(c.replicas, r)
	}
	c.run(250 * time.Millisecond)
	return c
}

func (c *cluster) run(span time.Duration) {
	for end := c.now + span; c.now < end; {
		c.now += time.Millisecond
		for _, r := range c.replicas {
			r.SetTime(c.now, wall.Add(c.now))
		}
		arrived := c.pending
		c.pending = nil
		for _, arrive := range arrived {
			arrive()
		}
		for _, r := range c.replicas {
			c.turn(r)
		}
	}
}

func (c *cluster) turn(r *replica.Replica) {
	effects := r.Turn()
	if effects.Write != nil {
		c.pending = append(c.pending, r.Written)
	}
	for _, out := range effects.Frames {
		frame, err := replica.DecodeFrame(out.Frame)
		if err != nil {
			c.tb.Fatal(err)
		}
		c.frames = append(c.frames, bytes.Clone(out.Frame))
		to := c.replicas[c.roster.Position(out.To)]
		c.pending = append(c.pending, func() { to.Receive(r.View().Self, frame) })
	}
}

func snapshotOf(tb testing.TB, r *replica.Replica) []byte {
	var b bytes.Buffer
	if err := r.Snapshot().Encode(&b); err != nil {
		tb.Fatal(err)
	}
	return b.Bytes()
}
