//go:build unix

package tcp

import (
	"net"
	"syscall"
)

// newOffer returns a function that writes as much as the system has room for, or nil if conn has no socket of its own.
// Its calls must not overlap. It leaves errors to the write of the rest, which reports them as package net does.
func newOffer(conn net.Conn) func([]byte) int {
	socket, ok := conn.(*net.TCPConn)
	if !ok {
		return nil
	}
	raw, err := socket.SyscallConn()
	if err != nil {
		return nil
	}
	var rest []byte
	write := func(fd uintptr) (done bool) {
		if n, err := syscall.Write(int(fd), rest); err == nil {
			rest = rest[n:]
		}
		return true
	}
	return func(data []byte) int {
		rest = data
		_ = raw.Write(write)
		n := len(data) - len(rest)
		rest = nil
		return n
	}
}
