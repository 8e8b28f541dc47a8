package mesh

import (
	"context"
	"fmt"
	"io"
	"log/slog"
	"net"
	"net/netip"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"sync"
	"sync/atomic"
	"testing"
	"time"

	"go.uber.org/goleak"

	"rubicon/coord/sim/netfault"
	"rubicon/membership"
)

const patience = 30 * time.Second

func TestMain(m *testing.M) {
	code := m.Run()
	// A probe of memberlist's outlives Close by up to its interval, which is seconds at long round trips.
	err := goleak.Find()
	for deadline := time.Now().Add(patience); err != nil && time.Now().Before(deadline); {
		err = goleak.Find()
	}
	if err != nil {
		fmt.Fprintln(os.Stderr, err)
		code = 1
	}
	os.Exit(code)
}

func eventually(t testing.TB, what string, holds func() bool) {
	t.Helper()
	for deadline := time.Now().Add(patience); !holds(); time.Sleep(2 * time.Millisecond) {
		if time.Now().After(deadline) {
			t.Fatalf("gave up waiting until %s", what)
		}
	}
}

func must[T any](value T, err error) T {
	if err != nil {
		panic(err)
	}
	return value
}

func expectError(t *testing.T, err error, want string) {
	t.Helper()
	if err == nil || !strings.Contains(err.Error(), want) {
		t.Fatalf("got error %v, want one with %q", err, want)
	}
}

func bounded(t testing.TB) context.Context {
	ctx, cancel := context.WithTimeout(t.Context(), patience)
	t.Cleanup(cancel)
	return ctx
}

// node is a mesh with a handler that records what it is told.
type node struct {
	*Mesh
	t         testing.TB
	config    Config
	ip        netip.Addr
	changes   atomic.Int64
	rejection chan error
	gate      sync.RWMutex // a test locks it to block Frame

	recordMu sync.Mutex
	frames   []string
	logged   strings.Builder
}

func (n *node) Frame(from membership.NodeID, frame []byte) {
	n.gate.RLock()
	defer n.gate.RUnlock()
	n.recordMu.Lock()
	defer n.recordMu.Unlock()
	n.frames = append(n.frames, string(from)+" "+string(frame))
}

// Stream answers with the caller's id, and then with all that it sends.
func (n *node) Stream(from membership.NodeID, conn net.Conn) {
	defer conn.Close()
	_, _ = io.Copy(conn, io.MultiReader(strings.NewReader(string(from)), conn))
}

func (n *node) Changed()           { n.changes.Add(1) }
func (n *node) Rejected(err error) { n.rejection <- err }

// Write takes the node's log.
func (n *node) Write(line []byte) (int, error) {
	n.recordMu.Lock()
	defer n.recordMu.Unlock()
	return n.logged.Write(line)
}

func (n *node) logText() string {
	n.recordMu.Lock()
	defer n.recordMu.Unlock()
	return n.logged.String()
}

func (n *node) awaitLog(text string) {
	n.t.Helper()
	eventually(n.t, n.config.Name+" logs "+text, func() bool { return strings.Contains(n.logText(), text) })
}

func (n *node) received() []string {
	n.recordMu.Lock()
	defer n.recordMu.Unlock()
	return slices.Clone(n.frames)
}

func (n *node) id() membership.NodeID { return n.config.Self }
func (n *node) address() string       { return n.self.Address }

// sees returns the zero Peer if the other is not listed.
func (n *node) sees(other *node) Peer {
	for _, p := range n.Peers() {
		if p.ID == other.id() {
			return p
		}
	}
	return Peer{}
}

func (n *node) trusts(other *node) bool {
	p := n.sees(other)
	return p.ID != "" && !p.Suspected
}

func (n *node) awaitSuspicion(other *node) {
	n.t.Helper()
	eventually(n.t, n.config.Name+" suspects "+other.config.Name, func() bool { return n.sees(other).Suspected })
}

func (n *node) awaitRejection() error {
	select {
	case err := <-n.rejection:
		return err
	case <-time.After(patience):
		return nil
	}
}

func (n *node) expectNotRejected() {
	n.t.Helper()
	if len(n.rejection) > 0 {
		n.t.Fatalf("%s was rejected: %v", n.config.Name, <-n.rejection)
	}
}

