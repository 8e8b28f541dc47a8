package replica

import (
	"errors"
	"maps"
	"slices"

	"rubicon/caesar"
	"rubicon/caesar/wire"
	"rubicon/membership"
)

// A forwarded operation takes effect at most once. Its origin sends it once, and proposes it itself only when the host
// has said that it never will. The host takes each number once, under an invitation that no later run repeats. It tells
// the origin where it has placed the operation, and the origin takes the outcome from applying that command.

// forwards is both sides of forwarding.
type forwards struct {
	heat   map[string]heat
	last   uint64 // the last number or invitation given out
	sent   uint64
	away   map[uint64]*forwarded
	placed map[commandID][]place
	guests map[Ticket]guest
}

func newForwards() forwards {
	return forwards{
		heat: map[string]heat{}, away: map[uint64]*forwarded{}, placed: map[commandID][]place{}, guests: map[Ticket]guest{},
	}
}

// Forwarded counts the operations that this node has handed to others.
func (r *Replica) Forwarded() uint64 { return r.forwards.sent }

// forwarded is one of this node's operations at another node.
type forwarded struct {
	queuedOp
	host   membership.NodeID
	placed bool // in a command that is not known to be void
}

// guest is another node's operation here.
type guest struct {
	origin membership.NodeID
	number uint64
}

// invitation is what a peer must show with an operation, and the last number that came with it.
type invitation struct {
	id, last uint64
	run      runID
}

// forward is the message that carries an operation.
type forward struct {
	invitation, number uint64
	Op
}

// place says which operation of which command a guest is. With epoch zero, it is given back unproposed.
type place struct {
	number uint64
	commandID
	index uint64
}

func (f *forward) append(b []byte) []byte {
	b = wire.AppendUint(wire.AppendUint(wire.AppendUint(b, f.invitation), f.number), f.Rules)
	b = wire.AppendUint(wire.AppendBool(wire.AppendBool(b, f.Priority), f.OwnLane), len(f.Footprint))
	for _, touch := range f.Footprint {
		b = wire.AppendBool(wire.AppendBool(wire.AppendString(b, touch.Key), touch.Prefix), touch.Exclusive)
	}
	return wire.AppendBytes(b, f.Payload)
}

func readForward(in *wire.Reader) forward {
	f := forward{in.Uint(), in.Uint(), Op{Rules: readRules(in), Priority: in.Bool(), OwnLane: in.Bool()}}
	const minTouchSize = 3
	for range in.Count(minTouchSize) {
		f.Footprint = append(f.Footprint, caesar.Touch{Key: in.Text(), Prefix: in.Bool(), Exclusive: in.Bool()})
	}
	if len(f.Footprint) == 0 {
		in.Fail("a forwarded operation touches nothing")
	}
	f.Payload = slices.Clone(in.Bytes())
	return f
}

func readPlace(in *wire.Reader) place {
	return place{in.Uint(), commandID{in.Uint(), caesar.ID(in.Uint())}, in.Uint()}
}

// The origin's side.

// forward hands an operation to the best placed voter, unless that is this node.
func (r *Replica) forward(op queuedOp) bool {
	fs, host := &r.forwards, r.bestPlaced()
	if host == nil || op.stays {
		return false
	}
	fs.last++
	fs.sent++
	fs.away[fs.last] = &forwarded{queuedOp: op, host: host.ID}
	message := forward{host.pulse.invitation, fs.last, op.Op}
	r.sendItem(host, tagForward, message.append(r.item[:0]))
	return true
}

func (r *Replica) hearPlace(from *peer, p place) {
	fs := &r.forwards
	switch f := fs.away[p.number]; {
	case f == nil || f.host != from.ID:
	case p.epoch == 0:
		delete(fs.away, p.number)
		r.queue.count--
		f.stays = true
		r.enqueue(f.queuedOp)
	case !r.passed(p.commandID):
		f.placed = true
		fs.placed[p.commandID] = append(fs.placed[p.commandID], p)
	}
}

// passed reports whether a command has been applied here, or never will be.
func (r *Replica) passed(c commandID) bool {
	return c.epoch < r.roster.Epoch || c.epoch == r.roster.Epoch && r.node.Applied().Contains(c.id)
}

