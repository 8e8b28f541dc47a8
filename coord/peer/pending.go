package peer

import (
	"net/netip"
	"slices"
	"sync"
)

const maxHandshakes = 128

// pendingHandshakes bounds their number. It makes room rather than refuse, or idle strangers could keep peers out.
type pendingHandshakes struct {
	mu      sync.Mutex
	waiting []*Conn // oldest first
	perHost map[netip.Addr]int
}

// add returns the connection to close, if any: the oldest of the host that has the most.
func (p *pendingHandshakes) add(conn *Conn) (evicted *Conn) {
	p.mu.Lock()
	defer p.mu.Unlock()
	if p.perHost == nil {
		p.perHost = map[netip.Addr]int{}
	}
	p.waiting = append(p.waiting, conn)
	p.perHost[conn.Remote().Addr()]++
	if len(p.waiting) <= maxHandshakes {
		return nil
	}
	evicted = slices.MaxFunc(p.waiting, func(a, b *Conn) int { return p.perHost[a.Remote().Addr()] - p.perHost[b.Remote().Addr()] })
	p.remove(evicted)
	return evicted
}

func (p *pendingHandshakes) finish(conn *Conn) {
	p.mu.Lock()
	defer p.mu.Unlock()
	p.remove(conn)
}

func (p *pendingHandshakes) remove(conn *Conn) {
	at := slices.Index(p.waiting, conn)
	if at < 0 {
		return
	}
	p.waiting = slices.Delete(p.waiting, at, at+1)
	host := conn.Remote().Addr()
	if p.perHost[host]--; p.perHost[host] == 0 {
		delete(p.perHost, host)
	}
}
