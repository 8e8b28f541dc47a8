package coord

import (
	"context"
	"errors"
	"fmt"
	"log/slog"
	"path/filepath"
	"slices"

	"rubicon/caesar"
	"rubicon/coord/internal/engine"
)

// StartLocal founds a cluster in this process, on free loopback ports, and waits until every node is ready.
// The nodes are called a, b, c and so on, and keep their data in directories of those names under dir.
func StartLocal(ctx context.Context, dir string, nodes int, logger *slog.Logger) ([]*Node, error) {
	if nodes < 1 || nodes > caesar.MaxVoters {
		return nil, fmt.Errorf("a cluster has 1 to %d nodes, not %d", caesar.MaxVoters, nodes)
	}
	// Each founder needs the whole list, so they share one, and none runs before all ports are bound.
	peers := slices.Repeat([]string{"not bound yet"}, nodes) // no address, so nobody takes itself for the only founder
	var started []*Node
	var err error
	for i := 0; i < nodes && err == nil; i++ {
		const anyPort = "127.0.0.1:0"
		name := string(rune('a' + i))
		var n *Node
		n, err = open(Config{Name: name, DataDir: filepath.Join(dir, name), Listen: anyPort, PeerListen: anyPort, Peers: peers, Logger: logger})
		if err == nil {
			started, peers[i] = append(started, n), n.PeerAddr()
		}
	}
	for _, n := range started {
		if err != nil {
			n.current.Load().Fail(engine.ErrStopped) // it must not found a smaller cluster
		}
		n.launch()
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
