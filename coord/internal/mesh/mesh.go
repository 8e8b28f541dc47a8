// Package mesh connects a node to its peers. It applies the rules of package membership to the sockets of package peer:
// it founds or joins a cluster, keeps one link to every voter, and says which peers are suspected.
//
// A node calls Listen and Start, then Found or Join unless it has a roster already, then SetRoster once the roster is
// on its disk. All methods are safe for any goroutine.
package mesh

import (
	"cmp"
	"context"
	"log/slog"
	"maps"
	"math/rand/v2"
	"net"
	"slices"
	"strings"
	"sync"
	"sync/atomic"
	"time"

	"rubicon/coord/peer"
	"rubicon/membership"
)

// Config describes this node.
type Config struct {
	Self membership.NodeID
	Name string
	// Listen is the peer port. Advertise is where others reach it, if that is elsewhere.
	Listen, Advertise  string
	ClientURL, Version string
	SecretFile         string
	Insecure           bool
	// NoFounding makes Found wait for a cluster that exists.
	NoFounding bool
	Logger     *slog.Logger
}

// Handler is the node. Close waits for calls of Frame and Stream to return.
type Handler interface {
	// Frame runs on the link's reader, which holds no lock and recovers from no panic. It owns the frame. It may block,
	// but the link's heartbeats are not read meanwhile.
	Frame(from membership.NodeID, frame []byte)
	// Stream runs on a goroutine of its own, and closes conn.
	Stream(from membership.NodeID, conn net.Conn)
	// Changed tells that Peers differs in more than LastHeard and RoundTrip. It must not block. It may be called from
	// within SetRoster.
	Changed()
	// Rejected tells, at most once, that this node may not take part, for good.
	Rejected(err error)
}

// Peer is what this node knows of another.
type Peer struct {
	ID                                membership.NodeID
	Name, Address, ClientURL, Version string
	// Suspected is also true until the first link is up.
	Suspected bool
	// LastHeard is when traffic last went both ways; zero if it never has.
	LastHeard time.Time
	RoundTrip time.Duration
}

// Mesh is one node's end of the cluster's network.
type Mesh struct {
	self membership.Card
	port *peer.Port
	// fixedPort is false if the system chose the port. Who dials it for another node then does so by chance.
	fixedPort  bool
	noFounding bool
	gossip     *membership.Gossip
	log        *slog.Logger
	warnings   throttle
	// links is replaced whole, so that Send takes no lock but its link's.
	links      atomic.Pointer[map[membership.NodeID]*peer.Link]
	replies    atomic.Pointer[[]membership.Reply] // of the last round of founding or joining
	tendGossip signal
	askSeeds   signal
	rejected   sync.Once
	ctx        context.Context
	cancel     context.CancelFunc
	tasks      sync.WaitGroup
	close      func() error

	mu       sync.Mutex
	handler  Handler // set once, by Start
	roster   membership.Roster
	ahead    membership.Roster // the newest that any peer has shown
	founders []string
	proposal membership.Roster
	seeds    []string
	caller   membership.Hello // the last guest that expected a voter here, before this node had a roster
	// unchecked is set until the seeds have been asked whether this node was started in the right place.
	unchecked bool
	known     map[membership.NodeID]string
	contacts  map[membership.NodeID]*contact
}

// Listen binds the peer port.
func Listen(config Config) (*Mesh, error) {
	log := cmp.Or(config.Logger, slog.New(slog.DiscardHandler))
	port, err := peer.Listen(peer.Config{Listen: config.Listen, SecretFile: config.SecretFile, Insecure: config.Insecure, Logger: log})
	if err != nil {
		return nil, err
	}
	self := membership.Card{ID: config.Self, Boot: rand.Uint64(), Name: config.Name, ClientURL: config.ClientURL, Version: config.Version}
	if self.Address, err = advertised(config, port.Addr()); err == nil {
		err = self.Validate()
	}
	if err != nil {
		port.Close()
		return nil, err
	}
	m := &Mesh{self: self, port: port, log: log, tendGossip: newSignal(), askSeeds: newSignal(), contacts: map[membership.NodeID]*contact{}}
	m.fixedPort = !strings.HasSuffix(config.Listen, ":0")
	m.noFounding = config.NoFounding
	m.ctx, m.cancel = context.WithCancel(context.Background())
	m.gossip = membership.NewGossip(self, gossipNetwork{m})
	m.close = sync.OnceValue(m.shutDown)
	m.replies.Store(new([]membership.Reply))
	m.publishLinks()
	return m, nil
}

// Addr returns the HOST:PORT that the mesh listens on.
func (m *Mesh) Addr() string { return m.port.Addr().String() }

