package engine

import (
	"context"
	"errors"
	"log/slog"
	"net"
	"sync/atomic"
	"time"

	"rubicon/coord/internal/mesh"
	"rubicon/coord/internal/replica"
	"rubicon/membership"
	"rubicon/persist"
)

// peerRefresh is how often round trips are read anew. Suspicions arrive at once.
const peerRefresh = 500 * time.Millisecond

// driver feeds the core with time, calls and what the mesh brings, and carries out the core's effects.
type driver struct {
	*core
	snapshots *snapshots
	loop      *loop
	mesh      *mesh.Mesh
	gateway   Gateway
	disk      *diskWriter
	identity  *identityKeeper
	status    *status
	metrics   *metrics
	log       *slog.Logger

	peersChanged atomic.Bool
	peersReadAt  time.Duration
	warnings     warningLog
}

// turn takes all that has gathered, and never waits for the disk or a socket.
func (d *driver) turn() {
	if d.loop.ctx.Err() != nil {
		return
	}
	// Counting before the clock is read means that no task or call of this turn is younger than its time.
	tasks, calls := len(d.loop.inbox), len(d.loop.calls)
	now := d.readClock()
	if d.peersChanged.Swap(false) || now-d.peersReadAt >= peerRefresh {
		d.peersReadAt = now
		d.readPeers()
	}
	d.gateway.BeginTurn(now, d.replica.Delay())
	for range calls {
		(<-d.loop.calls)(d.service)
	}
	for range tasks {
		(<-d.loop.inbox)()
	}
	admitAt := d.gateway.Admit()
	effects := d.replica.Turn()
	if err := d.replica.Err(); err != nil {
		d.loop.Fail(err)
		return
	}
	d.gateway.SendAnswers()
	d.act(effects)
	d.publishProblem()
	d.loop.wakeBy(min(effects.WakeAt, admitAt), now)
}

func (d *driver) act(effects *replica.Effects) {
	for _, out := range effects.Frames {
		d.mesh.Send(out.To, out.Frame)
	}
	if effects.Write != nil {
		d.disk.writes <- diskWrite{effects.Write, d.replica.Roster()} // one is under way at a time, so there is room
	}
	if effects.Memory != nil {
		d.identity.remember(effects.Memory)
	}
	if job := effects.Digest; job != nil {
		d.loop.workers.Go(func() {
			job.Run()
			d.loop.post(func() { d.replica.Digested(job) })
		})
	}
	if from := effects.FetchFrom; from != "" {
		d.loop.workers.Go(func() { d.snapshots.catchUpFrom(from) })
	}
}

// publishProblem makes the node's health known off the loop, and logs when its service begins or ends.
func (d *driver) publishProblem() {
	problem, old := d.replica.Problem(), *d.loop.problem.Load()
	if errors.Is(problem, old) {
		return
	}
	d.loop.setProblem(problem)
	switch {
	case problem == nil:
		d.log.Info("ready", "node", d.status.config.Name, "voters", len(d.replica.Roster().Voters))
	case old == nil && !errors.Is(problem, replica.ErrStopping):
		d.log.Warn("not serving", "reason", problem)
	}
}

// readPeers hands the failure detector's opinion to the replica, and notes where peers are for the next start.
func (d *driver) readPeers() {
	var peers []replica.Peer
	addresses := map[string]string{}
	for _, p := range d.mesh.Peers() {
		member := membership.Member{ID: p.ID, Name: p.Name, Address: p.Address}
		peers = append(peers, replica.Peer{Member: member, Suspected: p.Suspected, RoundTrip: p.RoundTrip})
		addresses[string(p.ID)] = p.Address
	}
	d.replica.SetPeers(peers)
	d.warnings.update(d.log, d.replica.Now(), d.status.warnings())
	d.identity.update(func(identity *persist.Identity) {
		if len(addresses) > 0 {
			identity.Addresses = addresses
		}
		if d.replica.Now() > d.grace {
			identity.Grace = 0
		}
	})
}

// drain gives the node's own commands a moment to finish, which spares its peers and its next start a recovery.
func (d *driver) drain() {
	ctx, cancel := context.WithTimeout(d.loop.ctx, drainTimeout)
	defer cancel()
	if d.loop.onLoop(ctx, d.replica.Stop) == nil {
		_ = d.loop.await(ctx, d.replica.Settled) // whatever is left is recovered as after a crash
	}
	if d.loop.onLoop(d.loop.ctx, func() { d.identity.remember(d.replica.Memory()) }) == nil {
		_ = d.identity.save() // nothing depends on the last second's memory
	}
}

// Frame, Stream, Changed and Rejected implement mesh.Handler.
func (d *driver) Frame(from membership.NodeID, encoded []byte) {
	frame, err := replica.DecodeFrame(encoded)
	if err != nil {
		d.metrics.badFrames.Inc()
		d.log.Debug("dropped a frame", "peer", from, "error", err)
		return
	}
	d.loop.postAndTurn(func() { d.replica.Receive(from, frame) })
}

func (d *driver) Stream(to membership.NodeID, conn net.Conn) { d.snapshots.send(to, conn) }

func (d *driver) Changed() {
	d.peersChanged.Store(true)
	d.loop.wake()
}

func (d *driver) Rejected(err error) { d.loop.Fail(err) }
