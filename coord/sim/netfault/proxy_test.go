package netfault

import (
	"errors"
	"io"
	"net"
	"net/netip"
	"os"
	"strings"
	"testing"
	"time"

	"go.uber.org/goleak"
)

const (
	patience = 30 * time.Second
	// quiet is how long a test listens for what must not come.
	quiet = 100 * time.Millisecond
)

func TestMain(m *testing.M) { goleak.VerifyTestMain(m) }

// host listens for TCP and UDP on an IP of its own.
type host struct {
	ip  netip.Addr
	tcp *net.TCPListener
	udp *net.UDPConn
}

func must[T any](value T, err error) T {
	if err != nil {
		panic(err)
	}
	return value
}

func newHost(t *testing.T) host {
	ip, release, err := ReserveIP()
	if err != nil {
		t.Fatal(err)
	}
	tcp, udp, err := listenBoth(netip.AddrPortFrom(ip, 0))
	if err != nil {
		t.Fatal(err)
	}
	t.Cleanup(func() {
		_, _ = tcp.Close(), udp.Close()
		release()
	})
	return host{ip, tcp, udp}
}

func newProxy(t *testing.T, target host) *Proxy {
	proxy := must(Listen("127.0.0.1:0", target.tcp.Addr().String()))
	t.Cleanup(proxy.Close)
	return proxy
}

func (h host) dial(t *testing.T, address string) net.Conn {
	dialer := net.Dialer{LocalAddr: &net.TCPAddr{IP: h.ip.AsSlice()}}
	conn := must(dialer.Dial("tcp", address))
	t.Cleanup(func() { _ = conn.Close() })
	return conn
}

func (h host) connect(t *testing.T, address string, target host) (near, far net.Conn) {
	near = h.dial(t, address)
	_ = target.tcp.SetDeadline(time.Now().Add(patience))
	far = must(target.tcp.Accept())
	t.Cleanup(func() { _ = far.Close() })
	return near, far
}

func send(conn net.Conn, text string) { must(io.WriteString(conn, text)) }

func expect(t *testing.T, conn net.Conn, want string) {
	t.Helper()
	_ = conn.SetReadDeadline(time.Now().Add(patience))
	got := make([]byte, len(want))
	if _, err := io.ReadFull(conn, got); err != nil || string(got) != want {
		t.Fatalf("read %.40q, %v; want %.40q", got, err, want)
	}
}

func expectNothing(t *testing.T, conn net.Conn) {
	t.Helper()
	_ = conn.SetReadDeadline(time.Now().Add(quiet))
	if n, err := conn.Read(make([]byte, 1)); !errors.Is(err, os.ErrDeadlineExceeded) {
		t.Fatalf("read %d bytes, %v; want silence", n, err)
	}
}

func expectEnd(t *testing.T, conn net.Conn) {
	t.Helper()
	_ = conn.SetReadDeadline(time.Now().Add(patience))
	if n, err := conn.Read(make([]byte, 1)); n > 0 || errors.Is(err, os.ErrDeadlineExceeded) {
		t.Fatalf("read %d bytes, %v; want the end", n, err)
	}
}

func TestSilenceHoldsBytesAndTheEndForOneSourceAndDirection(t *testing.T) {
	t.Parallel()
	a, b, server := newHost(t), newHost(t), newHost(t)
	proxy := newProxy(t, server)
	nearA, farA := a.connect(t, proxy.Addr(), server)
	nearB, farB := b.connect(t, proxy.Addr(), server)
	if seen := addressOf(farA.RemoteAddr()).Addr(); seen != a.ip {
		t.Errorf("the target sees %s, want %s", seen, a.ip)
	}

	proxy.From(a.ip).Silence(Requests)
	send(farA, "reply")
	expect(t, nearA, "reply")
	send(nearB, "other")
	expect(t, farB, "other")
	send(nearA, "held")
	_ = nearA.Close()
	expectNothing(t, farA)

	proxy.Heal()
	expect(t, farA, "held")
	expectEnd(t, farA)
}

