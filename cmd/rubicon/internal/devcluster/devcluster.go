// Package devcluster runs a throwaway cluster on loopback, with each node in a process of its own.
package devcluster

import (
	"context"
	"errors"
	"fmt"
	"io"
	"net/http"
	"os"
	"os/exec"
	"path/filepath"
	"slices"
	"strings"
	"time"
)

const (
	readyLimit = time.Minute
	readyPoll  = 20 * time.Millisecond
	probeLimit = time.Second
)

// Node is one member of the cluster.
type Node struct {
	Name, Address, PeerAddress string
	EtcdAddress                string // empty unless it serves etcd's API

	running *exec.Cmd // nil while the node is down
}

// PID is the id of the node's process, which must be running.
func (n *Node) PID() int { return n.running.Process.Pid }

// Exit says that a node's process has ended.
type Exit struct {
	node *Node
}

// Cluster is a set of nodes. One goroutine at a time may use it.
type Cluster struct {
	Nodes []*Node
	// Dir holds the nodes' data and logs.
	Dir string
	// Exits must be passed to Reap.
	Exits chan Exit

	program string
}

// Start founds a cluster of this program's "serve" command, and waits until it is ready.
func Start(ctx context.Context, nodes int, first Ports) (*Cluster, error) {
	c := &Cluster{Exits: make(chan Exit, nodes)}
	var err error
	if c.program, err = os.Executable(); err != nil {
		return nil, err
	}
	if c.Nodes, err = place(nodes, first); err != nil {
		return nil, err
	}
	if c.Dir, err = os.MkdirTemp("", "rubicon-dev-"); err != nil {
		return nil, err
	}
	if _, err = c.Revive(); err == nil {
		err = c.waitReady(ctx)
	}
	if err != nil {
		return nil, errors.Join(err, c.Close())
	}
	return c, nil
}

// Revive starts the nodes that are down, and returns them.
func (c *Cluster) Revive() ([]*Node, error) {
	var started []*Node
	for _, node := range c.Nodes {
		if node.running != nil {
			continue
		}
		if err := c.start(node); err != nil {
			return started, fmt.Errorf("starting node %s: %w", node.Name, err)
		}
		started = append(started, node)
	}
	return started, nil
}

func (c *Cluster) start(node *Node) error {
	var peers []string
	for _, peer := range c.Nodes {
		peers = append(peers, peer.PeerAddress)
	}
	cmd := exec.Command(c.program, "serve", "--supervised", "--name", node.Name, "--data", filepath.Join(c.Dir, node.Name),
		"--listen", node.Address, "--peer-listen", node.PeerAddress, "--peers", strings.Join(peers, ","))
	if node.EtcdAddress != "" {
		cmd.Args = append(cmd.Args, "--etcd-listen", node.EtcdAddress)
	}
	// Settings meant for a real node, such as RUBICON_JOIN, must not reach these.
	cmd.Env = slices.DeleteFunc(os.Environ(), func(v string) bool { return strings.HasPrefix(v, "RUBICON_") })
	log, err := os.OpenFile(c.logFile(node), os.O_WRONLY|os.O_CREATE|os.O_APPEND, 0o600)
	if err != nil {
		return err
	}
	defer log.Close()
	cmd.Stdout, cmd.Stderr = log, log
	// The node stops when this pipe closes, as it does however this process ends.
	if _, err := cmd.StdinPipe(); err != nil {
		return err
	}
	if err := cmd.Start(); err != nil {
		return err
	}
	node.running = cmd
	go func() {
		_ = cmd.Wait() // Reap reads the state
		c.Exits <- Exit{node}
	}()
	return nil
}

func (c *Cluster) logFile(node *Node) string { return filepath.Join(c.Dir, node.Name+".log") }

// Reap takes note of an exit, and describes it.
func (c *Cluster) Reap(exit Exit) string {
	state := exit.node.running.ProcessState
	exit.node.running = nil
	text := fmt.Sprintf("node %s has stopped (%s)", exit.node.Name, state)
	if log, _ := os.ReadFile(c.logFile(exit.node)); state.ExitCode() > 0 {
		lines := strings.Split(strings.TrimSpace(string(log)), "\n")
		text += ", saying: " + strings.TrimPrefix(lines[len(lines)-1], "rubicon: ")
	}
	return text
}

func (c *Cluster) waitReady(ctx context.Context) error {
	client := &http.Client{Transport: &http.Transport{DisableKeepAlives: true}, Timeout: probeLimit}
	giveUp := time.After(readyLimit)
	for _, node := range c.Nodes {
		for !ready(client, node) {
			select {
			case <-time.After(readyPoll):
			case exit := <-c.Exits:
				return errors.New(c.Reap(exit))
			case <-giveUp:
				return fmt.Errorf("node %s was not ready after %s", node.Name, readyLimit)
			case <-ctx.Done():
				return ctx.Err()
			}
		}
	}
	return nil
}

func ready(client *http.Client, node *Node) bool {
	response, err := client.Get("http://" + node.Address + "/readyz")
	if err != nil {
		return false
	}
	defer response.Body.Close()
	_, _ = io.Copy(io.Discard, response.Body)
	return response.StatusCode == http.StatusOK
}

// Close kills the nodes and removes their data.
func (c *Cluster) Close() error {
	running := 0
	for _, node := range c.Nodes {
		if node.running != nil {
			_ = node.running.Process.Kill() // fails only if it has ended
			running++
		}
	}
	for range running {
		c.Reap(<-c.Exits)
	}
	return os.RemoveAll(c.Dir)
}
