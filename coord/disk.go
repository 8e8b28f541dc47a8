package coord

import (
	"strings"
	"time"

	"rubicon/coord/internal/replica"
	"rubicon/membership"
	"rubicon/persist"
)

// diskWrite is a write, and the roster that is on disk once it is done.
type diskWrite struct {
	*replica.Write
	roster membership.Roster
}

// writeToDisk is the one writer of the journal. A failure ends the engine before anything is acknowledged.
func (e *engine) writeToDisk() error {
	written := event{task: e.replica.Written}
	idle := make(chan struct{}, 1) // holds a value while no checkpoint is being written
	idle <- struct{}{}
	var announced uint64
	for {
		var write diskWrite
		select {
		case <-e.ctx.Done():
			return nil
		case write = <-e.writes:
		}
		if write.Batch != nil {
			began := time.Now()
			if err := e.store.Append(write.Position, write.Batch); err != nil {
				return err
			}
			e.metrics.syncTime.Observe(time.Since(began).Seconds())
		}
		if write.Checkpoint != nil {
			<-idle
			checkpoint := func() error {
				defer func() { idle <- struct{}{} }()
				return e.checkpoint(write.Write)
			}
			if write.Batch != nil {
				e.spawn(checkpoint)
			} else if err := checkpoint(); err != nil {
				return err
			}
		}
		if write.roster.Epoch != announced {
			e.announce(write.roster, announced != 0)
			announced = write.roster.Epoch
		}
		e.postAndTurn(written)
	}
}

func (e *engine) checkpoint(write *replica.Write) error {
	size, err := e.store.Checkpoint(write.Position+1, write.Checkpoint.Encode)
	if err == nil {
		e.post(event{task: func() { e.replica.Checkpointed(size) }})
	}
	return err
}

// announce acts on a roster that has reached the disk.
func (e *engine) announce(roster membership.Roster, changed bool) {
	e.mesh.SetRoster(roster)
	e.keeper.update(func(identity *persist.Identity) { identity.Cluster = string(roster.Cluster) })
	votes := roster.Position(e.self) >= 0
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
	case roster.Named(e.config.Name) >= 0:
		message = "following the cluster without a vote, until the voters give this node its seat back"
	default:
		message = "following the cluster without a vote; `rubicon member add` gives this node one"
	}
	e.config.Logger.Info(message, "epoch", roster.Epoch, "voters", strings.Join(names, ","), "this_node_votes", votes)
}
