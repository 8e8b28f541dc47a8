package service

import (
	"math"
	"time"

	"rubicon/caesar/wire"
	"rubicon/leases"
	"rubicon/membership"
)

// A node that applies a renewal late, as after a restart, would let the lease last too long. So it then asks its
// peers how old each lease is. It goes through each peer's table in pieces, one at a time.
const (
	surveyPiece   = 1024
	surveyTimeout = 250 * time.Millisecond
	surveyRest    = time.Second
	// surveyJolt is the change in the delay of a node's commands that shows this node to be catching up.
	surveyJolt = 500 * time.Millisecond
)

// The kinds of notes. Notes of other kinds are ignored.
const (
	noteAsk  uint8 = 1 // a key: the ages of the leases after it are wanted
	noteAges uint8 = 2 // that key, whether more follow, and then id, renewals and age of each lease
)

type survey struct {
	round  uint64 // rises whenever this node's ages come into doubt
	next   time.Duration
	peers  map[membership.NodeID]*interview
	delays map[membership.NodeID]time.Duration
}

// interview is how far a peer has been asked.
type interview struct {
	round  uint64
	asking bool
	after  leases.Key
	next   time.Duration // when to ask again
}

func newSurvey() survey {
	return survey{peers: make(map[membership.NodeID]*interview), delays: make(map[membership.NodeID]time.Duration)}
}

func (v *survey) doubt() { v.round, v.next = v.round+1, 0 }

// forgetPeers drops what is kept about nodes that may have left. The others are asked anew.
func (v *survey) forgetPeers() {
	clear(v.peers)
	clear(v.delays)
}

// noteDelay takes the difference of two wall clocks. It need not be true: only changes count, and only as a
// reason to ask.
func (v *survey) noteDelay(leader membership.NodeID, delay time.Duration) {
	if (delay - v.delays[leader]).Abs() > surveyJolt {
		v.delays[leader] = delay
		v.doubt()
	}
}

func (s *Service) askPeers(now time.Duration) time.Duration {
	v, view := &s.survey, s.host.View()
	if now < v.next {
		return v.next
	}
	v.next = now + surveyRest
	for _, peer := range view.Live {
		if peer == view.Self {
			continue
		}
		if v.peers[peer] == nil {
			v.peers[peer] = new(interview)
		}
		i := v.peers[peer]
		if !i.asking && i.round == v.round {
			continue
		}
		if now >= i.next {
			if !i.asking {
				*i = interview{round: v.round, asking: true}
			}
			s.ask(peer, i, now)
		}
		v.next = min(v.next, i.next)
	}
	return v.next
}

func (s *Service) ask(peer membership.NodeID, i *interview, now time.Duration) {
	i.next = now + surveyTimeout + 2*s.host.View().RoundTrip
	s.host.Tell(peer, wire.AppendBytes(wire.AppendUint(nil, noteAsk), i.after[:]))
}

// Hear implements replica.App.
func (s *Service) Hear(from membership.NodeID, note []byte) {
	r := wire.NewReader(note)
	kind, key := r.Uint(), r.Bytes()
	if len(key) != len(leases.Key{}) {
		return
	}
	switch kind {
	case uint64(noteAsk):
		s.tellAges(from, leases.Key(key))
	case uint64(noteAges):
		s.hearAges(from, leases.Key(key), r)
	}
}

func (s *Service) tellAges(to membership.NodeID, after leases.Key) {
	var ages []byte
	now, count, more := s.host.Now(), 0, false
	for lease := range s.machine.Leases().After(after) {
		if more = count == surveyPiece; more {
			break
		}
		age := max(s.ledger.accounts[lease.ID].clock.Age(now), 0)
		ages = wire.AppendUint(wire.AppendUint(wire.AppendBytes(ages, lease.ID[:]), lease.Renewals), age)
		count++
	}
	note := wire.AppendBool(wire.AppendBytes(wire.AppendUint(nil, noteAges), after[:]), more)
	s.host.Tell(to, append(note, ages...))
}

func (s *Service) hearAges(from membership.NodeID, after leases.Key, r *wire.Reader) {
	now, more, last := s.host.Now(), r.Bool(), after
	for r.More() {
		id, renewals, age := r.Bytes(), r.Uint(), time.Duration(r.UintUpTo(math.MaxInt64))
		if r.Err() != nil || len(id) != len(leases.ID{}) {
			return
		}
		last = leases.ID(id).Key()
		if a := s.ledger.accounts[leases.ID(id)]; a != nil && a.clock.Adopt(renewals, age, now) {
			s.ledger.arm(a)
		}
	}
	i := s.survey.peers[from]
	if i == nil || !i.asking || i.after != after {
		return
	}
	if i.after, i.asking = last, more; more {
		s.ask(from, i, now)
	} else {
		i.next = now + surveyRest
	}
}
