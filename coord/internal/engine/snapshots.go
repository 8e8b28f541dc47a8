package engine

import (
	"context"
	"fmt"
	"io"
	"log/slog"
	"net"
	"slices"
	"time"

	"github.com/prometheus/client_golang/prometheus"
	"golang.org/x/time/rate"

	"rubicon/coord/api"
	"rubicon/coord/internal/mesh"
	"rubicon/coord/internal/replica"
	"rubicon/membership"
	"rubicon/persist"
)

const (
	// maxStreams bounds the frozen states that peers keep alive.
	maxStreams = 2
	// receiveTimeout is how long the receiver of a snapshot, which may be of any size, waits for more of it.
	receiveTimeout = 10 * time.Second
	// sendTimeout is how long the sender waits for room for one piece. The system wakes a writer only once a third of
	// its buffer, which may have megabytes, has drained.
	sendTimeout = 30 * time.Second
	streamPiece = 64 << 10
	// barrierTimeout bounds the wait for the barrier that makes a live backup current.
	barrierTimeout = 10 * time.Second
)

// snapshots moves whole states: to a backup, to a peer, and from one.
type snapshots struct {
	replica  *replica.Replica
	loop     *loop
	mesh     *mesh.Mesh
	log      *slog.Logger
	received prometheus.Counter
	streams  chan struct{} // a slot per snapshot that is being sent
	// warnings are rare, since a peer that gets no snapshot asks again at once.
	warnings rate.Sometimes
}

// Backup writes a backup that holds all that the cluster had answered when it was called.
func (s *snapshots) Backup(ctx context.Context, w io.Writer) error {
	waiting, cancel := context.WithTimeout(ctx, barrierTimeout)
	defer cancel()
	var passed func() bool
	err := s.loop.Ready()
	if err == nil {
		err = s.loop.onLoop(waiting, func() { passed = s.replica.RequestBarrier() })
	}
	if err == nil {
		err = s.loop.await(waiting, passed)
	}
	if err != nil {
		return api.Errorf(api.CodeUnavailable, "no backup: %v; if no majority is left, stop a node and "+
			"back up its directory with --data", err)
	}
	return s.write(ctx, w)
}

func (s *snapshots) write(ctx context.Context, w io.Writer) error {
	var snapshot *replica.Snapshot
	var refusal error
	if err := s.loop.onLoop(ctx, func() { snapshot, refusal = s.replica.Export() }); err != nil {
		return err
	}
	if refusal != nil {
		return unavailable(refusal)
	}
	return writeArchive(w, snapshot)
}

func writeArchive(w io.Writer, snapshot *replica.Snapshot) error {
	archive := persist.NewArchiveWriter(w)
	if err := snapshot.Encode(archive); err != nil {
		return err
	}
	return archive.Close()
}

// send gives a snapshot to a peer that asks for one.
func (s *snapshots) send(to membership.NodeID, conn net.Conn) {
	defer conn.Close()
	select {
	case s.streams <- struct{}{}:
		defer func() { <-s.streams }()
	default:
		return // the peer asks again
	}
	if err := s.write(s.loop.ctx, progressConn{conn}); err != nil && s.loop.ctx.Err() == nil {
		s.warnings.Do(func() { s.log.Warn("could not send a snapshot", "peer", to, "error", err) })
	}
}

// catchUpFrom replaces the state by a peer's, for a node that the peer's log no longer reaches back to.
func (s *snapshots) catchUpFrom(peer membership.NodeID) {
	snapshot, err := s.fetch(peer)
	if err != nil {
		s.log.Debug("could not get a snapshot", "peer", peer, "error", err)
		s.loop.post(s.replica.FetchFailed)
		return
	}
	s.log.Info("catching up from a snapshot", "peer", peer)
	s.received.Inc()
	s.loop.post(func() { s.replica.Install(snapshot) })
}

func (s *snapshots) fetch(from membership.NodeID) (*replica.Loaded, error) {
	ctx, cancel := context.WithTimeout(s.loop.ctx, receiveTimeout)
	defer cancel()
	conn, err := s.mesh.Dial(ctx, from)
	if err != nil {
		return nil, err
	}
	defer conn.Close()
	snapshot, err := s.replica.Load(persist.NewArchiveReader(progressConn{conn}))
	if err != nil {
		return nil, fmt.Errorf("reading a snapshot: %w", err)
	}
	return snapshot, nil
}

// progressConn fails when a stream makes no progress, however slow it is otherwise.
type progressConn struct{ conn net.Conn }

func (c progressConn) Read(b []byte) (int, error) {
	if err := c.conn.SetReadDeadline(time.Now().Add(receiveTimeout)); err != nil {
		return 0, err
	}
	return c.conn.Read(b)
}

func (c progressConn) Write(b []byte) (written int, err error) {
	for piece := range slices.Chunk(b, streamPiece) {
		if err := c.conn.SetWriteDeadline(time.Now().Add(sendTimeout)); err != nil {
			return written, err
		}
		n, err := c.conn.Write(piece)
		if written += n; err != nil {
			return written, err
		}
	}
	return written, nil
}
