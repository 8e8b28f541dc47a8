//go:build !unix

package tcp

import "net"

// newOffer returns nil: here a write that may not wait always goes through the backlog.
func newOffer(net.Conn) func([]byte) int { return nil }
