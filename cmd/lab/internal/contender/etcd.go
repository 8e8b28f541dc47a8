package contender

import (
	"context"
	"errors"
	"fmt"
	"net/netip"
	"os"
	"os/exec"
	"path/filepath"
	"slices"
	"strings"
	"time"

	"github.com/urfave/cli/v2"
	clientv3 "go.etcd.io/etcd/client/v3"
	"go.etcd.io/etcd/server/v3/etcdmain"
	"golang.org/x/sync/errgroup"

	"rubicon/coord/sim/netfault"
	"rubicon/coord/sim/procs"
)

const (
	etcdCommand    = "etcd"
	etcdClientPort = 12379
	etcdPeerPort   = 12380
	etcdProxyPort  = 12381
	// etcdAdminLimit bounds one try at a request that is no part of a measurement.
	etcdAdminLimit = 2 * time.Second
)

// EtcdCommand is etcd's own main function. With it the running program serves as a member, and no second build is needed.
func EtcdCommand() *cli.Command {
	return &cli.Command{Name: etcdCommand, Hidden: true, SkipFlagParsing: true, Action: func(c *cli.Context) error {
		os.Args = append([]string{etcdCommand}, c.Args().Slice()...) // etcd reads them from both places
		etcdmain.Main(os.Args)
		return nil
	}}
}

type etcdCluster struct {
	options Options
	members []*etcdMember
}

type etcdMember struct {
	name    string
	ip      netip.Addr
	release func()
	proxy   *netfault.Proxy // nil without round trips
	process *procs.Process
}

func (m *etcdMember) address(port uint16) string { return netip.AddrPortFrom(m.ip, port).String() }

func (m *etcdMember) url(port uint16) string { return "http://" + m.address(port) }

func (m *etcdMember) peerURL() string {
	if m.proxy != nil {
		return m.url(etcdProxyPort)
	}
	return m.url(etcdPeerPort)
}

func startEtcd(ctx context.Context, options Options) (Cluster, error) {
	c := &etcdCluster{options: options}
	if err := c.found(ctx); err != nil {
		c.Close()
		return nil, err
	}
	return c, nil
}

func (c *etcdCluster) found(ctx context.Context) error {
	for range c.options.Nodes {
		if err := c.addMember(); err != nil {
			return err
		}
	}
	group, starting := errgroup.WithContext(ctx)
	for node := range c.members {
		group.Go(func() error { return c.StartNode(starting, node) })
	}
	if err := group.Wait(); err != nil {
		return err
	}
	if err := c.await(ctx, c.options.Leader, "the leader", c.takeLead); err != nil {
		return err
	}
	c.delayFollowers()
	return nil
}

func (c *etcdCluster) addMember() error {
	ip, release, err := netfault.ReserveIP()
	if err != nil {
		return err
	}
	m := &etcdMember{name: fmt.Sprintf("e%d", len(c.members)+1), ip: ip, release: release}
	c.members = append(c.members, m)
	if c.options.RoundTrips != nil {
		m.proxy, err = netfault.Listen(m.address(etcdProxyPort), m.address(etcdPeerPort))
	}
	return err
}

// delayFollowers gives each follower its round trip to the leader, which is all that Raft uses.
//
// A proxy cannot tell members apart, since all dial from 127.0.0.1. But a member's messages leave as the replies on
// connections that others have made to it, so the whole round trip goes there, and none on the leader's messages.
// That is the same as half each way with the follower's clock shifted, so no duration at any one site changes.
func (c *etcdCluster) delayFollowers() {
	for node, roundTrips := range c.options.RoundTrips {
		c.members[node].proxy.Delay(netfault.Replies, roundTrips[c.options.Leader])
	}
}

func (c *etcdCluster) Process(node int) *procs.Process { return c.members[node].process }

