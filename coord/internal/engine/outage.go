package engine

import (
	"context"
	"errors"
	"fmt"
	"io"
	"sync/atomic"
	"time"

	"rubicon/coord/api"
	"rubicon/coord/internal/service"
	"rubicon/membership"
	"rubicon/persist"
)

const diskPollInterval = time.Second

// Outage stands in for an engine whose disk has failed, and answers everything with the reason.
type Outage struct {
	config *Config
	cause  atomic.Pointer[error]
}

// Outage returns what takes the engine's place, once Run has failed.
func (e *Engine) Outage(cause error) *Outage {
	o := &Outage{config: e.Config}
	o.cause.Store(&cause)
	return o
}

// AwaitDisk returns the node's store once it takes writes. The store is nil if ctx ends first, or waiting cannot help.
func (o *Outage) AwaitDisk(ctx context.Context) (*persist.Store, error) {
	poll := time.NewTicker(diskPollInterval)
	defer poll.Stop()
	for {
		select {
		case <-ctx.Done():
			return nil, nil
		case <-poll.C:
		}
		store, err := reopen(o.config.DataDir, o.config.Self)
		if err == nil || errors.Is(err, persist.ErrDamaged) || errors.Is(err, persist.ErrNewerFormat) {
			return store, err
		}
		if old := *o.cause.Swap(&err); old.Error() != err.Error() {
			o.config.Logger.Warn("still waiting for the disk", "error", err)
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

// Do and the methods below answer in the place of the engine's.
func (o *Outage) Do(func(*service.Service)) bool     { return false }
func (o *Outage) DoHere(func(*service.Service)) bool { return false }

func (o *Outage) Ready() error {
	return fmt.Errorf("this node waits for its disk: %w", *o.cause.Load())
}

func (o *Outage) Cluster(context.Context) (api.Cluster, error) {
	return describeOutage(o.config.Name, o.Ready()), nil
}

func (o *Outage) ChangeMembers(context.Context, api.MemberChange) (api.Cluster, error) {
	return api.Cluster{}, unavailable(o.Ready())
}

func (o *Outage) Backup(context.Context, io.Writer) error { return unavailable(o.Ready()) }

func describeOutage(name string, cause error) api.Cluster {
	return api.Cluster{Node: name, Problem: cause.Error(), Members: []api.Member{}}
}

func unavailable(cause error) error {
	return api.Errorf(api.CodeUnavailable, "%v; try another node", cause)
}