// awaitLinked waits until a frame has gone each way between every two of the nodes.
func awaitLinked(nodes ...*node) {
	nodes[0].t.Helper()
	probe := string(membership.NewNodeID())
	for _, from := range nodes {
		for _, to := range nodes {
			eventually(from.t, from.config.Name+" reaches "+to.config.Name, func() bool {
				from.Send(to.id(), []byte(probe))
				return from == to || from.trusts(to) && slices.Contains(to.received(), string(from.id())+" "+probe)
			})
		}
	}
}

// site is where a test's nodes run: each on an IP of its own, behind a proxy that it advertises.
type site struct {
	netfault.Network
	t      testing.TB
	secret string // if set, each new node gets a file with it
}

func newSite(t *testing.T) *site {
	t.Parallel()
	s := &site{t: t}
	t.Cleanup(s.Close)
	return s
}

// place returns the configuration for a new node on a new address.
func (s *site) place(name string) Config {
	ip, release, err := netfault.ReserveIP()
	if err != nil {
		s.t.Fatal(err)
	}
	s.t.Cleanup(release)
	listen := netip.AddrPortFrom(ip, 7001).String()
	config := Config{Self: membership.NewNodeID(), Name: name, Listen: listen, Advertise: must(s.Add(listen)), ClientURL: "http://" + name, Version: "v1"}
	if s.secret != "" {
		config.SecretFile = filepath.Join(s.t.TempDir(), "secret")
		writeSecrets(s.t, config.SecretFile, s.secret)
	}
	return config
}

// move returns the configuration for the same node on a new address.
func (s *site) move(n *node) Config {
	config := s.place(n.config.Name)
	config.Self = n.id()
	return config
}

func writeSecrets(t testing.TB, path string, secrets ...string) {
	if err := os.WriteFile(path, []byte(strings.Join(secrets, "\n")), 0o600); err != nil {
		t.Fatal(err)
	}
}

func start(t testing.TB, config Config, known map[membership.NodeID]string) *node {
	n := &node{t: t, config: config, rejection: make(chan error, 1)}
	config.Logger = slog.New(slog.NewTextHandler(n, nil))
	n.Mesh = must(Listen(config))
	n.ip = netip.MustParseAddrPort(n.Addr()).Addr()
	t.Cleanup(func() {
		if err := n.Close(); err != nil || t.Failed() {
			t.Errorf("%s closed with error %v, and logged:\n%s", config.Name, err, n.logText())
		}
	})
	n.Start(n, known)
	return n
}

// resume starts a node that has a roster on disk.
func resume(t testing.TB, config Config, roster membership.Roster, seeds ...string) *node {
	n := start(t, config, nil)
	n.SetRoster(roster)
	n.Seed(seeds)
	return n
}

func addressesOf(nodes ...*node) (addresses []string) {
	for _, n := range nodes {
		addresses = append(addresses, n.address())
	}
	return addresses
}

// found has the nodes form a cluster, each from the list in another order, and checks that they agree.
func found(addresses []string, nodes ...*node) membership.Roster {
	t := nodes[0].t
	t.Helper()
	rosters, errs := make([]membership.Roster, len(nodes)), make([]error, len(nodes))
	var founders sync.WaitGroup
	for i, n := range nodes {
		founders.Go(func() {
			if rosters[i], errs[i] = n.Found(bounded(t), slices.Concat(addresses[i:], addresses[:i])); errs[i] == nil {
				n.SetRoster(rosters[i])
			}
		})
	}
	founders.Wait()
	for i, roster := range rosters {
		if errs[i] != nil || fmt.Sprint(roster) != fmt.Sprint(rosters[0]) {
			t.Fatalf("founding gave %v, with errors %v", rosters, errs)
		}
	}
	return rosters[0]
}

// trio founds a cluster of three and waits for its links.
func (s *site) trio() (a, b, c *node, roster membership.Roster) {
	s.t.Helper()
	a, b, c = start(s.t, s.place("a"), nil), start(s.t, s.place("b"), nil), start(s.t, s.place("c"), nil)
	roster = found(addressesOf(a, b, c), a, b, c)
	awaitLinked(a, b, c)
	return a, b, c, roster
}

func (s *site) join(name string, via *node) *node {
	n := start(s.t, s.place(name), nil)
	n.SetRoster(must(n.Join(bounded(s.t), addressesOf(via))))
	return n
}

func rosterWith(cluster membership.ClusterID, epoch uint64, voters ...*node) membership.Roster {
	roster := membership.Roster{Cluster: cluster, Epoch: epoch}
	for _, n := range voters {
		roster.Voters = append(roster.Voters, membership.Member{ID: n.id(), Name: n.config.Name, Address: n.address()})
	}
	return roster
}
