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
}

// add returns the connection to close, if any: the oldest of the host that has the most.
func (p *pendingHandshakes) add(conn *Conn) (evicted *Conn) {
	p.mu.Lock()
	defer p.mu.Unlock()
	p.waiting = append(p.waiting, conn)
	if len(p.waiting) <= maxHandshakes {
		return nil
	}
	perHost := map[netip.Addr]int{}
	for _, c := range p.waiting {
		perHost[c.Remote().Addr()]++
	}
	evicted = slices.MaxFunc(p.waiting, func(a, b *Conn) int { return perHost[a.Remote().Addr()] - perHost[b.Remote().Addr()] })
	p.waiting = slices.DeleteFunc(p.waiting, func(c *Conn) bool { return c == evicted })
	return evicted
}

func (p *pendingHandshakes) finish(conn *Conn) {
	p.mu.Lock()
	defer p.mu.Unlock()
	p.waiting = slices.DeleteFunc(p.waiting, func(c *Conn) bool { return c == conn })
}
