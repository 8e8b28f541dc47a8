package coord

import (
	"context"
	"fmt"
	"net"
	"slices"
	"time"

	"rubicon/coord/internal/replica"
	"rubicon/membership"
	"rubicon/persist"
)

// peerHandler takes what the mesh brings.
type peerHandler struct{ *engine }

func (h peerHandler) Frame(from membership.NodeID, encoded []byte) {
	frame, err := replica.DecodeFrame(encoded)
	if err != nil {
		h.metrics.badFrames.Inc()
		h.config.Logger.Debug("dropped a frame", "peer", from, "error", err)
		return
	}
	h.post(event{from: from, frame: frame})
}

func (h peerHandler) Changed() {
	h.peersChanged.Store(true)
	select {
	case h.inbox <- event{}:
	default: // a full inbox wakes the loop as well
	}
}

func (h peerHandler) Rejected(err error) { h.fail(err) }

func (h peerHandler) Stream(to membership.NodeID, conn net.Conn) {
	defer conn.Close()
	select {
	case h.streams <- struct{}{}:
		defer func() { <-h.streams }()
	default:
		return // the peer asks again
	}
	if err := h.writeSnapshot(h.ctx, patientConn{conn}); err != nil && h.ctx.Err() == nil {
		h.streamWarnings.Do(func() { h.config.Logger.Warn("could not send a snapshot", "peer", to, "error", err) })
	}
}

// readPeers hands the failure detector's opinion to the replica, and notes where peers are for the next start.
func (e *engine) readPeers() {
	var peers []replica.Peer
	addresses := map[string]string{}
	for _, p := range e.mesh.Peers() {
		member := membership.Member{ID: p.ID, Name: p.Name, Address: p.Address}
		peers = append(peers, replica.Peer{Member: member, Suspected: p.Suspected, RoundTrip: p.RoundTrip})
		addresses[string(p.ID)] = p.Address
	}
	e.replica.SetPeers(peers)
	e.keeper.update(func(identity *persist.Identity) {
		if len(addresses) > 0 {
			identity.Addresses = addresses
		}
		if e.replica.Now() > e.grace {
			identity.Grace = 0
		}
	})
}

// enterCluster gives a new node its first state, by founding or from a peer, before the loop starts.
func (e *engine) enterCluster() error {
	c := e.config
	if e.restored {
		e.mesh.SetRoster(e.replica.Roster())
		e.mesh.Seed(slices.Concat(c.Peers, c.Join))
		return nil
	}
	enter, addresses, problem := e.mesh.Found, c.Peers, errFounding
	if len(c.Join) > 0 {
		enter, addresses, problem = e.mesh.Join, c.Join, errJoining
	}
	e.setProblem(problem)
	roster, err := enter(e.ctx, addresses)
	if err != nil {
		return err
	}
	if roster.Epoch == 1 && roster.Position(e.self) >= 0 {
		e.readClock()
		return e.replica.Found(roster)
	}
	e.setProblem(errJoining)
	e.mesh.SetRoster(roster)
	snapshot, err := e.firstSnapshot(roster)
	if err != nil {
		return err
	}
	e.readClock()
	e.replica.Join(snapshot)
	return nil
}

// firstSnapshot asks the voters in turn until one gives a snapshot.
func (e *engine) firstSnapshot(roster membership.Roster) (*replica.Loaded, error) {
	const pause, quietAttempts = 200 * time.Millisecond, 25
	for attempt := 1; ; attempt++ {
		voter := roster.Voters[attempt%len(roster.Voters)]
		snapshot, err := e.fetchSnapshot(voter.ID)
		if err == nil {
			return snapshot, nil
		}
		if attempt%quietAttempts == 0 {
			e.config.Logger.Warn("still waiting for a snapshot", "peer", voter.Name, "error", err)
		}
		select {
		case <-time.After(pause):
		case <-e.ctx.Done():
			return nil, e.ctx.Err()
		}
	}
}

// catchUpFrom replaces the state by a peer's, for a node that the peer's log no longer reaches back to.
func (e *engine) catchUpFrom(peer membership.NodeID) {
	snapshot, err := e.fetchSnapshot(peer)
	if err != nil {
		e.config.Logger.Debug("could not get a snapshot", "peer", peer, "error", err)
		e.post(event{task: e.replica.FetchFailed})
		return
	}
	e.config.Logger.Info("catching up from a snapshot", "peer", peer)
	e.metrics.snapshots.Inc()
	e.post(event{task: func() { e.replica.Install(snapshot) }})
}

func (e *engine) fetchSnapshot(from membership.NodeID) (*replica.Loaded, error) {
	ctx, cancel := context.WithTimeout(e.ctx, streamPatience)
	defer cancel()
	conn, err := e.mesh.Dial(ctx, from)
	if err != nil {
		return nil, err
	}
	defer conn.Close()
	snapshot, err := e.replica.Load(persist.NewArchiveReader(patientConn{conn}))
	if err != nil {
		return nil, fmt.Errorf("reading a snapshot: %w", err)
	}
	return snapshot, nil
}

const (
	// maxStreams bounds the frozen states that peers keep alive.
	maxStreams = 2
	// streamPatience is how long a snapshot, which may be of any size, can make no progress.
	streamPatience = 5 * time.Second
)

// patientConn fails when one read or write takes longer than streamPatience.
type patientConn struct{ conn net.Conn }

func (c patientConn) Read(b []byte) (int, error) {
	if err := c.conn.SetReadDeadline(time.Now().Add(streamPatience)); err != nil {
		return 0, err
	}
	return c.conn.Read(b)
}

func (c patientConn) Write(b []byte) (int, error) {
	if err := c.conn.SetWriteDeadline(time.Now().Add(streamPatience)); err != nil {
		return 0, err
	}
	return c.conn.Write(b)
}
