package rubicon

import (
	"context"
	"crypto/tls"
	"fmt"
	"os"
	"os/user"
	"strings"
	"sync"
	"time"

	"rubicon/coord/api"
)

// Config says how to reach a cluster. The zero value reaches a node on this machine.
type Config struct {
	// Endpoints are nodes of one cluster, as host:port or URLs, in order of preference. The default is 127.0.0.1:7400.
	Endpoints []string
	// Secret is the client secret, for nodes that ask for one. If it is set, an endpoint without a scheme means https,
	// except on loopback.
	Secret string
	// TLS is used for https endpoints. If it is set, an endpoint without a scheme is one of those.
	TLS *tls.Config
	// Owner is shown to others beside this client's holds. The default is user@host:pid.
	Owner string
}

// Client talks to one cluster. It is safe for concurrent use.
type Client struct {
	endpoints endpoints
	transport *transport
	identity  identity
	owner     string
	now       func() instant

	open    context.Context // ends when Close begins
	shut    context.CancelFunc
	workers sync.WaitGroup
	closing sync.Once

	// mu guards what follows, and all that can change in calls, sessions, keepers and holds.
	mu       sync.Mutex
	stopped  bool // Close has finished waiting: nothing more is sent
	lastID   uint64
	calls    map[uint64]*call
	cleanups int           // how many of the calls are cleanups
	tidy     chan struct{} // closed for Close when the last cleanup ends
	session  *session      // nil between nodes
	keepers  map[*keeper]struct{}
	holds    holdTable
	watches  map[*socket]struct{}
	failover failover
	flow     flow
}

// New makes a client. It connects when it is first used, so it fails only if the configuration is not valid.
func New(config Config) (*Client, error) {
	nodes, err := parseEndpoints(config)
	if err != nil {
		return nil, err
	}
	transport, err := newTransport(config.Secret, config.TLS)
	if err != nil {
		return nil, err
	}
	c := &Client{
		endpoints: nodes,
		transport: transport,
		owner:     config.Owner,
		now:       systemTime,
		identity:  identity{firstSurvey: firstSurvey, rivals: map[*endpoint]string{}},
		flow:      flow{window: firstWindow},
		calls:     map[uint64]*call{},
		keepers:   map[*keeper]struct{}{},
		holds:     holdTable{byKey: map[holdKey]*Hold{}},
		watches:   map[*socket]struct{}{},
	}
	if c.owner == "" {
		c.owner = processOwner()
	}
	c.open, c.shut = context.WithCancel(context.Background())
	return c, nil
}

var processOwner = sync.OnceValue(func() string {
	name := "unknown"
	if current, err := user.Current(); err == nil {
		name = current.Username
	}
	host, _ := os.Hostname() // a label is still useful without it
	owner := fmt.Sprintf("%s@%s:%d", name, host, os.Getpid())
	return strings.ToValidUTF8(owner[:min(len(owner), api.MaxOwner)], "")
})

// Close ends all calls, watches, holds and leases with [ErrClosed], and waits about a second at most for withdrawals and
// releases that are under way. It does not release locks, since their work may still be running: those that were not
// unlocked pass on when their leases run out.
func (c *Client) Close() error {
	c.closing.Do(func() {
		tidy, patience := c.endWork()
		limit := time.NewTimer(2 * patience)
		defer limit.Stop()
		select {
		case <-tidy:
		case <-limit.C:
		}
		c.disconnect()
		c.workers.Wait()
		c.transport.http.CloseIdleConnections()
	})
	return nil
}

// endWork ends everything but the cleanups, and returns a channel that is closed when those are done.
func (c *Client) endWork() (tidy <-chan struct{}, patience time.Duration) {
	c.mu.Lock()
	defer c.mu.Unlock()
	c.shut()
	for k := range c.keepers {
		k.end(ErrClosed)
	}
	for _, call := range c.calls {
		if !call.cleanup {
			c.abandon(call, ErrClosed)
		}
	}
	done := make(chan struct{})
	if c.cleanups == 0 {
		close(done)
	} else {
		c.tidy = done
	}
	return done, max(c.failover.pace.patience(), c.failover.work.usual())
}

func (c *Client) disconnect() {
	c.mu.Lock()
	defer c.mu.Unlock()
	c.stopped = true
	c.failover.stop()
	c.leaveSession()
	for _, call := range c.calls {
		c.abandon(call, ErrClosed)
	}
}

// bind returns a context that also ends when the client is closed.
func (c *Client) bind(ctx context.Context) (context.Context, context.CancelFunc) {
	ctx, cancel := context.WithCancel(ctx)
	if c.open.Err() != nil {
		cancel()
	}
	unhook := context.AfterFunc(c.open, cancel)
	return ctx, func() {
		unhook()
		cancel()
	}
}

// interruption returns why work for ctx has to stop, if it has to.
func (c *Client) interruption(ctx context.Context) error {
	if c.open.Err() != nil {
		return ErrClosed
	}
	return ctx.Err()
}
