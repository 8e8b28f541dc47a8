package peer

import (
	"net/netip"
	"slices"
	"sync"
)

const maxHandshakes = 128

// lobby bounds the handshakes in progress. It makes room rather than refuse, or idle strangers could keep peers out.
type lobby struct {
	mu      sync.Mutex
	waiting []*Conn // oldest first
	perHost map[netip.Addr]int
}

// enter returns the connection to close, if any: the oldest of the host that has the most.
func (l *lobby) enter(conn *Conn) (evicted *Conn) {
	l.mu.Lock()
	defer l.mu.Unlock()
	if l.perHost == nil {
		l.perHost = map[netip.Addr]int{}
	}
	l.waiting = append(l.waiting, conn)
	l.perHost[conn.Remote().Addr()]++
	if len(l.waiting) <= maxHandshakes {
		return nil
	}
	evicted = slices.MaxFunc(l.waiting, func(a, b *Conn) int { return l.perHost[a.Remote().Addr()] - l.perHost[b.Remote().Addr()] })
	l.remove(evicted)
	return evicted
}

func (l *lobby) leave(conn *Conn) {
	l.mu.Lock()
	defer l.mu.Unlock()
	l.remove(conn)
}

func (l *lobby) remove(conn *Conn) {
	at := slices.Index(l.waiting, conn)
	if at < 0 {
		return
	}
	l.waiting = slices.Delete(l.waiting, at, at+1)
	host := conn.Remote().Addr()
	if l.perHost[host]--; l.perHost[host] == 0 {
		delete(l.perHost, host)
	}
}
