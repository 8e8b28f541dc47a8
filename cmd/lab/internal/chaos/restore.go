package chaos

import (
	"context"
	"errors"
	"fmt"
	"os/exec"
	"path/filepath"
	"strings"

	"go.etcd.io/etcd/api/v3/v3rpc/rpctypes"
	clientv3 "go.etcd.io/etcd/client/v3"

	"rubicon/clients/rubicon"
	"rubicon/coord/api"
	"rubicon/coord/sim/keycheck"
	"rubicon/coord/sim/procs"
)

// writesAfterBackup are lost with the cluster. Their revisions must not be used again.
const writesAfterBackup = 20

// restore ends a cluster: it is backed up, goes on for a while, is lost, and comes back as one node.
func (t *testbed) restore(ctx context.Context, binary string) error {
	ctx, cancel := context.WithTimeout(ctx, settleLimit)
	defer cancel()
	node := t.nodes[0]
	client, err := rubicon.New(rubicon.Config{Endpoints: []string{node.Addr()}})
	if err != nil {
		return err
	}
	defer func() { _ = client.Close() }()
	command := func(args ...string) error {
		if out, err := exec.CommandContext(ctx, binary, args...).CombinedOutput(); err != nil {
			return fmt.Errorf("rubicon %s: %w: %s", strings.Join(args, " "), err, out)
		}
		return nil
	}
	var seen keycheck.Restore
	space, backup := client.Keys(), filepath.Join(filepath.Dir(node.DataDir), "backup")
	// The last round's keys will do: all its leases have ended.
	if seen.Saved, err = space.List(ctx, t.lastPrefix); err != nil {
		return err
	}
	if err := command("--endpoints", node.Addr(), "snapshot", "save", backup); err != nil {
		return err
	}
	for range writesAfterBackup {
		if seen.Reached, err = space.Put(ctx, t.lastPrefix+"lost", ""); err != nil {
			return err
		}
	}
	if err := errors.Join(t.kill(t.nodes...), node.Wipe(), command("snapshot", "restore", backup, "--data", node.DataDir, "--grace", "0s")); err != nil {
		return err
	}
	node.Args = t.args
	t.setNodes([]*procs.Node{node})
	if err := node.Restart(ctx); err != nil {
		return err
	}
	if err := t.inspectRestored(ctx, &seen); err != nil {
		return err
	}
	return errors.Join(seen.Check(), t.checkEtcdRestored(ctx, seen.Reached), checkLog(node.Name, node.Log()))
}

// inspectRestored needs a new client, since one keeps to the cluster that it has met.
func (t *testbed) inspectRestored(ctx context.Context, seen *keycheck.Restore) error {
	client, err := rubicon.New(rubicon.Config{Endpoints: addressesOf(t.nodes)})
	if err != nil {
		return err
	}
	defer func() { _ = client.Close() }()
	if seen.Restored, err = client.Keys().List(ctx, t.lastPrefix); err != nil {
		return err
	}
	_, err = t.nodes[0].Get(ctx, readPath(&api.GetKeysRequest{Prefix: t.lastPrefix, Revision: seen.Saved.Revision}))
	if refusal, ok := errors.AsType[*api.Error](err); ok {
		seen.Past = refusal.Code
	} else if err != nil {
		return err
	}
	for change, err := range client.Keys().WatchPrefix(ctx, t.lastPrefix, rubicon.AfterRevision(seen.Reached)) {
		seen.Resumed = api.KeyWatchMessage{Type: change.Type, Revision: change.Revision, Reset: change.Reset}
		return err
	}
	return context.Cause(ctx)
}

// checkEtcdRestored resumes a watch of the old cluster, which must be told to list again.
func (t *testbed) checkEtcdRestored(ctx context.Context, reached int64) error {
	etcd, err := dialEtcd(t.targets, nil)
	if err != nil {
		return err
	}
	defer func() { _ = etcd.client.Close() }()
	got := <-etcd.client.Watch(ctx, "", clientv3.WithPrefix(), clientv3.WithRev(reached+1))
	if !errors.Is(got.Err(), rpctypes.ErrCompacted) {
		return errors.Join(fmt.Errorf("a restore kept history: etcd's watch after revision %d was not told of a compaction", reached), got.Err())
	}
	return nil
}
