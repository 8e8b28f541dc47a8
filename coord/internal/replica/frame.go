package replica

import (
	"slices"

	"rubicon/caesar"
	"rubicon/caesar/wire"
	"rubicon/membership"
)

// A frame is a header (the sender's clock, its journal position, and the highest position that it has heard from the
// receiver) and then items, each behind its tag.
const (
	tagMessage = iota + 1 // an epoch and a caesar message
	tagNote               // for the app
	tagPulse
	tagLogGone // an epoch whose log the sender no longer has

	// The first release drops a frame with any of these, so they go only to a peer whose pulse is recent.
	// Each comes behind its length, so that a later release can add more.

	tagQuery
	tagAnswer
	tagForward
	tagPlace
)

// frameBudget is the size past which a frame takes no more items.
const frameBudget = 1 << 20

// Outgoing is an encoded frame and the node that it is for.
type Outgoing struct {
	To    membership.NodeID
	Frame []byte
}

// Frame is a decoded frame.
type Frame struct {
	clock          caesar.Timestamp
	position, echo uint64
	messages       []epochMessage
	notes          [][]byte
	queries        []query
	answers        []answer
	forwards       []forward
	places         []place
	pulse          *pulse
	logGone        uint64
	size           int // in bytes
}

type epochMessage struct {
	epoch uint64
	caesar.Message
}

// DecodeFrame decodes a frame. It may be called off the loop.
func DecodeFrame(b []byte) (*Frame, error) {
	in := wire.NewReader(b)
	f := &Frame{clock: caesar.Timestamp(in.Uint()), position: in.Uint(), echo: in.Uint(), size: len(b)}
	for in.More() {
		switch tag := in.Uint(); tag {
		case tagMessage:
			f.messages = append(f.messages, epochMessage{in.Uint(), caesar.ReadMessage(in)})
		case tagNote:
			f.notes = append(f.notes, slices.Clone(in.Bytes()))
		case tagPulse:
			f.pulse = readPulse(wire.NewReader(in.Bytes()), in)
		case tagLogGone:
			f.logGone = in.Uint()
		default:
			if f.readItem(tag, wire.NewReader(in.Bytes())) != nil {
				in.Fail("an item of a frame is cut short")
			}
		}
	}
	if err := in.Finish(); err != nil {
		return nil, err
	}
	return f, nil
}

// readItem skips an unknown kind, and what follows the known fields.
func (f *Frame) readItem(tag uint64, in *wire.Reader) error {
	switch tag {
	case tagQuery:
		f.queries = append(f.queries, readQuery(in))
	case tagAnswer:
		f.answers = append(f.answers, readAnswer(in))
	case tagForward:
		f.forwards = append(f.forwards, readForward(in))
	case tagPlace:
		f.places = append(f.places, readPlace(in))
	}
	return in.Err()
}

func readRules(in *wire.Reader) uint32 { return uint32(in.UintUpTo(1<<32 - 1)) }

// beginItem returns the frame that is being filled for a peer, with the tag of a new item at its end.
func (r *Replica) beginItem(p *peer, tag int) []byte {
	if len(p.frame) >= frameBudget {
		p.full, p.frame = append(p.full, p.frame), nil
	}
	b := p.frame
	if len(b) == 0 {
		b = wire.AppendUint(wire.AppendUint(b, r.node.Clock()), r.disk.durable)
		b = wire.AppendUint(b, p.position)
	}
	return wire.AppendUint(b, tag)
}

func (r *Replica) sendMessage(p *peer, epoch uint64, m *caesar.Message) {
	p.frame = m.Append(wire.AppendUint(r.beginItem(p, tagMessage), epoch))
}

// sendItem takes an item that was encoded into r.item[:0].
func (r *Replica) sendItem(p *peer, tag int, item []byte) {
	p.frame, r.item = wire.AppendBytes(r.beginItem(p, tag), item), item
}

// Tell implements Host.
func (r *Replica) Tell(to membership.NodeID, note []byte) {
	if p := r.peer(to); p != nil {
		p.frame = wire.AppendBytes(r.beginItem(p, tagNote), note)
	}
}

// routeMessages puts the protocol's messages into frames, once the epoch that they belong to is on disk.
func (r *Replica) routeMessages() {
	if r.disk.epoch != r.roster.Epoch {
		return
	}
	envelopes := r.node.TakeMessages()
	for i := range envelopes {
		if p := r.peer(r.roster.Voters[envelopes[i].To].ID); p != nil {
			r.sendMessage(p, r.roster.Epoch, &envelopes[i].Message)
		}
	}
	clear(envelopes)
}

func (r *Replica) takeFrames() {
	for _, p := range r.peers {
		if len(p.frame) > 0 && p.toldOf != r.disk.durable && r.now-p.pulsedAt >= busyTick {
			r.sendPulse(p) // so that a peer that has this node's votes is a witness of them
		}
		for _, frame := range p.full {
			r.effects.Frames = append(r.effects.Frames, Outgoing{p.ID, frame})
		}
		if len(p.frame) > 0 {
			r.effects.Frames = append(r.effects.Frames, Outgoing{p.ID, p.frame})
		}
		p.full, p.frame = nil, p.frame[:0]
	}
}

// Receive handles a frame from another node of this cluster.
func (r *Replica) Receive(from membership.NodeID, f *Frame) {
	if f.echo > r.disk.durable {
		r.fail(ErrRolledBack)
	}
	p := r.peer(from)
	if p == nil || r.err != nil {
		return
	}
	r.node.Witness(f.clock)
	if f.pulse != nil {
		r.hearPulse(p, f.pulse)
	}
	if p.oldCopy != 0 || r.err != nil {
		return
	}
	p.position = max(p.position, f.position)
	r.follower.hear(from, r.now)
	r.disk.watch.hear(f)
	if r.disk.watch.clogged() {
		return
	}
	for _, place := range f.places {
		r.hearPlace(p, place)
	}
	for i := range f.messages {
		r.receiveMessage(p, &f.messages[i])
	}
	for _, query := range f.queries {
		r.hearQuery(p, query)
	}
	for i := range f.answers {
		r.hearAnswer(p, &f.answers[i])
	}
	for i := range f.forwards {
		r.hearForward(p, &f.forwards[i])
	}
	for _, note := range f.notes {
		r.app.Hear(from, note)
	}
	if f.logGone == r.roster.Epoch {
		r.follower.fetch(from)
	}
}
