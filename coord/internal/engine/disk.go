package engine

import (
	"strings"
	"time"

	"rubicon/coord/internal/mesh"
	"rubicon/coord/internal/replica"
	"rubicon/membership"
	"rubicon/persist"
)

// diskWrite is a write, and the roster that is on disk once it is done.
type diskWrite struct {
	*replica.Write
	roster membership.Roster
}

// diskWriter is the one writer of the journal. A failure ends the engine before anything is acknowledged.
type diskWriter struct {
	replica  *replica.Replica
	loop     *loop
	mesh     *mesh.Mesh
	config   *Config
	store    *persist.Store
	identity *identityKeeper
	metrics  *metrics
	writes   chan diskWrite
}

func (w *diskWriter) run() error {
	idle := make(chan struct{}, 1) // holds a value while no checkpoint is being written
	idle <- struct{}{}
	var announced uint64
	for {
		var write diskWrite
		select {
		case <-w.loop.ctx.Done():
			return nil
		case write = <-w.writes:
		}
		if write.Batch != nil {
			began := time.Now()
			if err := w.store.Append(write.Position, write.Batch); err != nil {
				return err
			}
			w.metrics.syncTime.Observe(time.Since(began).Seconds())
		}
		if write.Checkpoint != nil {
			<-idle
			checkpoint := func() error {
				defer func() { idle <- struct{}{} }()
				return w.checkpoint(write.Write)
			}
			if write.Batch != nil {
				w.loop.spawn(checkpoint)
			} else if err := checkpoint(); err != nil {
				return err
			}
		}
		if write.roster.Epoch != announced {
			w.announce(write.roster, announced != 0)
			announced = write.roster.Epoch
		}
		w.loop.postAndTurn(w.replica.Written)
	}
}

func (w *diskWriter) checkpoint(write *replica.Write) error {
	size, err := w.store.Checkpoint(write.Position+1, write.Checkpoint.Encode)
	if err == nil {
		w.metrics.checkpoints.Inc()
		w.loop.post(func() { w.replica.Checkpointed(size) })
	}
	return err
}

// announce acts on a roster that has reached the disk.
func (w *diskWriter) announce(roster membership.Roster, changed bool) {
	w.mesh.SetRoster(roster)
	w.identity.update(func(identity *persist.Identity) { identity.Cluster = string(roster.Cluster) })
	votes := roster.Position(w.config.Self) >= 0
	if !changed && votes {
		return
	}
	names := make([]string, len(roster.Voters))
	for i, voter := range roster.Voters {
		names[i] = voter.Name
	}
	message := "the voters have changed"
	switch {
	case changed:
	case roster.Named(w.config.Name) >= 0:
		message = "following the cluster without a vote, until the voters give this node its seat back"
	default:
		message = "following the cluster without a vote; `rubicon member add` gives this node one"
	}
	w.config.Logger.Info(message, "epoch", roster.Epoch, "voters", strings.Join(names, ","), "this_node_votes", votes)
}
