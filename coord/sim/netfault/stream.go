package netfault

import (
	"bytes"
	"context"
	"net"
	"net/netip"
	"sync"
	"sync/atomic"
	"time"
)

const (
	chunkSize = 32 << 10
	// inFlight bounds the chunks or datagrams on their way in one direction. Beyond it senders block, or lose datagrams.
	inFlight = 2048
)

// parcel is bytes on their way. In a stream, one without bytes is the end.
type parcel struct {
	data []byte
	due  time.Time
}

// stream is one proxied TCP connection.
type stream struct {
	proxy    *Proxy
	source   netip.Addr
	ctx      context.Context
	cancel   context.CancelFunc
	damaged  atomic.Bool // bytes were dropped
	opened   time.Time
	lastUsed atomic.Int64 // as a time.Duration since opened
}

func (p *Proxy) acceptStreams() {
	for {
		conn, err := p.tcp.AcceptTCP()
		if err != nil {
			return
		}
		s := &stream{proxy: p, source: addressOf(conn.RemoteAddr()).Addr(), opened: time.Now()}
		s.ctx, s.cancel = context.WithCancel(p.ctx)
		p.mu.Lock()
		p.streams[s] = struct{}{}
		p.mu.Unlock()
		p.running.Go(func() {
			s.run(conn)
			p.mu.Lock()
			delete(p.streams, s)
			p.mu.Unlock()
		})
	}
}

func (s *stream) idleFor() time.Duration {
	return time.Since(s.opened) - time.Duration(s.lastUsed.Load())
}

func (s *stream) run(near *net.TCPConn) {
	defer s.cancel()
	context.AfterFunc(s.ctx, func() { _ = near.Close() })
	s.awaitPassage(Requests)
	var dialer net.Dialer
	far, err := dialer.DialTCP(s.ctx, "tcp", netip.AddrPortFrom(s.source, 0), s.proxy.target)
	if err != nil {
		s.awaitPassage(Replies) // a refusal is news too
		return
	}
	context.AfterFunc(s.ctx, func() { _ = far.Close() })
	var pumps sync.WaitGroup
	pumps.Go(func() { s.pump(Requests, near, far) })
	pumps.Go(func() { s.pump(Replies, far, near) })
	pumps.Wait()
}

// pump reads ahead of its writes, so that a delay does not limit the rate.
func (s *stream) pump(d Direction, from, to *net.TCPConn) {
	parcels := make(chan parcel, inFlight)
	s.proxy.running.Go(func() { s.read(d, from, parcels) })
	var clock alarm
	defer clock.close()
	lost := false
	for {
		next, ok := clock.next(s.ctx, parcels)
		if !ok {
			return
		}
		drop := s.awaitPassage(d).drop
		switch {
		case s.ctx.Err() != nil:
			return
		case next.data == nil:
			_ = to.CloseWrite()
			return
		case drop:
			lost = true
			s.damaged.Store(true)
		case lost:
			s.cancel()
		default:
			if _, err := to.Write(next.data); err != nil {
				// That end is gone. What it sent last may still be on its way, and the other pump delivers it.
				_ = from.CloseRead()
				return
			}
		}
	}
}

func (s *stream) read(d Direction, from *net.TCPConn, parcels chan<- parcel) {
	buffer := make([]byte, chunkSize)
	for {
		n, _ := from.Read(buffer) // any error is the end
		if n == 0 {
			s.admit(d, nil, parcels)
			return
		}
		for rest := buffer[:n]; len(rest) > 0 && s.ctx.Err() == nil; {
			s.lastUsed.Store(int64(time.Since(s.opened)))
			rest = rest[s.admit(d, rest, parcels):]
		}
	}
}

// admit sends off as much of data as the link takes at once, and returns how much that was.
func (s *stream) admit(d Direction, data []byte, parcels chan<- parcel) int {
	f, _ := s.proxy.faultOn(route{s.source, d})
	if f.throttle != nil {
		data = data[:min(len(data), f.throttle.Burst())]
		_ = f.throttle.WaitN(s.ctx, len(data)) // fails only when the stream has ended
	}
	select {
	case parcels <- parcel{bytes.Clone(data), time.Now().Add(f.delay)}:
	case <-s.ctx.Done():
	}
	return len(data)
}

// awaitPassage blocks while the direction is silent and the stream open, and returns the fault then in force.
func (s *stream) awaitPassage(d Direction) fault {
	for {
		f, changed := s.proxy.faultOn(route{s.source, d})
		if !f.silent {
			return f
		}
		select {
		case <-changed:
		case <-s.ctx.Done():
			return f
		}
	}
}
