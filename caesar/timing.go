package caesar

import "time"

// Timing holds the protocol's patience. No value of it can harm safety.
type Timing struct {
	Wait    time.Duration // a proposal waits this long for its blockers before it gets a NACK
	Fast    time.Duration // a leader with a classic quorum waits this long for a fast one
	LastOK  time.Duration // a hidden decision waits this long for the last OK before it asks for a sync
	Resend  time.Duration // the first repeat of a request; later ones back off
	Recover time.Duration // a command may stand still this long before another node takes over
	Stagger time.Duration // between one node's turn to recover and the next one's
	CatchUp time.Duration // a node may trail a peer this long before it asks for the log
	Report  time.Duration // between progress reports
	Flush   time.Duration // records that nothing waits for reach the disk within this
	Keep    time.Duration // an applied command is remembered at least this long
	Silence time.Duration // after a restart, a node with placeholders answers no read and no leader's Retry for this long
}

// TimingFor suits a node whose round trips to its fast quorum and to its farthest live peer are as given.
func TimingFor(fastQuorum, farthest time.Duration) Timing {
	t := Timing{
		Wait:    farthest + 20*time.Millisecond,
		Fast:    fastQuorum + 2*farthest + 40*time.Millisecond,
		Resend:  3*farthest + 100*time.Millisecond,
		Recover: 5*farthest + 300*time.Millisecond,
		Stagger: 2*farthest + 25*time.Millisecond,
		CatchUp: 2*farthest + 100*time.Millisecond,
		Report:  100 * time.Millisecond,
		Flush:   25 * time.Millisecond,
		Keep:    2*farthest + time.Second,
	}
	// When all peers are about equally near, the last OK comes sooner than a second sync would.
	if farthest-fastQuorum < time.Millisecond {
		t.LastOK = time.Millisecond
	}
	return t
}

// WithDisks allows for the time that a sync takes on this node, on the slowest of the quickest majority, and on the
// slowest live voter. Without it, nodes on slow disks take over each other's commands, which costs yet more syncs.
func (t Timing) WithDisks(own, majority, slowest time.Duration) Timing {
	// A reply may wait for two syncs: the one under way, and its own. A slow minority is not waited for.
	t.Resend += 3 * majority
	t.Stagger += 2 * majority
	// A hidden decision takes two such steps, and the leader may be the slow one.
	t.Recover += 5 * slowest
	t.Flush += own
	t.Silence = 2 * t.Recover
	return t
}

// maxBackOff is how often a delay doubles.
const maxBackOff = 4

func backOff(delay time.Duration, times uint64) time.Duration {
	return delay << min(times, maxBackOff)
}
