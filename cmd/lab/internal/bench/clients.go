package bench

import (
	"context"
	"fmt"
	"strings"
	"time"

	"golang.org/x/sync/errgroup"

	"rubicon/cmd/lab/internal/contender"
)

// connectAtOnce bounds the connections that are being opened, so that none times out behind the others on a busy machine.
const connectAtOnce = 16

// crowd describes clients, each with a lease of its own.
type crowd struct {
	size int
	// nodes are given to the clients in turn.
	nodes []int
	// shared puts all clients of a node on one connection.
	shared bool
	// roaming lets each client use all the nodes.
	roaming  bool
	patience time.Duration
}

// firstNodes returns the numbers of n nodes.
func firstNodes(n int) []int {
	nodes := make([]int, n)
	for i := range nodes {
		nodes[i] = i
	}
	return nodes
}

// followers is the nodes of a local cluster without the leader.
func (t *trial) followers() []int {
	return []int{(t.leader + 1) % localNodes, (t.leader + 2) % localNodes}
}

func (t *trial) dial(options contender.DialOptions) (contender.Client, error) {
	client, err := t.Dial(options)
	if err == nil {
		t.closers = append(t.closers, client)
	}
	return client, err
}

// connect returns a session for each client of the crowd.
func (t *trial) connect(ctx context.Context, c crowd) ([]contender.Session, error) {
	clients := make([]contender.Client, c.size)
	for i := range clients {
		turn := i % len(c.nodes)
		if c.shared && i != turn {
			clients[i] = clients[turn]
			continue
		}
		nodes := []int{c.nodes[turn]}
		for next := 1; c.roaming && next < len(c.nodes); next++ {
			nodes = append(nodes, c.nodes[(turn+next)%len(c.nodes)])
		}
		var err error
		if clients[i], err = t.dial(contender.DialOptions{Nodes: nodes, Patience: c.patience}); err != nil {
			return nil, err
		}
	}
	sessions := make([]contender.Session, c.size)
	return sessions, forEach(ctx, c.size, connectAtOnce, func(ctx context.Context, i int) (err error) {
		if sessions[i], err = clients[i].NewSession(ctx); err != nil {
			return fmt.Errorf("connecting client %d: %w", i+1, err)
		}
		return nil
	})
}

// forEach calls do for the numbers below n, atOnce at a time, until one fails.
func forEach(ctx context.Context, n, atOnce int, do func(ctx context.Context, i int) error) error {
	group, running := errgroup.WithContext(ctx)
	group.SetLimit(atOnce)
	for i := 0; i < n && running.Err() == nil; i++ {
		group.Go(func() error { return do(running, i) })
	}
	if err := group.Wait(); err != nil {
		return err
	}
	return ctx.Err()
}

// lockName is 32 bytes long, for a kind of up to 12.
func lockName(kind string, number int) string {
	return fmt.Sprintf("%s/%0*d", kind, 31-len(kind), number)
}

// value is what every key is set to.
var value = strings.Repeat("v", 256)

// habit says how the i-th client of a crowd takes its next lock.
type habit func(i int, session contender.Session) acquire

func ownLock(i int, session contender.Session) acquire { return locking(session, lockName("own", i)) }

func sameLock(_ int, session contender.Session) acquire { return locking(session, lockName("hot", 0)) }

func locking(session contender.Session, name string) acquire {
	return func(ctx context.Context) (contender.Unlock, error) { return session.Lock(ctx, name) }
}

// of gives the habit to each session.
func (h habit) of(sessions []contender.Session) []acquire {
	clients := make([]acquire, len(sessions))
	for i, session := range sessions {
		clients[i] = h(i, session)
	}
	return clients
}

// startCrowd connects a crowd, and sets it to work.
func (t *trial) startCrowd(ctx context.Context, c crowd, h habit) (*load, error) {
	sessions, err := t.connect(ctx, c)
	if err != nil {
		return nil, err
	}
	l := startLoad(ctx, h.of(sessions))
	return l, l.keepUp(t.WarmUp)
}

// measureCrowd connects a crowd, and measures it for the usual span.
func (t *trial) measureCrowd(ctx context.Context, c crowd, h habit) (window, error) {
	sessions, err := t.connect(ctx, c)
	if err != nil {
		return window{}, err
	}
	return t.measure(ctx, h.of(sessions), t.Span)
}
