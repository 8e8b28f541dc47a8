package netfault

import (
	"net/netip"
	"time"

	"golang.org/x/time/rate"
)

// slicesPerSecond is how finely a throttled link divides its time between connections.
const slicesPerSecond = 50

// Direction selects the traffic that a fault applies to.
type Direction uint8

// The directions, as seen by whoever dials the proxy.
const (
	Requests Direction = 1 << iota // towards the target
	Replies                        // from the target
	Both     = Requests | Replies
)

// fault is what happens to traffic in one direction.
type fault struct {
	silent, drop bool
	delay        time.Duration
	throttle     *rate.Limiter // nil at full speed
}

// route is one direction of one source's traffic. The zero source stands for all sources.
type route struct {
	source    netip.Addr
	direction Direction
}

// Link is the traffic between a proxy and one source, or all sources. Faults on the two add up.
// They apply to open connections and to later ones.
type Link struct {
	proxy  *Proxy
	source netip.Addr
}

// From returns the link to one source address.
func (p *Proxy) From(source netip.Addr) Link { return Link{p, source.Unmap()} }

// Silence acts like a pulled cable: datagrams are lost, and a connection's bytes, and its end, wait for Heal.
func (l Link) Silence(d Direction) { l.change(d, func(f *fault) { f.silent = true }) }

// Drop discards traffic. A connection that has lost bytes carries no more that way, and Heal closes it.
func (l Link) Drop(d Direction) { l.change(d, func(f *fault) { f.drop = true }) }

// Delay makes traffic arrive that much later, in the order in which it was sent.
func (l Link) Delay(d Direction, delay time.Duration) {
	l.change(d, func(f *fault) { f.delay = delay })
}

// Throttle lets the link's connections carry that many bytes a second between them, in each of the directions. What
// is not yet carried waits in the sockets' buffers, and then holds up the sender. Datagrams pass. Zero turns it off.
func (l Link) Throttle(d Direction, bytesPerSecond int) {
	l.change(d, func(f *fault) { f.throttle = newThrottle(bytesPerSecond) })
}

func newThrottle(bytesPerSecond int) *rate.Limiter {
	if bytesPerSecond <= 0 {
		return nil
	}
	return rate.NewLimiter(rate.Limit(bytesPerSecond), max(1, bytesPerSecond/slicesPerSecond))
}

// Heal ends Silence and Drop; delays and throttles stay. On a Proxy it heals every source.
func (l Link) Heal() {
	p := l.proxy
	p.mu.Lock()
	for r, f := range p.faults {
		if l.covers(r.source) {
			p.faults[r] = fault{delay: f.delay, throttle: f.throttle}
		}
	}
	p.announce()
	p.mu.Unlock()
	p.closeStreams(func(s *stream) bool { return l.covers(s.source) && s.damaged.Load() })
}

// Disconnect closes the open connections at both ends. New ones are accepted.
func (l Link) Disconnect() {
	l.proxy.closeStreams(func(s *stream) bool { return l.covers(s.source) })
}

func (l Link) covers(source netip.Addr) bool { return !l.source.IsValid() || l.source == source }

func (l Link) change(d Direction, edit func(*fault)) {
	p := l.proxy
	p.mu.Lock()
	defer p.mu.Unlock()
	for _, one := range []Direction{Requests, Replies} {
		if d&one != 0 {
			r := route{l.source, one}
			f := p.faults[r]
			edit(&f)
			p.faults[r] = f
		}
	}
	p.announce()
}

// announce wakes whatever waits for the faults to change. The caller holds p.mu.
func (p *Proxy) announce() {
	close(p.changed)
	p.changed = make(chan struct{})
}

// faultOn returns the fault in force on a route, and a channel that closes when it may have changed.
func (p *Proxy) faultOn(r route) (fault, <-chan struct{}) {
	p.mu.Lock()
	defer p.mu.Unlock()
	own, all := p.faults[r], p.faults[route{direction: r.direction}]
	throttle := own.throttle
	if throttle == nil || all.throttle != nil && all.throttle.Limit() < throttle.Limit() {
		throttle = all.throttle
	}
	return fault{own.silent || all.silent, own.drop || all.drop, own.delay + all.delay, throttle}, p.changed
}
