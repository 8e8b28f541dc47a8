//go:build unix

package devcluster

import (
	"fmt"
	"os"
	"os/signal"
	"syscall"
)

// ReviveRequests returns a channel on which the user asks for stopped nodes to be started, and how they do so.
// Reading a key would stop a cluster that runs in the background of a shell.
func ReviveRequests() (requests <-chan os.Signal, how string) {
	signals := make(chan os.Signal, 1)
	signal.Notify(signals, syscall.SIGUSR1)
	return signals, fmt.Sprintf("kill -USR1 %d", os.Getpid())
}

// KillCommand is what the user types to make a node crash.
func KillCommand(node *Node) string { return fmt.Sprintf("kill -9 %d", node.PID()) }
