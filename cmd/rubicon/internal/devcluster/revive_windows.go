package devcluster

import (
	"bufio"
	"fmt"
	"os"
)

// ReviveRequests returns a channel on which the user asks for stopped nodes to be started, and how they do so.
func ReviveRequests() (requests <-chan os.Signal, how string) {
	lines := make(chan os.Signal)
	go func() {
		for input := bufio.NewScanner(os.Stdin); input.Scan(); {
			lines <- nil
		}
	}()
	return lines, "press Enter here"
}

// KillCommand is what the user types to make a node crash.
func KillCommand(node *Node) string { return fmt.Sprintf("taskkill /F /PID %d", node.PID()) }
