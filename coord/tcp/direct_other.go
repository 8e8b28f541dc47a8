//go:build !linux || !(amd64 || arm64)

package tcp

import (
	"errors"
	"net"
)

// direct exists on 64-bit Linux only. Elsewhere a write that may not wait always goes through the backlog.
type direct struct{}

func newDirect(net.Conn) *direct { return nil }

func (*direct) read([]byte) (int, error)  { return 0, errors.ErrUnsupported }
func (*direct) offer([]byte) (int, error) { return 0, errors.ErrUnsupported }
