package rubicon

import "time"

const (
	// leastPatience allows for a busy machine, and still leaves a node within a second.
	leastPatience = 500 * time.Millisecond
	mostPatience  = 4 * time.Second
	// leastStall is more than a call takes when every sync takes a second and a node is down.
	leastStall = 6 * time.Second
	// outageLimit is how long calls ride out an outage, on top of the time that moving takes.
	outageLimit = 3 * time.Second
)

// pace learns how long answers take, the way TCP sets its retransmission timer.
type pace struct {
	mean, deviation time.Duration
	// strikes counts the nodes that were left for slowness since the last answer. When all are slow it is not their fault.
	strikes int
}

func (p *pace) observe(took time.Duration) {
	p.strikes = 0
	p.deviation += ((took - p.mean).Abs() - p.deviation) / 4
	p.mean += (took - p.mean) / 8
}

// expect raises the estimate to the round trip of a new session.
func (p *pace) expect(roundTrip time.Duration) {
	if roundTrip > p.mean {
		p.mean, p.deviation = roundTrip, max(p.deviation, roundTrip/4)
	}
}

func (p *pace) usual() time.Duration {
	return min(leastPatience+p.mean+4*p.deviation, mostPatience)
}

// patience is how long a node may leave a ping unanswered.
func (p *pace) patience() time.Duration {
	return min(p.usual()<<min(p.strikes, 2), mostPatience)
}

// stall is how long a node that answers pings may owe other answers without giving any.
func (p *pace) stall() time.Duration {
	return min(max(leastStall, 2*p.mean+4*p.deviation)<<min(p.strikes, 2), longestCall)
}

// limit is how long a call may go without a node that serves it.
func (p *pace) limit() time.Duration { return outageLimit + 2*p.usual() }
