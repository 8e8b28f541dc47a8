package replica

import (
	"crypto/sha256"
	"encoding/binary"
	"errors"
	"io"
	"time"

	"rubicon/caesar"
	"rubicon/caesar/wire"
)

// ErrDiverged stops a node whose state at a barrier differs from that of a majority.
var ErrDiverged = errors.New("this node's state differs from the majority's")

// commandID names a command across epochs. The zero value names none, since epochs count from 1.
type commandID struct {
	epoch uint64
	id    caesar.ID
}

// digest is the hash of the state at a barrier, where every node must have the same one.
type digest struct {
	barrier commandID
	sum     uint64
}

func (d digest) append(b []byte) []byte {
	return wire.AppendUint(wire.AppendUint(wire.AppendUint(b, d.barrier.epoch), d.barrier.id), d.sum)
}

func readDigest(in *wire.Reader) digest {
	return digest{barrier: commandID{epoch: in.Uint(), id: caesar.ID(in.Uint())}, sum: in.Uint()}
}

type digests struct {
	own      digest
	stale    bool // commands have been applied since it was taken
	takenAt  time.Duration
	job      *DigestJob // not handed out yet
	running  bool
	disputed bool
}

// DigestJob hashes a frozen state.
type DigestJob struct {
	state  io.WriterTo
	digest digest
	err    error
}

// Run does the work, off the loop.
func (j *DigestJob) Run() {
	hash := sha256.New()
	_, j.err = j.state.WriteTo(hash)
	j.digest.sum = binary.BigEndian.Uint64(hash.Sum(nil))
}

func (r *Replica) startDigest(barrier commandID) {
	d := &r.digests
	d.stale, d.takenAt = false, r.now
	d.job = &DigestJob{state: r.app.Freeze(), digest: digest{barrier: barrier}}
}

func (r *Replica) takeDigestJob() *DigestJob {
	d := &r.digests
	if d.running || d.job == nil {
		return nil
	}
	job := d.job
	d.job, d.running = nil, true
	return job
}

// Digested takes back a job that has run.
func (r *Replica) Digested(job *DigestJob) {
	r.digests.running = false
	if job.err != nil {
		r.fail(job.err)
		return
	}
	r.digests.own = job.digest
	r.compareDigests()
}

// compareDigests stops this node if a majority agrees against it. A node that has been contradicted does not serve
// until a majority agrees with it, whichever nodes restart meanwhile.
func (r *Replica) compareDigests() {
	own := r.digests.own
	if own.barrier.epoch == 0 {
		return
	}
	votes := map[uint64]int{}
	for _, voter := range r.roster.Voters {
		if voter.ID == r.config.Self {
			votes[own.sum]++
		} else if p := r.peer(voter.ID); p != nil && p.oldCopy == 0 && p.pulse.digest.barrier == own.barrier {
			votes[p.pulse.digest.sum]++
		}
	}
	contradicted := r.digests.disputed
	for sum, count := range votes {
		contradicted = contradicted || sum != own.sum
		if sum != own.sum && count >= r.roster.Majority() {
			r.fail(ErrDiverged)
		}
	}
	if disputed := contradicted && votes[own.sum] < r.roster.Majority(); disputed != r.digests.disputed {
		r.digests.disputed = disputed
		r.rememberSoon()
	}
}
