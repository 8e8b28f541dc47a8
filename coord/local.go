package coord

import (
	"context"
	"errors"
	"fmt"
	"log/slog"
	"path/filepath"

	"rubicon/caesar"
)

// StartLocal founds a cluster in this process, on free loopback ports, and waits until every node is ready.
// The nodes are called a, b, c and so on, and keep their data in directories of those names under dir.
func StartLocal(ctx context.Context, dir string, nodes int, logger *slog.Logger) ([]*Node, error) {
	if nodes < 1 || nodes > caesar.MaxVoters {
		return nil, fmt.Errorf("a cluster has 1 to %d nodes, not %d", caesar.MaxVoters, nodes)
	}
	// All ports are bound before any node runs, since each founder needs the whole list.
	var engines []*engine
	var peers []string
	var err error
	for i := 0; i < nodes && err == nil; i++ {
		name := string(rune('a' + i))
		var e *engine
		if e, err = openEngine(Config{Name: name, DataDir: filepath.Join(dir, name), Listen: "127.0.0.1:0", Logger: logger}); err == nil {
			engines, peers = append(engines, e), append(peers, e.config.PeerListen)
		}
	}
	var started []*Node
	for _, e := range engines {
		e.config.Peers = peers
		if err != nil {
			e.fail(errStopped) // it must not found a smaller cluster
		}
		started = append(started, launch(e))
	}
	for _, n := range started {
		if err == nil {
			err = n.WaitReady(ctx)
		}
	}
	if err == nil {
		return started, nil
	}
	for _, n := range started {
		err = errors.Join(err, n.Close())
	}
	return nil, err
}
