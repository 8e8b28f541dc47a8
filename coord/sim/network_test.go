package sim

import (
	"bytes"
	"time"

	"rubicon/coord/internal/replica"
)

// detectorDelay is how long the failure detector may take to notice a change.
const detectorDelay = 300 * ms

// send passes a frame through its encoding and the network. It may reach a later life of the receiver.
func (p *process) send(to *node, encoded []byte) {
	w := p.w
	w.record(encoded)
	if p.mute[to] > 0 || w.chance(w.loss) {
		return
	}
	for copies := true; copies; copies = w.chance(w.duplication) {
		frame, err := replica.DecodeFrame(encoded)
		if err != nil {
			w.failf("%s sent a frame that cannot be read: %v", p.Name, err)
		}
		delay := w.between(w.latency/2, w.latency)
		if link := p.thin[to]; link != nil {
			delay = link.carry(w.now, len(encoded))
		}
		if w.chance(w.straggling) {
			delay += w.between(0, pick(w, 20*ms, 200*ms, 3*time.Second))
		}
		w.after(delay, func() {
			if q := to.process; q != nil {
				q.post(func() { q.replica.Receive(p.ID, frame) })
			}
		})
	}
}

func (n *node) reaches(other *node) bool {
	return other != n && other.running() && other.pauses == 0 && n.mute[other] == 0 && other.mute[n] == 0
}

// linksChanged lets every failure detector find out, each in its own time.
func (w *world) linksChanged() {
	for _, n := range w.nodes {
		if p := n.process; n.running() {
			p.later(w.between(ms, pick(w, 5*ms, detectorDelay)), p.detect)
		}
	}
}

func (p *process) detect() {
	for _, n := range p.w.nodes {
		if trusted := p.reaches(n) && p.doubts[n] == 0; trusted != p.trusted[n] {
			p.trusted[n], p.peersChanged = trusted, true
			p.wake()
		}
	}
}

func (p *process) readPeers() {
	var peers []replica.Peer
	for _, n := range p.w.nodes {
		if trusted, known := p.trusted[n]; trusted || known && !n.retired {
			peers = append(peers, replica.Peer{Member: n.Member, Suspected: !trusted, RoundTrip: 3*p.w.latency/2 + p.thin[n].lateness() + n.thin[p.node].lateness()})
		}
	}
	p.peersChanged = false
	p.replica.SetPeers(peers)
}

// fetchSnapshot calls done once: with a snapshot, which is stale by then, or with nil.
func (p *process) fetchSnapshot(from *node, done func(*replica.Loaded)) {
	const patience = time.Second
	w, source, over := p.w, from.process, false
	finish := func(snapshot *replica.Loaded) {
		if !over {
			over = true
			done(snapshot)
		}
	}
	if !p.reaches(from) {
		p.later(w.latency, func() { finish(nil) })
		return
	}
	p.later(patience, func() { finish(nil) })
	source.post(func() {
		snapshot, err := source.replica.Export()
		if err != nil {
			w.paths["snapshot withheld"]++
			p.later(w.latency, func() { finish(nil) })
			return
		}
		p.later(w.between(w.latency, w.latency+pick(w, 10*ms, 500*ms)), func() {
			loaded, err := p.replica.Load(bytes.NewReader(w.encode(snapshot)))
			if err != nil {
				w.failf("%s cannot read a snapshot of %s: %v", p.Name, from.Name, err)
			}
			finish(loaded)
		})
	})
}

// thinLink carries frames in order, at so many bytes a second.
type thinLink struct {
	rate, carried int
	late, freeAt  time.Duration
}

func (l *thinLink) carry(now time.Duration, size int) (delay time.Duration) {
	l.carried += size
	l.freeAt = max(l.freeAt, now) + time.Duration(size)*time.Second/time.Duration(l.rate)
	return l.freeAt - now + l.late
}

func (l *thinLink) lateness() time.Duration {
	if l == nil {
		return 0
	}
	return l.late
}

// throttle makes all links of a node thin and late, both ways.
func (n *node) throttle(rate int, late time.Duration) {
	n.thin = map[*node]*thinLink{}
	for _, other := range n.w.nodes {
		if other != n {
			n.thin[other], other.thin = &thinLink{rate: rate, late: late}, map[*node]*thinLink{n: {rate: rate, late: late}}
		}
		if other.running() {
			other.process.peersChanged = true
		}
	}
}
