package replica

import (
	"errors"
	"maps"
	"slices"
	"time"

	"rubicon/caesar"
	"rubicon/caesar/wire"
	"rubicon/membership"
)

// ErrRolledBack stops a node whose peers have seen it get further than its disk says. It has forgotten votes.
var ErrRolledBack = errors.New("this node's data is older than what its peers have seen of it, " +
	"as after copying an old data directory back")

const (
	// maxRuns is how many of its own runs a node tells of. An old copy that restarts more often than that, while every
	// witness is away, goes unnoticed.
	maxRuns = 8
	// memoryInterval separates the writes of a memory whose positions keep rising.
	memoryInterval = time.Second
)

// runID names one run of a node, from a start to a stop. It is the wall clock at the start, and never zero.
type runID uint64

// run is the journal positions that one run of a node has written, or some of them.
type run struct {
	id       runID
	from, to uint64
}

// overlaps reports whether two runs wrote the same position, which a directory can do only if it was put back.
// Comparing only how far each has come would miss an old copy that has since got further.
func (a run) overlaps(b run) bool { return a.id != b.id && a.from < b.to && b.from < a.to }

func (a run) append(b []byte) []byte {
	return wire.AppendUint(wire.AppendUint(wire.AppendUint(b, a.id), a.from), a.to)
}

func readRun(in *wire.Reader) run { return run{runID(in.Uint()), in.Uint(), in.Uint()} }

func appendRuns(b []byte, runs []run) []byte {
	b = wire.AppendUint(b, len(runs))
	for _, a := range runs {
		b = a.append(b)
	}
	return b
}

func readRuns(in *wire.Reader) (runs []run) {
	for range in.UintUpTo(maxRuns) {
		runs = append(runs, readRun(in))
	}
	return runs
}

// memory is what a node keeps across restarts beside its journal. Losing the latest of it is safe: it is evidence
// against old copies, and the digest that is in dispute.
type memory struct {
	own   []run // the present one is last
	peers map[membership.NodeID]seen

	stored   []byte
	storedAt time.Duration
}

// seen is a voter's furthest run, and the newest rules that it last said it knows.
type seen struct {
	run
	maxRules uint32
}

// Recall takes what Memory last gave, before Resume.
func (r *Replica) Recall(stored []byte) error {
	if len(stored) == 0 {
		return nil
	}
	in := wire.NewReader(stored)
	r.memory.own = readRuns(in)
	for range in.UintUpTo(caesar.MaxVoters) {
		id := membership.NodeID(in.Text())
		r.memory.peers[id] = seen{readRun(in), readRules(in)}
	}
	if in.Bool() {
		r.digests.disputed, r.digests.own = true, readDigest(in)
	}
	return in.Err() // a later release may add more
}

// Memory returns what the next start should be given.
func (r *Replica) Memory() []byte {
	m := &r.memory
	maps.DeleteFunc(m.peers, func(id membership.NodeID, _ seen) bool { return r.roster.Position(id) < 0 })
	b := wire.AppendUint(appendRuns(nil, r.runs()), len(m.peers))
	for _, id := range slices.Sorted(maps.Keys(m.peers)) {
		b = wire.AppendUint(m.peers[id].append(wire.AppendString(b, id)), m.peers[id].maxRules)
	}
	b = wire.AppendBool(b, r.digests.disputed)
	if r.digests.disputed {
		b = r.digests.own.append(b)
	}
	return b
}

func (r *Replica) takeMemory() []byte {
	m := &r.memory
	if r.now-m.storedAt < memoryInterval {
		return nil
	}
	m.storedAt = r.now
	now := r.Memory()
	if slices.Equal(now, m.stored) {
		return nil
	}
	m.stored = now
	return now
}

func (r *Replica) rememberSoon() { r.memory.storedAt = r.now - memoryInterval }

func (r *Replica) beginRun() {
	m := &r.memory
	m.own = append(m.own[max(len(m.own)+1-maxRuns, 0):], run{id: runID(r.wall.UnixNano()) | 1, from: r.disk.durable})
	r.raiseClock()
	// Numbers that peers echo start from the run's id, so that a late answer to an earlier run matches none.
	first := uint64(r.presentRun().id)
	r.reads.last, r.forwards.last = first, first
}

func (r *Replica) presentRun() run { return r.memory.own[len(r.memory.own)-1] }

func (r *Replica) runs() []run {
	own := r.memory.own
	own[len(own)-1].to = r.disk.durable
	return own
}

// raiseClock keeps tokens rising even if this directory is an old copy and no witness is up, since no cluster ticks a
// million times a second. An absurd wall clock is ignored: tokens could never come down from it.
func (r *Replica) raiseClock() {
	const absurd = 10 * 365 * 24 * time.Hour
	known := max(int64(r.node.Clock()), time.Date(2027, 1, 1, 0, 0, 0, 0, time.UTC).UnixMicro())
	if wall := r.wall.UnixMicro(); wall > 0 && wall-known < absurd.Microseconds() {
		r.node.Witness(caesar.Timestamp(wall))
	}
}

// witness compares what a peer says of its runs with what this node has seen of it.
func (r *Replica) witness(p *peer, runs []run) {
	if len(runs) == 0 {
		return
	}
	seen, present, was := r.memory.peers[p.ID], runs[len(runs)-1], p.oldCopy
	p.oldCopy = 0
	if slices.ContainsFunc(runs, seen.overlaps) {
		p.oldCopy = present.id
	} else if present.to > seen.to && r.roster.Position(p.ID) >= 0 {
		seen.run = present
		r.memory.peers[p.ID] = seen
	}
	if p.oldCopy == was {
		return
	}
	r.surveyPeers()
	r.pulseSoon()
	if p.oldCopy != 0 {
		r.RequestBarrier() // its votes may have misled the others, which their digests will show
	}
}
