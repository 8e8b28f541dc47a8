package peer

import (
	"syscall"

	"golang.org/x/sys/unix"
)

// deferPortChoice makes a socket with a fixed source IP pick its port when it connects, as other sockets do.
// Otherwise it draws from the ports that listeners get, and can take that of a node which is restarting.
func deferPortChoice(_, _ string, socket syscall.RawConn) error {
	return socket.Control(func(fd uintptr) {
		_ = unix.SetsockoptInt(int(fd), unix.IPPROTO_IP, unix.IP_BIND_ADDRESS_NO_PORT, 1) // dialling works without it
	})
}