func TestSilenceHidesARefusal(t *testing.T) {
	t.Parallel()
	server := newHost(t)
	proxy := newProxy(t, server)
	_ = server.tcp.Close()
	proxy.Silence(Replies)
	conn := newHost(t).dial(t, proxy.Addr())
	expectNothing(t, conn)
	proxy.Heal()
	expectEnd(t, conn)
}

func TestDroppedRepliesNeverArrive(t *testing.T) {
	t.Parallel()
	server := newHost(t)
	proxy := newProxy(t, server)
	near, far := newHost(t).connect(t, proxy.Addr(), server)
	proxy.Drop(Replies)
	send(near, "request")
	expect(t, far, "request")
	_ = far.SetWriteDeadline(time.Now().Add(patience))
	send(far, strings.Repeat("x", 100<<20)) // more than all buffers hold: they are being discarded
	expectNothing(t, near)
	proxy.Heal()
	expectEnd(t, near)
}

func TestDisconnectAndCloseIdle(t *testing.T) {
	t.Parallel()
	client, server := newHost(t), newHost(t)
	proxy := newProxy(t, server)
	near, far := client.connect(t, proxy.Addr(), server)
	proxy.Disconnect()
	expectEnd(t, near)
	expectEnd(t, far)

	near, far = client.connect(t, proxy.Addr(), server)
	expectNothing(t, near)
	lastUse := time.Now()
	send(near, "x")
	expect(t, far, "x")
	proxy.CloseIdle(2 * quiet)
	expectEnd(t, near)
	if idle := time.Since(lastUse); idle < 2*quiet {
		t.Errorf("closed after %s of idleness", idle)
	}
}

func TestDelayKeepsOrderWhenItShrinks(t *testing.T) {
	t.Parallel()
	server := newHost(t)
	proxy := newProxy(t, server)
	near, far := newHost(t).connect(t, proxy.Addr(), server)
	proxy.Delay(Requests, 3*quiet)
	start := time.Now()
	send(near, "first")
	expect(t, far, "first")
	if took := time.Since(start); took < 3*quiet {
		t.Errorf("arrived after %s", took)
	}
	send(near, "slow ")
	time.Sleep(quiet)
	proxy.Delay(Requests, 0)
	send(near, "quick")
	expect(t, far, "slow quick")
}

func TestDatagramsAreAnsweredAndLostInSilence(t *testing.T) {
	t.Parallel()
	client, server := newHost(t), newHost(t)
	proxy := newProxy(t, server)
	address := netip.MustParseAddrPort(proxy.Addr())
	proxy.From(client.ip).Silence(Requests)
	must(client.udp.WriteToUDPAddrPort([]byte("lost"), address))
	// The proxy reads in order: once a later datagram is through, it has dealt with the first.
	other := newHost(t)
	must(other.udp.WriteToUDPAddrPort([]byte("mark"), address))
	expect(t, server.udp, "mark")
	proxy.Heal()

	must(client.udp.WriteToUDPAddrPort([]byte("ping"), address))
	got := make([]byte, 10)
	n, from, err := server.udp.ReadFromUDPAddrPort(got)
	if err != nil || string(got[:n]) != "ping" || from.Addr() != client.ip {
		t.Fatalf("got %q from %s, %v", got[:n], from, err)
	}
	must(server.udp.WriteToUDPAddrPort([]byte("pong"), from))
	expect(t, client.udp, "pong")
}

func TestOnlyLoopbackIsProxied(t *testing.T) {
	t.Parallel()
	for _, address := range []string{"0.0.0.0:0", "localhost:1", "127.0.0.1"} {
		if _, err := Listen(address, "127.0.0.1:1"); err == nil || !strings.Contains(err.Error(), "not a loopback") {
			t.Errorf("%s: got %v", address, err)
		}
	}
}
