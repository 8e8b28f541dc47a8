package coord

import (
	"context"
	"errors"
	"fmt"
	"io"
	"time"

	"github.com/prometheus/client_golang/prometheus"

	"rubicon/coord/api"
	"rubicon/coord/internal/service"
	"rubicon/persist"
)

const diskPollInterval = time.Second

// awaitDisk tells clients why the node does not serve, until its disk takes writes or ctx ends.
func awaitDisk(ctx context.Context, config Config, cause error) error {
	server, err := listenForClients(config, prometheus.NewRegistry())
	if err != nil {
		return err
	}
	served := make(chan error, 1)
	go func() {
		served <- server.Serve(outage{config.Name, fmt.Errorf("this node waits for its disk: %w", cause)})
	}()
	poll := time.NewTicker(diskPollInterval)
	defer poll.Stop()
	for waiting := true; waiting; {
		select {
		case <-ctx.Done():
			waiting = false
		case <-poll.C:
			waiting = persist.CheckRoom(config.DataDir) != nil
		}
	}
	return errors.Join(shutDown(server), <-served)
}

// outage stands in for a node that has no loop, and answers everything with the reason.
type outage struct {
	name  string
	cause error
}

func (o outage) Do(func(*service.Service)) bool { return false }
func (o outage) Ready() error                   { return o.cause }

func (o outage) Cluster(context.Context) (api.Cluster, error) {
	return api.Cluster{Node: o.name, Problem: o.cause.Error(), Members: []api.Member{}}, nil
}

func (o outage) ChangeMembers(context.Context, api.MemberChange) (api.Cluster, error) {
	return api.Cluster{}, unavailable(o.cause)
}

func (o outage) Backup(context.Context, io.Writer) error { return unavailable(o.cause) }

func unavailable(cause error) error {
	return api.Errorf(api.CodeUnavailable, "%v; try another node", cause)
}
