//go:build amd64 || arm64

package tcp

import (
	"errors"
	"io"
	"net"
	"os"
	"sync"
	"syscall"
	"unsafe"
)

// direct makes raw system calls. Go's sockets never block, so the scheduler need not hear of them; it still does the
// waiting, and keeps the deadlines. The calls are those for sockets, which skip the file layer.
type direct struct {
	conn *net.TCPConn
	raw  syscall.RawConn

	reading sync.Mutex
	in, out transfer
}

// transfer is the state of one direction's call. A closure in its place would be allocated for each.
type transfer struct {
	op    string
	trap  uintptr
	waits bool
	step  func(fd uintptr) (done bool)

	data  []byte
	n     int
	errno syscall.Errno
}

func newDirect(conn net.Conn) *direct {
	socket, ok := conn.(*net.TCPConn)
	if !ok {
		return nil
	}
	raw, err := socket.SyscallConn()
	if err != nil {
		return nil
	}
	d := &direct{conn: socket, raw: raw}
	d.in = transfer{op: "read", trap: syscall.SYS_RECVFROM, waits: true, step: d.in.call}
	d.out = transfer{op: "write", trap: syscall.SYS_SENDTO, step: d.out.call}
	return d
}

func (t *transfer) call(fd uintptr) (done bool) {
	for {
		n, _, errno := syscall.RawSyscall6(t.trap, fd, uintptr(unsafe.Pointer(unsafe.SliceData(t.data))), uintptr(len(t.data)),
			syscall.MSG_NOSIGNAL, 0, 0)
		switch errno {
		case syscall.EINTR:
			continue
		case syscall.EAGAIN:
			return !t.waits
		case 0:
			t.n = int(n)
		}
		t.errno = errno
		return true
	}
}

// finish returns the outcome of a transfer, with the errors that package net would give.
func (d *direct) finish(t *transfer, err error) (int, error) {
	n, errno := t.n, t.errno
	t.data, t.n, t.errno = nil, 0, 0
	switch {
	case err != nil:
		err = errors.Unwrap(err)
	case errno != 0:
		err = os.NewSyscallError(t.op, errno)
	default:
		return n, nil
	}
	return 0, &net.OpError{Op: t.op, Net: "tcp", Source: d.conn.LocalAddr(), Addr: d.conn.RemoteAddr(), Err: err}
}

func (d *direct) read(into []byte) (int, error) {
	d.reading.Lock()
	defer d.reading.Unlock()
	d.in.data = into
	n, err := d.finish(&d.in, d.raw.Read(d.in.step))
	if n == 0 && err == nil {
		return 0, io.EOF
	}
	return n, err
}

// offer writes as much as the system has room for. Its calls must not overlap.
func (d *direct) offer(data []byte) (int, error) {
	d.out.data = data
	return d.finish(&d.out, d.raw.Write(d.out.step))
}
