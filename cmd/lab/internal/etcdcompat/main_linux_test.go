package etcdcompat

import (
	"log"
	"os"
	"testing"

	"github.com/urfave/cli/v2"
	clientv3 "go.etcd.io/etcd/client/v3"

	"rubicon/cmd/lab/internal/contender"
)

// TestMain lets the test binary be started as an etcd member.
func TestMain(m *testing.M) {
	if etcd := contender.EtcdCommand(); len(os.Args) > 1 && os.Args[1] == etcd.Name {
		log.Fatal((&cli.App{Commands: []*cli.Command{etcd}}).Run(os.Args))
	}
	os.Exit(m.Run())
}

// start runs a cluster, and returns a client of each node.
func start(t *testing.T, system contender.System, nodes int) (clients []*clientv3.Client) {
	t.Helper()
	cluster, err := contender.Start(t.Context(), system, contender.Options{
		Nodes: nodes, Dir: t.TempDir(), Keys: true, RubiconBinary: os.Getenv("LAB_RUBICON"),
	})
	check(t, err)
	t.Cleanup(cluster.Close)
	for node := range nodes {
		client, err := cluster.DialKeys(node)
		check(t, err)
		t.Cleanup(func() { _ = client.Close() })
		clients = append(clients, client)
	}
	return clients
}

func check(t *testing.T, err error) {
	t.Helper()
	if err != nil {
		t.Fatal(err)
	}
}
