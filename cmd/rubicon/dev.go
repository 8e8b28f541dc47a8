package main

import (
	"cmp"
	"fmt"
	"math"
	"strconv"
	"strings"

	"github.com/urfave/cli/v2"

	"rubicon/cmd/rubicon/internal/devcluster"
	"rubicon/cmd/rubicon/internal/display"
)

const (
	defaultDevPort  = 7400
	defaultEtcdPort = 2379
	etcdOffset      = 200
	defaultDevNodes = 3
	maxDevNodes     = 7
	maxDevPort      = math.MaxUint16 - devcluster.PeerOffset - maxDevNodes
)

func devCommand() *cli.Command {
	return &cli.Command{
		Name:  "dev",
		Usage: "run a throwaway cluster on this machine",
		Description: `
Each node is a process that you can kill, to see locks survive. Ctrl-C stops them all and deletes their data.

Examples:
  rubicon dev
  rubicon dev --etcd
  rubicon dev --nodes 5 --port 8400`,
		Flags: []cli.Flag{
			textFlag("nodes", "how many nodes: `N` from 1 to 7 (default: 3)"),
			textFlag("port", "the first client `PORT`; peer ports are 100 higher; 0 takes any free ones (default: 7400)"),
			&cli.BoolFlag{Name: "etcd", Usage: "serve etcd's API too: from port 2379, or 200 above a given --port"},
		},
		Action: action(dev),
	}
}

func dev(c *call) error {
	nodes, nodesErr := c.number("nodes", defaultDevNodes, 1, maxDevNodes)
	port, portErr := c.number("port", defaultDevPort, 0, maxDevPort)
	if err := cmp.Or(nodesErr, portErr); err != nil {
		return err
	}
	if c.line.Gives("endpoints") {
		return usagef("--endpoints is for clients; dev takes --port")
	}
	ports := devcluster.Ports{Client: port, ServesEtcd: c.Bool("etcd")}
	switch {
	case !ports.ServesEtcd || port == 0:
	case !c.line.Gives("port"):
		ports.Etcd = defaultEtcdPort
	case port+etcdOffset+nodes > math.MaxUint16:
		return usagef("--port %d leaves no room for the etcd ports, which are %d higher", port, etcdOffset)
	default:
		ports.Etcd = port + etcdOffset
	}
	revive, howToRevive := devcluster.ReviveRequests()
	cluster, err := devcluster.Start(c.Context.Context, nodes, ports)
	if err != nil {
		return err
	}
	err = printDev(c, cluster, howToRevive)
	for err == nil && c.Err() == nil {
		select {
		case <-c.Done():
		case exit := <-cluster.Exits:
			c.notef("%s. To bring it back: %s", cluster.Reap(exit), howToRevive)
		case <-revive:
			var started []*devcluster.Node
			started, err = cluster.Revive()
			for _, node := range started {
				c.notef("node %s is back, with pid %d", node.Name, node.PID())
			}
		}
	}
	return cmp.Or(err, cluster.Close())
}

// devReport is what dev prints under --json, once the cluster is ready.
type devReport struct {
	Endpoints     []string        `json:"endpoints"`
	EtcdEndpoints []string        `json:"etcd_endpoints,omitzero"`
	Data          string          `json:"data"`
	Nodes         []nodeAddresses `json:"nodes"`
}

func printDev(c *call, cluster *devcluster.Cluster, howToRevive string) error {
	summary := devReport{Data: cluster.Dir}
	table := display.NewTable("NODE", "ADDRESS", "PID")
	for _, node := range cluster.Nodes {
		summary.Endpoints = append(summary.Endpoints, node.Address)
		summary.Nodes = append(summary.Nodes, nodeAddresses{node.Name, node.Address, node.PeerAddress, node.EtcdAddress, node.PID()})
		if node.EtcdAddress != "" {
			summary.EtcdEndpoints = append(summary.EtcdEndpoints, node.EtcdAddress)
		}
		table.Add(node.Name, node.Address, strconv.Itoa(node.PID()))
	}
	if err := c.printTable(summary, table); err != nil || c.json {
		return err
	}
	first := cluster.Nodes[0]
	lines := []string{"", "The cluster is ready. Dashboard: http://" + first.Address + "/", "", "Try, in another terminal:"}
	if endpoints := strings.Join(summary.Endpoints, ","); !strings.HasPrefix(defaultEndpoints, endpoints) {
		lines = append(lines, "  export "+variableOf("endpoints")+"="+endpoints)
	}
	lines = append(lines, "  rubicon run nightly -- sleep 60", "  rubicon show nightly")
	if summary.EtcdEndpoints != nil {
		lines = append(lines, "  etcdctl --endpoints "+strings.Join(summary.EtcdEndpoints, ",")+" put greeting hello")
	}
	if len(cluster.Nodes) >= defaultDevNodes {
		lines = append(lines,
			fmt.Sprintf("  %-24s # crash %s: the lock survives", devcluster.KillCommand(first), first.Name),
			fmt.Sprintf("  %-24s # bring it back", howToRevive))
	}
	return c.print(nil, append(lines, "  rubicon status", "", "Ctrl-C stops the nodes and deletes their data and logs in "+cluster.Dir)...)
}
