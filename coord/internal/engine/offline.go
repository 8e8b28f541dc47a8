package engine

import (
	"errors"
	"fmt"
	"io"
	"time"

	"rubicon/coord/api"
	"rubicon/coord/internal/quarantine"
	"rubicon/coord/internal/service"
	"rubicon/membership"
	"rubicon/persist"
)

// BackupDir writes a backup of what a stopped node had applied. It changes nothing in the directory.
func BackupDir(dataDir string, w io.Writer) error {
	store, err := persist.Open(dataDir, persist.Options{ReadOnly: true})
	if err != nil {
		return err
	}
	defer store.Close()
	if err := quarantine.RefuseToBackUp(dataDir); err != nil {
		return err
	}
	c := newCore(store.Identity(), false, 0)
	if err := c.restore(store); err != nil {
		return err
	}
	if !c.restored {
		return fmt.Errorf("%s has never been part of a cluster, so there is nothing to back up", dataDir)
	}
	return writeArchive(w, c.replica.Snapshot())
}

// Restore makes the data directory of a new one-node cluster that has a backup's holds. The cluster grants nothing
// for the grace period, since it does not know of the holders that came after the backup.
func Restore(r io.Reader, dataDir string, grace time.Duration) (err error) {
	// The node has no name until it is first started.
	cluster := service.RestoredCluster(string(membership.NewNodeID()), time.Now())
	identity := persist.Identity{Node: string(membership.NewNodeID()), Cluster: string(cluster), Grace: grace}
	c := newCore(identity, false, 0)
	backup, err := c.replica.Load(persist.NewArchiveReader(r))
	if err != nil {
		return fmt.Errorf("reading the backup: %w", err)
	}
	c.readClock()
	roster := membership.Roster{Cluster: membership.ClusterID(identity.Cluster), Epoch: 1, Voters: []membership.Member{{ID: c.self}}}
	c.replica.Refound(roster, backup)
	if err := c.replica.Err(); err != nil {
		return err
	}
	store, err := persist.Open(dataDir, persist.Options{})
	if err != nil {
		return err
	}
	defer func() { err = errors.Join(err, store.Close()) }()
	if store.Identity().Node != "" {
		return fmt.Errorf("%s holds a node's data already; restore into a new directory", dataDir)
	}
	if err := store.SetIdentity(identity); err != nil {
		return err
	}
	_, err = store.Checkpoint(1, c.replica.Snapshot().Encode)
	return err
}

// Inspect reads a backup as a restore would, and describes the cluster that it was taken from.
func Inspect(r io.Reader) (api.Backup, error) {
	c := newCore(persist.Identity{}, false, 0)
	backup, err := c.replica.Load(persist.NewArchiveReader(r))
	if err == nil {
		err = c.replica.Restore(backup)
	}
	if err != nil {
		return api.Backup{}, fmt.Errorf("reading the backup: %w", err)
	}
	roster, held := c.replica.Roster(), c.service.Stats()
	described := api.Backup{
		Cluster: string(roster.Cluster), Epoch: roster.Epoch, Rules: c.replica.View().Rules,
		Locks: held.Locks, Waiters: held.Waiters, Leases: held.Leases, Keys: held.Keys,
	}
	for _, voter := range roster.Voters {
		described.Voters = append(described.Voters, voter.Name)
	}
	return described, nil
}
