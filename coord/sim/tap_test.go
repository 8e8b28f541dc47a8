package sim

import (
	"encoding/binary"
	"errors"
	"io"
	"time"

	"rubicon/caesar"
	"rubicon/coord/internal/replica"
	"rubicon/coord/internal/service"
)

// tap stands between a replica and its service. It numbers each operation, and shows the judge what becomes of it.
type tap struct {
	*service.Service
	p        *process
	maxRules uint32
	open     map[replica.Ticket]*operation // proposed here, with no outcome yet
	applying []*operation
	installs int
	// garble, while above zero, makes the node apply commands wrongly, as a flipped bit would.
	garble int
}

// tappedHost is the replica as the service sees it.
type tappedHost struct {
	replica.Host
	tap *tap
}

func newTap(p *process, host replica.Host, config service.Config) *tap {
	t := &tap{p: p, maxRules: p.maxRules, open: map[replica.Ticket]*operation{}}
	config.Observe = func(_ caesar.ID, state *service.State) {
		if !p.doomed {
			p.w.judge.applied(p.node, t.applying[0], state)
		}
		t.applying = t.applying[1:]
	}
	config.Trace = p.checkFootprint
	t.Service = service.New(tappedHost{host, t}, config)
	return t
}

func (h tappedHost) Propose(op replica.Op) (replica.Ticket, error) {
	j := h.tap.p.w.judge
	tracked := &operation{}
	op.Payload = append(binary.AppendUvarint(nil, uint64(len(j.operations))), op.Payload...)
	j.operations = append(j.operations, tracked)
	ticket, err := h.Host.Propose(op)
	if tracked.refused = err != nil; err == nil {
		h.tap.open[ticket] = tracked
	}
	return ticket, err
}

func (t *tap) Apply(cmd replica.Applied) caesar.Timestamp {
	w := t.p.w
	if cmd.Rules > t.maxRules {
		w.failf("%s is given a command of rules %d, and knows only %d", t.p.Name, cmd.Rules, t.maxRules)
	}
	id := commandID{t.p.replica.Roster().Epoch, cmd.ID}
	t.p.checkApplied(id)
	w.judge.decided(t.p.node, id, cmd)
	ops := make([]replica.AppliedOp, len(cmd.Ops))
	for i, op := range cmd.Ops {
		number, size := binary.Uvarint(op.Payload)
		tracked := w.judge.operations[number]
		w.judge.placed(tracked, id)
		if op.Ticket != 0 && t.close(op.Ticket) != tracked {
			w.failf("%s applies an operation with the ticket of another", t.p.Name)
		}
		if op.Ticket != 0 && cmd.Leader != t.p.ID {
			w.paths["forwarded operation"]++
		}
		ops[i] = replica.AppliedOp{Payload: op.Payload[size:], Ticket: op.Ticket}
		t.applying = append(t.applying, tracked)
	}
	cmd.Ops, cmd.Wall = ops, cmd.Wall.Add(time.Duration(t.garble)*time.Microsecond)
	return t.Service.Apply(cmd)
}

func (t *tap) close(ticket replica.Ticket) *operation {
	op := t.open[ticket]
	if op == nil {
		t.p.w.failf("%s gives an operation a second outcome", t.p.Name)
	}
	delete(t.open, ticket)
	return op
}

func (t *tap) Readable(ticket replica.Ticket) {
	t.close(ticket)
	t.p.w.paths["read without a command"]++
	t.Service.Readable(ticket)
}

func (t *tap) Abandon(ticket replica.Ticket, cause error) {
	op, path := t.close(ticket), "operation of unknown outcome"
	if op.refused = errors.Is(cause, replica.ErrUnavailable); op.refused {
		path = "operation withdrawn as unavailable"
		if op.command.epoch != 0 {
			t.p.w.failf("%s calls an operation unavailable that was applied in %v", t.p.Name, op.command)
		}
	}
	t.p.w.paths[path]++
	t.Service.Abandon(ticket, cause)
}

func (t *tap) Load(r io.Reader) (func(replica.Progress), error) {
	install, err := t.Service.Load(r)
	return func(progress replica.Progress) {
		t.installs++
		install(progress)
	}, err
}