// Start begins to answer peers. known holds the addresses at which nodes were last seen.
func (m *Mesh) Start(handler Handler, known map[membership.NodeID]string) {
	m.mu.Lock()
	defer m.commit()
	m.handler, m.known = handler, maps.Clone(known)
	m.port.Serve(m.accept, m.gossip.Packet)
	m.spawn(m.monitor)
	m.spawn(m.runGossip)
	m.spawn(m.search)
	m.reconcile()
}

// SetRoster names the voters, at every start and epoch. The mesh keeps a link to each, whether or not this node is one.
// The roster must be on disk: other founders take this node's word for it.
func (m *Mesh) SetRoster(roster membership.Roster) {
	m.mu.Lock()
	defer m.commit()
	if m.roster.Cluster == "" {
		m.unchecked = true
		m.askSeeds.raise()
	}
	roster.Voters = slices.Clone(roster.Voters)
	m.roster, m.founders, m.proposal = roster, nil, membership.Roster{}
	m.reconcile()
	m.tendGossip.raise()
}

// Seed gives more addresses at which members may be: those that a node with a roster was started with. If they show
// that it was started on the wrong data directory, it is rejected.
func (m *Mesh) Seed(addresses []string) {
	m.mu.Lock()
	defer m.mu.Unlock()
	for _, address := range addresses {
		clean, err := membership.CleanAddresses("--peers or --join", []string{address})
		if err != nil {
			m.log.Warn("ignoring an address", "error", err)
		}
		m.seeds = append(m.seeds, clean...)
	}
	m.unchecked = true
	m.askSeeds.raise()
}

// Send writes or queues a frame of up to peer.MaxFrameSize bytes, and never blocks. The frame is dropped if there is no
// link or its queue is full, and may be lost if the link breaks.
func (m *Mesh) Send(to membership.NodeID, frame []byte) {
	link := (*m.links.Load())[to]
	if link != nil && !link.Send(frame) && len(frame) > peer.MaxFrameSize && m.warnings.allow("oversized frame") {
		m.log.Error("dropped a message that is too large for a link", "bytes", len(frame), "limit", peer.MaxFrameSize)
	}
}

// Dial opens a stream, which the other node's Handler.Stream gets. ctx covers only the opening.
func (m *Mesh) Dial(ctx context.Context, to membership.NodeID) (net.Conn, error) {
	return m.dialNode(ctx, to, membership.ToStream)
}

// Peers returns the other voters, and the nodes without a vote that are linked, by name.
func (m *Mesh) Peers() []Peer {
	m.mu.Lock()
	defer m.mu.Unlock()
	var peers []Peer
	for _, c := range m.contacts {
		if p := c.shown; p.ID != "" {
			p.LastHeard, p.RoundTrip = c.health.Heard, c.health.RoundTrip
			peers = append(peers, p)
		}
	}
	slices.SortFunc(peers, func(a, b Peer) int { return cmp.Or(cmp.Compare(a.Name, b.Name), cmp.Compare(a.ID, b.ID)) })
	return peers
}

// Close ends every link and stream. It may be called more than once.
func (m *Mesh) Close() error { return m.close() }

func (m *Mesh) shutDown() error {
	m.mu.Lock()
	m.cancel()
	m.mu.Unlock()
	for _, link := range *m.links.Load() {
		link.Close()
	}
	err := m.port.Close()
	m.tasks.Wait()
	return err
}

// spawn starts a task that Close waits for, unless the mesh is closed. The caller holds m.mu, or is such a task.
func (m *Mesh) spawn(task func()) {
	if m.ctx.Err() == nil {
		m.tasks.Go(task)
	}
}

// commit releases m.mu, and tells the handler if Peers has changed.
func (m *Mesh) commit() {
	changed := false
	for _, c := range m.contacts {
		if view := c.view(); view != c.shown {
			c.shown, changed = view, true
		}
	}
	m.mu.Unlock()
	if changed && m.ctx.Err() == nil {
		m.handler.Changed()
	}
}

// reject uses a goroutine that Close does not wait for, since the handler may well call Close.
func (m *Mesh) reject(err error) {
	if m.ctx.Err() == nil {
		m.rejected.Do(func() { go m.handler.Rejected(err) })
	}
}

// hello is what this node says of itself now. The caller holds m.mu.
func (m *Mesh) hello() membership.Hello {
	return membership.Hello{Card: m.self, Roster: m.roster, Founders: m.founders, Proposal: m.proposal}
}

func (m *Mesh) currentHello() membership.Hello {
	m.mu.Lock()
	defer m.mu.Unlock()
	return m.hello()
}
