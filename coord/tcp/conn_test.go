package tcp

import (
	"bytes"
	"errors"
	"io"
	"math/rand/v2"
	"net"
	"os"
	"testing"
	"time"
)

// plenty is more than the system buffers for one connection.
const plenty = 32 << 20

// eachWay runs a test with writes that are tried at once, and as on a system that has none.
func eachWay(t *testing.T, test func(t *testing.T, c *Conn, other net.Conn)) {
	for name, direct := range map[string]bool{"direct": true, "portable": false} {
		t.Run(name, func(t *testing.T) {
			listener := must(net.Listen("tcp", "127.0.0.1:0"))(t)
			defer listener.Close()
			c := Wrap(must(net.Dial("tcp", listener.Addr().String()))(t))
			defer c.Close()
			other := must(listener.Accept())(t)
			defer other.Close()
			if !direct {
				c.offer = nil
			}
			test(t, c, other)
		})
	}
}

func must[T any](value T, err error) func(*testing.T) T {
	return func(t *testing.T) T {
		t.Helper()
		if err != nil {
			t.Fatal(err)
		}
		return value
	}
}

func noise() []byte {
	data := make([]byte, plenty)
	_, _ = rand.NewChaCha8([32]byte{}).Read(data)
	return data
}

func TestWritesThatDoNotWaitArriveInOrder(t *testing.T) {
	eachWay(t, func(t *testing.T, c *Conn, other net.Conn) {
		want, received := noise(), make(chan []byte)
		c.StopWaiting(plenty)
		must(c.Write(want[:plenty/2]))(t)
		if c.Backlog() == 0 {
			t.Error("the system took it all")
		}
		go func() {
			got, _ := io.ReadAll(other)
			received <- got
		}()
		scratch := make([]byte, 4<<10)
		for rest := want[plenty/2:]; len(rest) > 0; rest = rest[len(scratch):] {
			copy(scratch, rest)
			must(c.Write(scratch))(t)
		}
		if err := c.Flush(); err != nil || c.Backlog() != 0 || c.Sent() != plenty {
			t.Errorf("sent %d with %d left: %v", c.Sent(), c.Backlog(), err)
		}
		if c.Close(); !bytes.Equal(<-received, want) {
			t.Error("other bytes arrived")
		}
	})
}

func TestTheBacklogIsBoundedAndSentCountsOnlyWhatLeft(t *testing.T) {
	eachWay(t, func(t *testing.T, c *Conn, other net.Conn) {
		const limit = 1 << 20
		c.StopWaiting(limit)
		var err error
		for piece := make([]byte, 4<<10); err == nil; _, err = c.Write(piece) {
			if c.Backlog() > limit {
				t.Fatalf("%d bytes wait", c.Backlog())
			}
		}
		if flushErr := c.Flush(); !errors.Is(err, ErrBacklog) || !errors.Is(flushErr, ErrBacklog) {
			t.Errorf("write: %v; flush: %v", err, flushErr)
		}
		if arrived := must(io.Copy(io.Discard, other))(t); arrived != c.Sent() {
			t.Errorf("%d bytes arrived, of %d sent", arrived, c.Sent())
		}
	})
}

func TestDeadlinesHoldForReadsWritesAndTheBacklog(t *testing.T) {
	eachWay(t, func(t *testing.T, c *Conn, _ net.Conn) {
		wantTimeout := func(what string, err error) {
			if failure, ok := errors.AsType[net.Error](err); !ok || !failure.Timeout() || !errors.Is(err, os.ErrDeadlineExceeded) {
				t.Errorf("%s: %v", what, err)
			}
		}
		must(0, c.SetDeadline(time.Now().Add(20*time.Millisecond)))(t)
		_, err := c.Write(make([]byte, plenty))
		wantTimeout("write", err)
		_, err = c.Read(make([]byte, 1))
		wantTimeout("read", err)

		must(0, c.SetDeadline(time.Time{}))(t)
		c.StopWaiting(plenty)
		must(c.Write(make([]byte, plenty)))(t)
		must(0, c.SetDeadline(time.Now()))(t)
		wantTimeout("flush", c.Flush())
	})
}

func TestReadsEndAsThoseOfPackageNet(t *testing.T) {
	eachWay(t, func(t *testing.T, c *Conn, other net.Conn) {
		want := noise()
		go func() {
			_, _ = other.Write(want)
			other.Close()
		}()
		if !bytes.Equal(must(io.ReadAll(c))(t), want) {
			t.Error("other bytes arrived")
		}
		c.Close()
		if _, err := c.Read(make([]byte, 1)); !errors.Is(err, net.ErrClosed) {
			t.Errorf("after Close: %v", err)
		}
	})
}

// The race detector learns from package syscall that a read follows the write which it sees.
func TestAMessageOrdersMemoryForTheRaceDetector(t *testing.T) {
	eachWay(t, func(t *testing.T, c *Conn, plain net.Conn) {
		const rounds = 100
		other, count, done := Wrap(plain), 0, make(chan struct{})
		play := func(c *Conn) {
			c.StopWaiting(plenty)
			for range rounds {
				if _, err := c.Read(make([]byte, 1)); err != nil {
					t.Error(err)
					return
				}
				count++
				_, _ = c.Write([]byte{0}) // the other's read fails too
			}
		}
		must(c.Write([]byte{0}))(t)
		go func() {
			defer close(done)
			play(other)
		}()
		play(c)
		if <-done; count != 2*rounds {
			t.Errorf("counted to %d", count)
		}
	})
}
