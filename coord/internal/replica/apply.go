package replica

import (
	"fmt"
	"time"

	"rubicon/caesar"
	"rubicon/caesar/wire"
)

// A command's payload starts with the proposer's wall clock in milliseconds. The rest depends on its role:
// operations, each behind its length; a barrier's rules version and whether to take a digest; or the next voters.

func (r *Replica) appendWall(b []byte) []byte { return wire.AppendUint(b, r.wall.UnixMilli()) }

// drain applies what the protocol has delivered.
func (r *Replica) drain() {
	for _, e := range r.node.TakeDelivered() {
		if r.err == nil {
			r.apply(e)
		}
	}
}

func (r *Replica) apply(e *caesar.Entry) {
	own := r.queue.land(e.ID)
	away := r.forwards.land(r.roster.Epoch, e)
	r.control.land(e)
	cmd := Applied{ID: e.ID, Leader: r.roster.Voters[e.ID.Leader()].ID, Rules: r.rules}
	if e.Void {
		r.requeue(own)
		r.app.Apply(cmd)
		return
	}
	in := wire.NewReader(e.Command.Payload)
	cmd.Timestamp, cmd.Rules, cmd.Wall = e.Timestamp, e.Command.Rules, time.UnixMilli(int64(in.Uint()))
	if e.Command.Role == caesar.Plain {
		r.digests.stale = true
		cmd.Footprint, cmd.Ops = e.Command.Footprint, r.readOps(in, own)
		r.claimForwarded(&cmd, away)
	}
	r.node.Witness(r.app.Apply(cmd))
	switch e.Command.Role {
	case caesar.Barrier:
		r.applyBarrier(e.ID, in)
	case caesar.Final:
		r.applyChange(in)
	}
	if err := in.Finish(); err != nil {
		r.fail(fmt.Errorf("command %v of epoch %d: %w", e.ID, e.Command.Epoch, err))
	}
}

func (r *Replica) readOps(in *wire.Reader, own []queuedOp) []AppliedOp {
	clear(r.opsSpace)
	ops := r.opsSpace[:0]
	for in.More() {
		op := AppliedOp{Payload: in.Bytes()}
		if len(ops) < len(own) && !r.dismissGuest(own[len(ops)].ticket, nil) {
			op.Ticket = own[len(ops)].ticket
		}
		ops = append(ops, op)
	}
	r.opsSpace = ops
	return ops
}
