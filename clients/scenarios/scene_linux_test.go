package scenarios

import (
	"context"
	"flag"
	"fmt"
	"log"
	"os"
	"sync/atomic"
	"testing"
	"time"

	"rubicon/clients/rubicon"
	"rubicon/coord/sim/netfault"
	"rubicon/coord/sim/procs"
)

// patience bounds every wait for something that has to happen.
const patience = 40 * time.Second

var (
	scratch string
	// shared is the cluster of the scenarios that break only their own links to it.
	shared *procs.Cluster
	scenes atomic.Int64
)

func TestMain(m *testing.M) {
	if len(os.Args) == 3 && os.Args[1] == "drive" {
		driveGo(os.Args[2])
		return
	}
	if err := runWithCluster(m); err != nil {
		log.Fatal(err)
	}
}

func runWithCluster(m *testing.M) (err error) {
	flag.Parse()
	// The scenarios mostly wait, so more of them run at once than there are cores.
	if err := flag.Set("test.parallel", "12"); err != nil {
		return err
	}
	scratch, err = os.MkdirTemp("", "rubicon-scenarios")
	if err != nil {
		return err
	}
	defer os.RemoveAll(scratch)
	shared, err = procs.Start(context.Background(), procs.Options{})
	if err != nil {
		return err
	}
	defer shared.Close()
	m.Run()
	return nil
}

// scene is one scenario with one client.
type scene struct {
	*testing.T
	client client
	name   string // which nobody else uses
	nodes  []string
	// other is a bystander, on the last node.
	other *rubicon.Client
}

func newScene(t *testing.T, c client) *scene {
	t.Parallel()
	s := &scene{T: t, client: c, name: fmt.Sprintf("scene %d+é/", scenes.Add(1))}
	s.use(shared)
	return s
}

func (s *scene) use(cluster *procs.Cluster) {
	s.nodes = cluster.Endpoints()
	other, err := rubicon.New(rubicon.Config{Endpoints: s.nodes[len(s.nodes)-1:]})
	s.check(err)
	s.Cleanup(func() { s.check(other.Close()) })
	s.other = other
}

// ownCluster moves the scene to nodes that it may break.
func (s *scene) ownCluster(options procs.Options) *procs.Cluster {
	cluster := procs.StartTest(s, options)
	s.use(cluster)
	return cluster
}

// link returns a way to the first node that the scene can break.
func (s *scene) link() *netfault.Proxy {
	proxy, err := netfault.Listen("127.0.0.1:0", s.nodes[0])
	s.check(err)
	s.Cleanup(proxy.Close)
	return proxy
}

func (s *scene) check(err error) {
	s.Helper()
	if err != nil {
		s.Fatal(err)
	}
}

func (s *scene) eventually(what string, holds func() bool) {
	s.Helper()
	for deadline := time.Now().Add(patience); !holds(); time.Sleep(50 * time.Millisecond) {
		if time.Now().After(deadline) {
			s.Fatalf("gave up waiting until %s", what)
		}
	}
}

// awaitClaims waits until a lock has so many holders and waiters.
func (s *scene) awaitClaims(name string, holders, waiters int) {
	s.Helper()
	s.eventually(fmt.Sprintf("%s has %d holders and %d waiters", name, holders, waiters), func() bool {
		lock, err := s.other.Show(s.Context(), name)
		return err == nil && len(lock.Holders) == holders && len(lock.Waiters) == waiters
	})
}

// take has the bystander wait for a lock.
func (s *scene) take(name string) *rubicon.Hold {
	s.Helper()
	hold, err := s.other.Lock(s.Context(), name, rubicon.WithWait(patience), rubicon.WithTTL(time.Hour))
	s.check(err)
	return hold
}

func (s *scene) force(name string) {
	s.Helper()
	_, err := s.other.ForceRelease(s.Context(), name)
	s.check(err)
}