// land returns the places of this node's operations in a command that is being applied.
func (fs *forwards) land(epoch uint64, e *caesar.Entry) []place {
	if len(fs.placed) == 0 {
		return nil
	}
	places := fs.placed[commandID{epoch, e.ID}]
	delete(fs.placed, commandID{epoch, e.ID})
	for _, p := range places {
		if f := fs.away[p.number]; f != nil {
			f.placed = false // if the command is void, its host proposes it again
		}
	}
	return places
}

// claimForwarded gives this node's operations in another's command their tickets.
func (r *Replica) claimForwarded(cmd *Applied, places []place) {
	fs, mine := &r.forwards, 0
	for _, p := range places {
		if f := fs.away[p.number]; f != nil && p.index < uint64(len(cmd.Ops)) {
			cmd.Ops[p.index].Ticket = f.ticket
			delete(fs.away, p.number)
			mine++
		}
	}
	r.queue.count -= mine
	if len(fs.heat) > 0 && cmd.Leader != r.config.Self && mine < len(cmd.Ops) {
		r.noteOthers(cmd.Footprint)
	}
}

// tickForwards stops waiting for a suspected host, but for the commands that recovery will finish.
func (r *Replica) tickForwards() {
	r.abandonForwarded(func(f *forwarded) bool { return !f.placed && r.live(f.host) == nil })
	r.coolDown()
	maps.DeleteFunc(r.forwards.placed, func(c commandID, _ []place) bool { return r.passed(c) })
}

func (r *Replica) abandonForwarded(due func(*forwarded) bool) {
	var tickets []Ticket
	maps.DeleteFunc(r.forwards.away, func(_ uint64, f *forwarded) bool {
		isDue := due(f)
		if isDue {
			tickets = append(tickets, f.ticket)
		}
		return isDue
	})
	r.queue.count -= len(tickets)
	r.abandon(tickets, ErrUnknown)
}

// The host's side.

// invite returns a peer's invitation. Each run of the peer gets a new one, since its numbers may start lower.
// There is none until the peer has said which run it is: what it sent under another's would be dropped.
func (r *Replica) invite(p *peer) uint64 {
	runs := p.pulse.runs
	if p.Suspected || len(runs) == 0 {
		return 0
	}
	if run := runs[len(runs)-1].id; p.guests.run != run {
		r.forwards.last++
		p.guests = invitation{id: r.forwards.last, run: run}
	}
	return p.guests.id
}

// hearForward is silent about what may be a repeat: to give that back could have it proposed twice.
func (r *Replica) hearForward(from *peer, f *forward) {
	if f.invitation == 0 || f.invitation != from.guests.id || f.number <= from.guests.last {
		return
	}
	from.guests.last = f.number
	if ticket, err := r.admit(f.Op, true); err == nil {
		r.forwards.guests[ticket] = guest{from.ID, f.number}
	} else {
		r.tellPlace(from.ID, place{number: f.number})
	}
}

func (r *Replica) tellPlaces(id caesar.ID, ops []queuedOp) {
	if len(r.forwards.guests) == 0 {
		return
	}
	for i := range ops {
		if g, found := r.forwards.guests[ops[i].ticket]; found {
			r.tellPlace(g.origin, place{g.number, commandID{r.roster.Epoch, id}, uint64(i)})
		}
	}
}

func (r *Replica) tellPlace(origin membership.NodeID, p place) {
	if to := r.live(origin); to != nil && to.pulse.recent {
		b := wire.AppendUint(wire.AppendUint(r.item[:0], p.number), p.epoch)
		r.sendItem(to, tagPlace, wire.AppendUint(wire.AppendUint(b, p.id), p.index))
	}
}

// dismissGuest reports whether a ticket whose operation has ended here is a guest's, which the app must not hear of.
func (r *Replica) dismissGuest(ticket Ticket, cause error) bool {
	g, found := r.forwards.guests[ticket]
	if !found {
		return false
	}
	delete(r.forwards.guests, ticket)
	if errors.Is(cause, ErrUnavailable) {
		r.tellPlace(g.origin, place{number: g.number})
	}
	return true
}
