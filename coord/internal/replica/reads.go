package replica

import (
	"cmp"
	"math"
	"slices"
	"time"

	"rubicon/caesar"
	"rubicon/caesar/wire"
)

// reads is the ReadOnly operations, which ask the voters what they have recorded and so need no command and no sync.
// Package caesar says why that is enough.
type reads struct {
	waiting []queuedOp
	rounds  []*readRound // by rising id
	last    uint64
	// Among near voters, reads gather until the last round has an answer, or until this time. That spares messages.
	gatherUntil time.Duration
}

// readRound serves the reads of one key that came before it began. A later one cannot join: the answers may be older
// than a write that it has to see.
type readRound struct {
	query
	caesar.Read
	ops    []queuedOp
	sentAt time.Duration
}

type query struct {
	id, epoch uint64
	key       string
}

type answer struct {
	id     uint64
	writes caesar.Preds
}

func readQuery(in *wire.Reader) query   { return query{in.Uint(), in.Uint(), in.Text()} }
func readAnswer(in *wire.Reader) answer { return answer{in.Uint(), caesar.ReadPreds(in)} }

// canRead reports whether a majority that is up knows how to answer.
func (r *Replica) canRead() bool {
	able := 0
	for _, id := range r.view.Live {
		if id == r.config.Self || r.peer(id).pulse.recent {
			able++
		}
	}
	return able >= r.roster.Majority()
}

// mayAnswer is false until the epoch is on disk, as for every other message in it.
func (r *Replica) mayAnswer(q query) bool {
	return q.epoch == r.roster.Epoch && q.epoch == r.disk.epoch
}

func (r *Replica) startReads() {
	rs := &r.reads
	if len(rs.waiting) == 0 || r.now < rs.gatherUntil {
		return
	}
	if r.view.RoundTrip < linger && r.roster.Majority() > 1 {
		rs.gatherUntil = r.now + linger
	}
	slices.SortStableFunc(rs.waiting, func(a, b queuedOp) int { return cmp.Compare(a.Footprint[0].Key, b.Footprint[0].Key) })
	var round *readRound
	for _, op := range rs.waiting {
		if key := op.Footprint[0].Key; round == nil || key != round.key {
			rs.last++
			round = &readRound{query: query{rs.last, r.roster.Epoch, key}}
			rs.rounds = append(rs.rounds, round)
			r.ask(round)
		}
		round.ops = append(round.ops, op)
	}
	clear(rs.waiting)
	rs.waiting = rs.waiting[:0]
}

func (r *Replica) ask(round *readRound) {
	round.sentAt = r.now
	if !r.mayAnswer(round.query) {
		return
	}
	for at, voter := range r.roster.Voters {
		switch p := r.live(voter.ID); {
		case round.Replied().Has(caesar.Voter(at)):
		case voter.ID == r.config.Self:
			if writes, ok := r.node.Writes(round.key); ok {
				r.node.Gather(&round.Read, caesar.Voter(at), writes)
			}
		case p != nil && p.pulse.recent:
			r.sendItem(p, tagQuery, wire.AppendString(wire.AppendUint(wire.AppendUint(r.item[:0], round.id), round.epoch), round.key))
		}
	}
}

func (r *Replica) hearQuery(from *peer, q query) {
	if writes, ok := r.node.Writes(q.key); ok && r.mayAnswer(q) {
		r.sendItem(from, tagAnswer, writes.Append(wire.AppendUint(r.item[:0], q.id)))
	}
}

func (r *Replica) hearAnswer(from *peer, a *answer) {
	rounds := r.reads.rounds
	i, found := slices.BinarySearchFunc(rounds, a.id, func(round *readRound, id uint64) int { return cmp.Compare(round.id, id) })
	if at := r.roster.Position(from.ID); found && at >= 0 {
		r.node.Gather(&rounds[i].Read, caesar.Voter(at), a.writes)
		if a.id == r.reads.last {
			r.reads.gatherUntil = 0
		}
	}
}

func (r *Replica) finishReads() {
	var done []queuedOp
	r.reads.rounds = slices.DeleteFunc(r.reads.rounds, func(round *readRound) bool {
		readable := r.node.Readable(&round.Read)
		if readable {
			done = append(done, round.ops...)
		}
		return readable
	})
	r.queue.count -= len(done)
	for i := range done {
		r.app.Readable(done[i].ticket)
	}
}

// nextRead is when reads need a turn that no frame may bring: those that gather, and those of a lone voter.
func (r *Replica) nextRead() time.Duration {
	if len(r.reads.waiting) > 0 {
		return max(r.now, r.reads.gatherUntil)
	}
	if len(r.roster.Voters) == 1 && slices.ContainsFunc(r.reads.rounds, func(round *readRound) bool { return r.node.Readable(&round.Read) }) {
		return r.now
	}
	return math.MaxInt64
}

// resendReads asks again for lost answers. If too few of the live voters can give them, the reads become commands.
func (r *Replica) resendReads() {
	rs := &r.reads
	if len(rs.rounds) > 0 && !r.canRead() {
		rs.restart()
		ops := rs.waiting
		rs.waiting = nil
		r.queue.count -= len(ops)
		r.requeue(ops)
	}
	for _, round := range rs.rounds {
		if r.now-round.sentAt >= idleTick+3*r.view.RoundTrip {
			r.ask(round)
		}
	}
}

// restart forgets the answers, which say nothing of another epoch.
func (rs *reads) restart() {
	for _, round := range rs.rounds {
		rs.waiting = append(rs.waiting, round.ops...)
	}
	rs.rounds = nil
}

func (rs *reads) drop(due func(queuedOp) bool) {
	rs.waiting = slices.DeleteFunc(rs.waiting, due)
	rs.rounds = slices.DeleteFunc(rs.rounds, func(round *readRound) bool {
		round.ops = slices.DeleteFunc(round.ops, due)
		return len(round.ops) == 0
	})
}
