package engine

import (
	"crypto/rand"
	"errors"
	"fmt"
	"io"
	"time"

	"rubicon/coord/internal/machine"
	"rubicon/coord/internal/replica"
	"rubicon/coord/internal/service"
	"rubicon/membership"
	"rubicon/persist"
)

// core is the deterministic part of a node with a real clock. Once the loop runs, only the loop touches it.
type core struct {
	self     membership.NodeID
	replica  *replica.Replica
	service  *service.Service
	started  time.Time
	grace    time.Duration
	restored bool // it has a state from its own disk
}

func newCore(identity persist.Identity, foundsAlone bool, keyQuota int64) *core {
	c := &core{self: membership.NodeID(identity.Node), started: time.Now(), grace: identity.Grace}
	config := service.Config{Grace: identity.Grace, KeyQuota: keyQuota}
	rand.Read(config.Seed[:])
	settings := replica.DefaultConfig(c.self, identity.Name, machine.Rules)
	settings.FoundsAlone = foundsAlone
	c.replica = replica.New(settings, func(host replica.Host) replica.App {
		c.service = service.New(host, config)
		return c.service
	})
	c.readClock()
	return c
}

func (c *core) readClock() time.Duration {
	wall := time.Now()
	now := wall.Sub(c.started)
	c.replica.SetTime(now, wall)
	return now
}

// restore rebuilds the state from the checkpoint and the journal, if the store has any.
func (c *core) restore(store *persist.Store) error {
	next, err := store.Load(func(checkpoint io.Reader) error {
		loaded, err := c.replica.Load(checkpoint)
		if err != nil {
			return err
		}
		c.restored = true
		return c.replica.Restore(loaded)
	}, func(batch []byte) error {
		if !c.restored {
			return errNoCheckpoint
		}
		return c.replica.Replay(batch)
	})
	switch {
	case err != nil:
		return err
	case c.restored:
		c.readClock()
		if err := c.replica.Recall([]byte(store.Identity().Memory)); err != nil {
			return fmt.Errorf("reading what this node has seen of its peers: %w", err)
		}
		c.replica.Resume(next)
	case store.Identity().Cluster != "":
		return errNoCheckpoint
	}
	return nil
}

var errNoCheckpoint = errors.New("the data directory belongs to a cluster but holds no state, as after a restore " +
	"that was cut short; restore again into an empty directory")
