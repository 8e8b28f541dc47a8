package replica

import (
	"time"

	"rubicon/caesar"
	"rubicon/caesar/wire"
)

// pulse is what a node tells every peer about itself, ten times a second.
type pulse struct {
	epochOnDisk uint64
	maxRules    uint32
	following   bool // it has no vote, and is level with the voters
	digest      digest

	// The first release sends none of the rest.

	recent          bool // the rest is there, and the sender takes reads and forwarded operations
	foundsAlone     bool
	sync, usualSync time.Duration
	stalled         bool
	suspectsEpoch   uint64
	suspects        caesar.VoterSet
	runs            []run
	oldCopy         runID // a run of the receiver, which the sender knows to be from an old directory
	// cost is the mean time of an operation that is forwarded to the sender, or zero if it takes none.
	cost       time.Duration
	invitation uint64
	caption    string
}

func (p *pulse) encode() []byte {
	const usualSize = 192
	b := wire.AppendUint(wire.AppendUint(make([]byte, 0, usualSize), p.epochOnDisk), p.maxRules)
	b = p.digest.append(wire.AppendBool(b, p.following))
	b = wire.AppendBool(b, p.foundsAlone)
	b = wire.AppendBool(wire.AppendUint(wire.AppendUint(b, p.sync), p.usualSync), p.stalled)
	b = wire.AppendUint(wire.AppendUint(b, p.suspectsEpoch), p.suspects)
	b = wire.AppendUint(appendRuns(b, p.runs), p.oldCopy)
	return wire.AppendString(wire.AppendUint(wire.AppendUint(b, p.cost), p.invitation), p.caption)
}

// readPulse ignores what follows the fields that it knows, so that a later release can add some.
func readPulse(in, frame *wire.Reader) *pulse {
	p := &pulse{epochOnDisk: in.Uint(), maxRules: readRules(in), following: in.Bool(), digest: readDigest(in)}
	if in.More() {
		p.recent, p.foundsAlone = true, in.Bool()
		p.sync, p.usualSync, p.stalled = min(time.Duration(in.UintUpTo(1<<62)), batchPatience), time.Duration(in.UintUpTo(1<<62)), in.Bool()
		p.suspectsEpoch, p.suspects = in.Uint(), caesar.VoterSet(in.UintUpTo(1<<caesar.MaxVoters-1))
		p.runs, p.oldCopy = readRuns(in), runID(in.Uint())
		p.cost, p.invitation, p.caption = time.Duration(in.UintUpTo(1<<60)), in.Uint(), in.Text()
	}
	if in.Err() != nil {
		frame.Fail("a pulse is cut short")
	}
	return p
}

// pulseSoon tells the peers of a change in this turn or the next.
func (r *Replica) pulseSoon() {
	r.pulsedAt = r.now - idleTick
	r.tickSoon()
}

func (r *Replica) sendPulses() {
	r.pulsedAt = r.now
	for _, p := range r.peers {
		r.sendPulse(p)
	}
}

func (r *Replica) sendPulse(to *peer) {
	own := pulse{
		epochOnDisk: r.disk.epoch, maxRules: r.config.MaxRules, following: r.following(), digest: r.digests.own,
		foundsAlone: r.config.FoundsAlone, caption: r.config.caption,
		sync: r.paced.ownSync, usualSync: r.disk.usualSync(r.now), stalled: r.disk.watch.clogged(),
		suspectsEpoch: r.roster.Epoch, suspects: r.paced.suspects,
		runs: r.runs(), oldCopy: to.oldCopy, cost: r.forwardingCost(), invitation: r.invite(to),
	}
	to.frame = wire.AppendBytes(r.beginItem(to, tagPulse), own.encode())
	to.pulsedAt, to.toldOf = r.now, r.disk.durable
}

func (r *Replica) hearPulse(from *peer, said *pulse) {
	if said.oldCopy == r.presentRun().id {
		r.fail(ErrRolledBack)
	}
	r.witness(from, said.runs)
	if from.oldCopy != 0 {
		return
	}
	// A new epoch may have no majority until this node has followed, and a recovery may wait for the peer's opinion.
	if said.epochOnDisk > max(from.epoch, r.roster.Epoch) || said.suspects != from.pulse.suspects {
		r.tickSoon()
	}
	from.pulse, from.epoch = *said, max(from.epoch, said.epochOnDisk)
	r.noteRules(from)
	r.compareDigests()
}
