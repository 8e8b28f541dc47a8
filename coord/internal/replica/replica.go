// Package replica keeps an App the same on every node. It gathers operations into commands, orders them with one
// caesar.Node per epoch, and looks after checkpoints, snapshots, barriers, digests and changes of the voters.
//
// Like caesar it is a step function, without a goroutine, clock, socket or disk. Its owner calls SetTime, feeds it
// events, and ends each turn of its loop with Turn, which returns what there is to do.
package replica

import (
	"time"

	"rubicon/caesar"
	"rubicon/membership"
)

// Config describes the node and sets its bounds.
type Config struct {
	Self membership.NodeID
	Name string
	// MaxRules is the newest version of the rules that the app knows.
	MaxRules uint32
	// FoundsAlone says that the node would found a new cluster if its directory were empty. It is only passed on.
	FoundsAlone bool
	caption     string
	// Window, LogBudget and PageBudget are caesar's.
	Window     uint64
	LogBudget  int
	PageBudget int
	// JournalBudget is how many bytes of journal call for a checkpoint. A large state raises it in proportion.
	JournalBudget int64
	// DigestInterval is how often nodes compare their state, if it has changed.
	DigestInterval time.Duration
	// MaxOps bounds the operations under way. Priority ones may use twice as many.
	MaxOps int
}

// DefaultConfig is what a real node runs with.
func DefaultConfig(self membership.NodeID, name string, maxRules uint32) Config {
	return Config{
		Self: self, Name: name, MaxRules: maxRules,
		Window: 128, LogBudget: 32 << 20, PageBudget: 256 << 10,
		JournalBudget: 16 << 20, DigestInterval: 5 * time.Minute, MaxOps: 1 << 15,
	}
}

// How often timers are looked at.
const (
	busyTick = 5 * time.Millisecond
	idleTick = 100 * time.Millisecond
)

// Replica is one node's copy. It is not safe for concurrent use.
type Replica struct {
	config Config
	app    App
	now    time.Duration
	wall   time.Time
	err    error

	roster   membership.Roster
	rules    uint32
	node     *caesar.Node
	previous endedEpoch
	early    []earlyMessage

	peers    []*peer // in the order that SetPeers gave
	view     View
	health   health
	paced    paced
	queue    queue
	reads    reads
	forwards forwards
	control  control
	digests  digests
	follower follower
	disk     disk
	memory   memory

	tickedAt time.Duration
	pulsedAt time.Duration
	effects  Effects
	opsSpace []AppliedOp
	item     []byte
}

// Effects is what a turn leaves for the owner to do. It is valid until the next call on the replica.
type Effects struct {
	// Frames are to be sent.
	Frames []Outgoing
	// Write, if not nil, is to be put on disk. Written follows.
	Write *Write
	// Digest, if not nil, is to be run off the loop. Digested follows.
	Digest *DigestJob
	// FetchFrom, if not empty, is the peer to get a snapshot from. Install or FetchFailed follows.
	FetchFrom membership.NodeID
	// Memory, if not nil, is to be stored at leisure, and given to Recall at the next start.
	Memory []byte
	// WakeAt is when the next turn is due if nothing happens first.
	WakeAt time.Duration
}

// New makes a replica and its app. One of Found, Join and Restore follows.
func New(config Config, newApp func(Host) App) *Replica {
	r := &Replica{config: config, view: View{Self: config.Self}, queue: newQueue(), forwards: newForwards()}
	r.memory.peers = map[membership.NodeID]seen{}
	r.app = newApp(r)
	return r
}

// SetTime starts a turn. The clock must have been read after the turn's events arrived, or leases could end early.
func (r *Replica) SetTime(now time.Duration, wall time.Time) {
	r.now, r.wall = now, wall
	if r.node != nil {
		r.node.SetTime(now)
	}
}

// Now implements Host.
func (r *Replica) Now() time.Duration { return r.now }

// Wall implements Host.
func (r *Replica) Wall() time.Time { return r.wall }

// View implements Host.
func (r *Replica) View() *View { return &r.view }

// Roster returns the present voters. Nobody changes it.
func (r *Replica) Roster() membership.Roster { return r.roster }

// Stats returns the protocol's counters since the start.
func (r *Replica) Stats() caesar.Stats { return r.node.Stats() }

// Backlog returns how many commands are undecided, and the size of the applied log in bytes.
func (r *Replica) Backlog() (open, logBytes int) { return r.node.Open(), r.node.LogBytes() }

// Err is why the replica cannot go on, if it cannot. From then on it sends and writes nothing.
func (r *Replica) Err() error { return r.err }

func (r *Replica) fail(err error) {
	if r.err == nil {
		r.err = err
	}
}

func (r *Replica) votes() bool { return r.roster.Position(r.config.Self) >= 0 }

// Turn acts on the time and on what has gathered.
func (r *Replica) Turn() *Effects {
	r.effects = Effects{Frames: r.effects.Frames[:0]}
	if r.now >= r.nextTick() {
		r.tick()
	}
	if r.err == nil { // or else commands may count as applied that the app has not seen
		r.finishReads()
	}
	appWakeAt := r.app.Tick()
	r.startReads()
	r.proposeQueued()
	r.effects.Write = r.takeWrite()
	r.effects.Digest = r.takeDigestJob()
	r.effects.FetchFrom = r.follower.takeFetch()
	r.effects.Memory = r.takeMemory()
	r.routeMessages()
	r.takeFrames()
	r.effects.WakeAt = min(appWakeAt, r.nextTick(), r.nextWrite(), r.queue.nextLingerEnd(r.now), r.nextRead())
	if r.err != nil {
		r.effects = Effects{WakeAt: r.now + idleTick}
	}
	return &r.effects
}

func (r *Replica) nextTick() time.Duration {
	if r.hasMajority() && (r.node.Open() > 0 || r.votes() && !r.health.sound) {
		return r.tickedAt + busyTick
	}
	return r.tickedAt + idleTick
}

// tickSoon makes the next turn look at the timers.
func (r *Replica) tickSoon() { r.tickedAt = r.now - idleTick }

func (r *Replica) tick() {
	r.tickedAt = r.now
	r.disk.watch.look(r.now)
	r.pace()
	if !r.disk.watch.clogged() {
		r.node.Tick()
	}
	r.drain()
	r.judgeHealth()
	r.abandonOverdue()
	r.resendReads()
	r.tickForwards()
	r.follow()
	r.proposeBarrier()
	r.dropEndedEpoch()
	if r.now-r.pulsedAt >= idleTick {
		r.sendPulses()
	}
}
