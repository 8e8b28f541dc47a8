package leasing

import (
	"time"

	"rubicon/caesar/wire"
	"rubicon/coord/internal/machine"
	"rubicon/coord/internal/proposer"
	"rubicon/leases"
	"rubicon/membership"
)

// A node that applies a renewal late, as after a restart, would let the lease last too long. So it then asks its
// peers how old each lease is. It goes through each peer's table in pieces, one at a time.
const (
	// AgesPerNote is the size of a piece.
	AgesPerNote = 1024
	askTimeout  = 250 * time.Millisecond
	syncRest    = time.Second
	// delayJolt is the change in the delay of a node's commands that shows this node to be catching up.
	delayJolt = 500 * time.Millisecond
)

// The kinds of notes. Notes of other kinds are ignored.
const (
	noteAsk  uint8 = 1 // a key: the ages of the leases after it are wanted
	noteAges uint8 = 2 // that key, whether more follow, and then id, renewals and age of each lease
)

// ageSync is the lease-age sync.
type ageSync struct {
	node   *proposer.Proposer
	round  uint64 // rises whenever this node's ages come into doubt
	next   time.Duration
	peers  map[membership.NodeID]*peerSync
	delays map[membership.NodeID]time.Duration
}

// peerSync is how far a peer has been asked.
type peerSync struct {
	round  uint64
	asking bool
	after  leases.Key
	next   time.Duration // when to ask again
}

func newAgeSync(node *proposer.Proposer) ageSync {
	return ageSync{node: node, peers: make(map[membership.NodeID]*peerSync), delays: make(map[membership.NodeID]time.Duration)}
}

func (s *ageSync) doubt() { s.round, s.next = s.round+1, 0 }

// forgetPeers drops what is kept about nodes that may have left. The others are asked anew.
func (s *ageSync) forgetPeers() {
	clear(s.peers)
	clear(s.delays)
}

// noteDelay takes the difference of two wall clocks. It need not be true: only changes count, and only as a
// reason to ask.
func (s *ageSync) noteDelay(leader membership.NodeID, delay time.Duration) {
	if (delay - s.delays[leader]).Abs() > delayJolt {
		s.delays[leader] = delay
		s.doubt()
	}
}

func (s *ageSync) askPeers(now time.Duration) time.Duration {
	view := s.node.View()
	if now < s.next {
		return s.next
	}
	s.next = now + syncRest
	for _, peer := range view.Live {
		if s.peers[peer] == nil {
			s.peers[peer] = new(peerSync)
		}
		p := s.peers[peer]
		if peer == view.Self || !p.asking && p.round == s.round {
			continue
		}
		if now >= p.next {
			if !p.asking {
				*p = peerSync{round: s.round, asking: true}
			}
			s.ask(peer, p, now)
		}
		s.next = min(s.next, p.next)
	}
	return s.next
}

func (s *ageSync) ask(peer membership.NodeID, p *peerSync, now time.Duration) {
	p.next = now + askTimeout + 2*s.node.View().RoundTrip
	s.node.Tell(peer, wire.AppendBytes(wire.AppendUint(nil, noteAsk), p.after[:]))
}

func (s *ageSync) hear(l *Ledger, from membership.NodeID, note []byte) {
	r := wire.NewReader(note)
	switch kind, key := r.Uint(), machine.ReadID[leases.Key](r); {
	case r.Err() != nil:
	case kind == uint64(noteAsk):
		s.tellAges(l, from, key)
	case kind == uint64(noteAges):
		s.hearAges(l, from, key, r)
	}
}

func (s *ageSync) tellAges(l *Ledger, to membership.NodeID, after leases.Key) {
	var ages []byte
	now, count, more := s.node.Now(), 0, false
	for lease := range l.State.View().After(after) {
		if more = count == AgesPerNote; more {
			break
		}
		age := max(l.accounts[lease.ID].Clock.Age(now), 0)
		ages = wire.AppendUint(wire.AppendUint(wire.AppendBytes(ages, lease.ID[:]), lease.Renewals), age)
		count++
	}
	note := wire.AppendBool(wire.AppendBytes(wire.AppendUint(nil, noteAges), after[:]), more)
	s.node.Tell(to, append(note, ages...))
}

func (s *ageSync) hearAges(l *Ledger, from membership.NodeID, after leases.Key, r *wire.Reader) {
	now, more, last := s.node.Now(), r.Bool(), after
	for r.More() {
		id, renewals, age := machine.ReadID[leases.ID](r), r.Uint(), machine.ReadDuration(r)
		if r.Err() != nil {
			return
		}
		last = id.Key()
		if a := l.accounts[id]; a != nil && a.Clock.Adopt(renewals, age, now) {
			l.arm(a)
		}
	}
	p := s.peers[from]
	if p == nil || !p.asking || p.after != after {
		return
	}
	p.after, p.asking = last, more
	if more {
		s.ask(from, p, now)
	} else {
		p.next = now + syncRest
	}
}
