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

// Stream sends a snapshot to a peer that asks for one.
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
	// streamPatience is how long the receiver of a snapshot, which may be of any size, waits for more of it.
	streamPatience = 10 * time.Second
	// sendPatience is how long the sender waits for room for one piece. The system wakes a writer only once a third of
	// its buffer, which may have megabytes, has drained.
	sendPatience = 30 * time.Second
	streamPiece  = 64 << 10
)

// patientConn fails when a stream makes no progress, however slow it is otherwise.
type patientConn struct{ conn net.Conn }

func (c patientConn) Read(b []byte) (int, error) {
	if err := c.conn.SetReadDeadline(time.Now().Add(streamPatience)); err != nil {
		return 0, err
	}
	return c.conn.Read(b)
}

func (c patientConn) Write(b []byte) (written int, err error) {
	for piece := range slices.Chunk(b, streamPiece) {
		if err := c.conn.SetWriteDeadline(time.Now().Add(sendPatience)); err != nil {
			return written, err
		}
		n, err := c.conn.Write(piece)
		if written += n; err != nil {
			return written, err
		}
	}
	return written, nil
}