func (c *etcdCluster) StartNode(ctx context.Context, node int) error {
	self, err := os.Executable()
	if err != nil {
		return err
	}
	var disk *procs.Disk
	if c.options.SyncDelay > 0 {
		disk = &procs.Disk{}
		disk.SetSyncDelay(c.options.SyncDelay)
	}
	var founders []string
	for _, m := range c.members {
		founders = append(founders, m.name+"="+m.peerURL())
	}
	m := c.members[node]
	cmd := exec.Command(self, etcdCommand,
		"--name", m.name, "--data-dir", filepath.Join(c.options.Dir, m.name),
		"--listen-client-urls", m.url(etcdClientPort), "--advertise-client-urls", m.url(etcdClientPort),
		"--listen-peer-urls", m.url(etcdPeerPort), "--initial-advertise-peer-urls", m.peerURL(),
		"--initial-cluster", strings.Join(founders, ","))
	cmd.Env = slices.DeleteFunc(os.Environ(), func(v string) bool { return strings.HasPrefix(v, "ETCD_") })
	process, err := disk.Spawn(cmd, c.logFile(node))
	if err != nil {
		return err
	}
	m.process = process
	return c.await(ctx, node, "serving", func(ctx context.Context, client *clientv3.Client) error {
		_, err := client.Get(ctx, "health")
		return err
	})
}

func (c *etcdCluster) logFile(node int) string {
	return filepath.Join(c.options.Dir, c.members[node].name+".log")
}

// await tries check on a node until it passes.
func (c *etcdCluster) await(ctx context.Context, node int, what string, check func(context.Context, *clientv3.Client) error) error {
	for {
		err := c.ask(ctx, node, check)
		if err == nil {
			return nil
		}
		select {
		case <-time.After(20 * time.Millisecond):
			continue
		case <-c.Process(node).Done():
		case <-ctx.Done():
		}
		const tail = 2000
		log, _ := os.ReadFile(c.logFile(node))
		return fmt.Errorf("etcd member %s is not %s: %w\nits log ends:\n%s", c.members[node].name, what, err, log[max(0, len(log)-tail):])
	}
}

func (c *etcdCluster) ask(ctx context.Context, node int, request func(context.Context, *clientv3.Client) error) error {
	client, err := c.newClient(node)
	if err != nil {
		return err
	}
	defer func() { _ = client.Close() }()
	ctx, cancel := context.WithTimeout(ctx, etcdAdminLimit)
	defer cancel()
	return request(ctx, client)
}

// takeLead passes once the client's member leads, and asks the others to hand over while it does not.
func (c *etcdCluster) takeLead(ctx context.Context, client *clientv3.Client) error {
	status, err := client.Status(ctx, client.Endpoints()[0])
	if err != nil || status.Leader == status.Header.MemberId {
		return err
	}
	for node := range c.members {
		_ = c.ask(ctx, node, func(ctx context.Context, other *clientv3.Client) error { // all but the leader refuse
			_, err := other.MoveLeader(ctx, status.Header.MemberId)
			return err
		})
	}
	return errors.New("another member leads")
}

func (c *etcdCluster) LeaderMoved(ctx context.Context) (moved bool, err error) {
	err = c.await(ctx, c.options.Leader, "answering", func(ctx context.Context, client *clientv3.Client) error {
		status, err := client.Status(ctx, client.Endpoints()[0])
		moved = err == nil && status.Leader != status.Header.MemberId
		return err
	})
	return moved, err
}

func (c *etcdCluster) newClient(nodes ...int) (*clientv3.Client, error) {
	var endpoints []string
	for _, node := range nodes {
		endpoints = append(endpoints, c.members[node].address(etcdClientPort))
	}
	return dialEtcd(endpoints...)
}

func (c *etcdCluster) DialKeys(node int) (*clientv3.Client, error) { return c.newClient(node) }

func (c *etcdCluster) Dial(options DialOptions) (Client, error) {
	client, err := c.newClient(options.Nodes...)
	return etcdClient{client, options.Patience}, err
}

func (c *etcdCluster) Close() {
	for _, m := range c.members {
		if m.process != nil {
			m.process.Kill()
		}
		if m.proxy != nil {
			m.proxy.Close()
		}
		m.release()
	}
}
