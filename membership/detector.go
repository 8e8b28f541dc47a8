package membership

import "time"

// BeatInterval is how often each end of a link sends a heartbeat, and how often a Detector observes it.
const BeatInterval = 50 * time.Millisecond

const (
	// A peer is suspected after this long without two-way traffic, and its link is given up after that long
	// without any. Both grow by a few round trips.
	suspectAfter = 250 * time.Millisecond
	abandonAfter = time.Second
	// firstEchoAllowance stands in for the round trips until one has been measured.
	firstEchoAllowance = time.Second
	// longestStep caps what one observation counts, since a longer gap means that this process did not run.
	longestStep = 2 * BeatInterval
	// recentlyHeard is how fresh two-way traffic must be to outweigh gossip.
	recentlyHeard = 3 * BeatInterval
)

// Pulse is what the heartbeats on a link show of its health.
type Pulse struct {
	// Heard is when the peer last proved that it hears this node too, or sent the bytes behind which that proof waits.
	Heard time.Time
	// Reads counts the times that bytes arrived.
	Reads uint64
	// Listening is whether the link's reader is waiting for bytes, rather than for this node to take a frame.
	Listening bool
	// RoundTrip is smoothed, and zero until measured.
	RoundTrip time.Duration
}

// Detector decides whether one peer is suspected. It counts only the time in which this node was listening, so a node
// that was paused or busy does not blame its peers. The zero value suspects a peer to which there is no link.
type Detector struct {
	linked    bool
	condemned bool
	observed  time.Time
	health    Pulse
	unechoed  time.Duration // listened without two-way traffic
	silent    time.Duration // listened without any traffic
}

// Linked notes a new link, whose handshake was two-way traffic.
func (d *Detector) Linked(now time.Time) {
	*d = Detector{linked: true, observed: now, health: Pulse{Heard: now}}
}

// Broken notes that the link has ended.
func (d *Detector) Broken() { d.linked = false }

// Gossiped notes whether the cluster as a whole finds the peer alive.
func (d *Detector) Gossiped(alive bool) { d.condemned = !alive }

// Observe takes the link's health, every BeatInterval.
func (d *Detector) Observe(now time.Time, health Pulse) {
	step := min(now.Sub(d.observed), longestStep)
	switch {
	case health.Reads != d.health.Reads:
		d.silent = 0
		d.unechoed += step
	case health.Listening:
		d.silent += step
		d.unechoed += step
	}
	if health.Heard.After(d.health.Heard) {
		d.unechoed = min(now.Sub(health.Heard), step)
	}
	d.observed, d.health = now, health
}

// Suspected reports whether the peer seems to be dead or cut off.
func (d *Detector) Suspected() bool {
	return !d.linked || d.unechoed > suspectAfter+d.allowance() ||
		d.condemned && d.observed.Sub(d.health.Heard) > recentlyHeard
}

// Deaf reports whether the peer is suspected although its bytes arrive: it does not hear this node.
func (d *Detector) Deaf() bool {
	return d.linked && d.unechoed > suspectAfter+d.allowance() && d.silent < recentlyHeard
}

// Abandoned reports whether the link should be closed and dialled anew. One that still brings bytes is kept, however
// late its heartbeats are: they may be queued behind a large frame.
func (d *Detector) Abandoned() bool { return d.linked && d.silent > abandonAfter+d.allowance() }

func (d *Detector) allowance() time.Duration {
	if d.health.RoundTrip == 0 {
		return firstEchoAllowance
	}
	return 3 * d.health.RoundTrip
}
