package coord

import (
	"context"
	"errors"
	"fmt"
	"io"
	"sync/atomic"
	"time"

	"github.com/prometheus/client_golang/prometheus"

	"rubicon/coord/api"
	"rubicon/coord/internal/service"
	"rubicon/membership"
	"rubicon/persist"
)

const diskPollInterval = time.Second

// awaitDisk tells clients why the node does not serve, until it can return the node's store. The store is nil if ctx
// ends first, or waiting cannot help.
func awaitDisk(ctx context.Context, config Config, self membership.NodeID, cause error) (*persist.Store, error) {
	server, err := listenForClients(config, prometheus.NewRegistry())
	if err != nil {
		return nil, err
	}
	o := &outage{name: config.Name}
	o.cause.Store(&cause)
	served := make(chan error, 1)
	go func() { served <- server.Serve(o) }()
	store, err := o.pollDisk(ctx, config, self)
	if err = errors.Join(err, shutDown(server), <-served); err != nil && store != nil {
		return nil, errors.Join(err, store.Close())
	}
	return store, err
}

func (o *outage) pollDisk(ctx context.Context, config Config, self membership.NodeID) (*persist.Store, error) {
	poll := time.NewTicker(diskPollInterval)
	defer poll.Stop()
	for {
		select {
		case <-ctx.Done():
			return nil, nil
		case <-poll.C:
		}
		store, err := reopen(config.DataDir, self)
		if err == nil || errors.Is(err, persist.ErrDamaged) || errors.Is(err, persist.ErrNewerFormat) {
			return store, err
		}
		if old := *o.cause.Swap(&err); old.Error() != err.Error() {
			config.Logger.Warn("still waiting for the disk", "error", err)
		}
	}
}

// reopen takes only the store that the node had. While a volume is being mended, the directory may be empty or
// another node's, and a lone node that started from that would grant held locks again.
func reopen(dir string, self membership.NodeID) (*persist.Store, error) {
	if err := persist.CheckRoom(dir); err != nil {
		return nil, err
	}
	store, err := persist.Open(dir, persist.Options{Existing: true})
	if err != nil {
		return nil, err
	}
	if store.Identity().Node != string(self) {
		return nil, errors.Join(fmt.Errorf("%s now holds another node's data: put this node's back", dir), store.Close())
	}
	return store, nil
}

// outage stands in for a node that has no loop, and answers everything with the reason.
type outage struct {
	name  string
	cause atomic.Pointer[error]
}

func (o *outage) Do(func(*service.Service)) bool     { return false }
func (o *outage) DoHere(func(*service.Service)) bool { return false }

func (o *outage) Ready() error {
	return fmt.Errorf("this node waits for its disk: %w", *o.cause.Load())
}

func (o *outage) Cluster(context.Context) (api.Cluster, error) {
	return describeOutage(o.name, o.Ready()), nil
}

func (o *outage) ChangeMembers(context.Context, api.MemberChange) (api.Cluster, error) {
	return api.Cluster{}, unavailable(o.Ready())
}

func (o *outage) Backup(context.Context, io.Writer) error { return unavailable(o.Ready()) }

func describeOutage(name string, cause error) api.Cluster {
	return api.Cluster{Node: name, Problem: cause.Error(), Members: []api.Member{}}
}

func unavailable(cause error) error {
	return api.Errorf(api.CodeUnavailable, "%v; try another node", cause)
}
