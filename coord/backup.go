package coord

import (
	"context"
	"errors"
	"fmt"
	"io"
	"time"

	"rubicon/coord/api"
	"rubicon/coord/internal/replica"
	"rubicon/membership"
	"rubicon/persist"
)

// barrierTimeout bounds the wait for the barrier that makes a live backup current.
const barrierTimeout = 10 * time.Second

// Backup writes a backup that holds all that the cluster had answered when it was called.
func (e *engine) Backup(ctx context.Context, w io.Writer) error {
	waiting, cancel := context.WithTimeout(ctx, barrierTimeout)
	defer cancel()
	var passed func() bool
	err := e.Ready()
	if err == nil {
		err = e.onLoop(waiting, func() { passed = e.replica.RequestBarrier() })
	}
	if err == nil {
		err = e.await(waiting, passed)
	}
	if err != nil {
		return api.Errorf(api.CodeUnavailable, "no backup: %v; if no majority is left, stop a node and "+
			"back up its directory with --data", err)
	}
	return e.writeSnapshot(ctx, w)
}

func (e *engine) writeSnapshot(ctx context.Context, w io.Writer) error {
	var snapshot *replica.Snapshot
	var refusal error
	if err := e.onLoop(ctx, func() { snapshot, refusal = e.replica.Export() }); err != nil {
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

// BackupDir writes a backup of what a stopped node had applied. It changes nothing in the directory.
func BackupDir(dataDir string, w io.Writer) error {
	store, err := persist.Open(dataDir, persist.Options{ReadOnly: true})
	if err != nil {
		return err
	}
	defer store.Close()
	if err := refuseDiverged(dataDir); err != nil {
		return err
	}
	c := newCore(store.Identity(), false)
	if err := c.restore(store); err != nil {
		return err
	}
	if !c.restored {
		return fmt.Errorf("%s has never been part of a cluster, so there is nothing to back up", dataDir)
	}
	return writeArchive(w, c.replica.Snapshot())
}

// VerifyBackup reads a backup to its end, and checks every byte of it.
func VerifyBackup(r io.Reader) error {
	_, err := io.Copy(io.Discard, persist.NewArchiveReader(r))
	return err
}

// Restore makes the data directory of a new one-node cluster that has a backup's holds. The cluster grants nothing
// for the grace period, since it does not know of the holders that came after the backup.
func Restore(r io.Reader, dataDir string, grace time.Duration) (err error) {
	// The node has no name until it is first started.
	identity := persist.Identity{Node: string(membership.NewNodeID()), Cluster: string(membership.NewNodeID()), Grace: grace}
	c := newCore(identity, false)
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
