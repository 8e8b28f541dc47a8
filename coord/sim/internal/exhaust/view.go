package exhaust

import (
	"encoding/binary"
	"slices"

	"rubicon/caesar"
)

// group is some states that one node may be in.
type group struct {
	number uint64
	locals []int32 // in rising order
	// answers is, for each answered write, what the node may have told a read that began later.
	answers *answerSets
}

func (g *group) covers(other *group) bool {
	if g == other {
		return true
	}
	for i, answers := range other.answers {
		if answers&^g.answers[i] != 0 {
			return false
		}
	}
	rest := g.locals
	for _, l := range other.locals {
		at, found := slices.BinarySearch(rest, l)
		if !found {
			return false
		}
		rest = rest[at+1:]
	}
	return true
}

// view is all the states that a node can reach from some others without sending anything new, and its ways on.
type view struct {
	group
	moves   []*move
	summary *summary
}

// move is the steps of a view that add the same events to the network.
type move struct {
	group
	sends network
	by    eventNumber // of one of the steps, for a report
}

// viewKey names a view by the network that its node sees, and the numbers of either its seeds or its states.
type viewKey struct {
	self    caesar.Voter
	net     network
	numbers string
	answers *answerSets
}

// maxViewed is how many states the kept views may hold in all. Past that they are dropped, and made again if needed.
const maxViewed = 200 << 20

// viewOf returns the view that grows from the seeds, under a network without late replies.
func (m *member) viewOf(live network, seeds []*group) *view {
	s, self := m.search, m.config.Self
	net := live.filter(func(number eventNumber) bool {
		e := s.events.get(number)
		return e.to == anyone || e.to == self || e.from == self
	})
	numbers := make([]byte, 0, 64)
	for _, seed := range seeds {
		numbers = binary.AppendUvarint(numbers, seed.number)
	}
	key := viewKey{self: self, net: net, numbers: string(numbers)}
	v := s.views[key]
	if v != nil {
		return v
	}
	if s.viewed > maxViewed {
		clear(s.views)
		s.viewed = 0
	}
	v = m.explore(net, seeds)
	numbers = numbers[:0]
	last := int32(0)
	for _, l := range v.locals {
		numbers, last = binary.AppendVarint(numbers, int64(l-last)), l
	}
	byContent := viewKey{self, net, string(numbers), v.answers}
	if same := s.views[byContent]; same != nil {
		v = same
	} else {
		v.summary = s.judge.summarize(m, v)
		s.views[byContent], s.viewed = v, s.viewed+len(v.locals)
	}
	s.views[key] = v
	return v
}

// explore takes every step that sends nothing new, and sorts the others into moves.
func (m *member) explore(net network, seeds []*group) *view {
	s := m.search
	s.closures++
	v := &view{group: s.newGroup()}
	reach := func(number int32) {
		if l := s.locals[number]; l.mark != s.closures {
			l.mark, v.locals = s.closures, append(v.locals, number)
		}
	}
	var answers answerSets
	for _, seed := range seeds {
		answers.add(seed.answers)
		for _, number := range seed.locals {
			reach(number)
		}
	}
	inputs, moves := m.inputs(net), map[sentNumber]*move{0: nil}
	var steps []step
	var answersNow uint64
	for i := 0; i < len(v.locals); i++ {
		l := s.locals[v.locals[i]]
		answersNow |= l.answer
		steps = m.stepsFrom(steps[:0], l, inputs)
		for _, st := range steps {
			mv, found := moves[st.sent]
			if !found {
				mv = s.moveFor(v, net, st)
				moves[st.sent] = mv
			}
			if mv == nil {
				reach(st.to)
			} else {
				mv.locals = append(mv.locals, st.to)
			}
		}
	}
	for number := range net.all() {
		if e := s.events.get(number); e.kind == answered {
			answers[indexOf(e.ID)] |= answersNow
		}
	}
	v.answers = s.judge.keep(answers)
	slices.Sort(v.locals)
	v.moves = slices.DeleteFunc(v.moves, func(mv *move) bool {
		return s.events.recoveries(net)+s.events.recoveries(mv.sends) > s.scope.recoveries
	})
	for _, mv := range v.moves {
		slices.Sort(mv.locals)
		mv.locals, mv.answers = slices.Clone(slices.Compact(mv.locals)), v.answers
	}
	return v
}

// moveFor returns the move that a step belongs to, or nil if the step sends nothing new.
func (s *search) moveFor(v *view, net network, st step) *move {
	sends := s.sent.values[st.sent].filter(func(e eventNumber) bool { return !net.has(e) && !s.events.late(e, net) })
	if sends == "" {
		return nil
	}
	at := slices.IndexFunc(v.moves, func(mv *move) bool { return mv.sends == sends })
	if at < 0 {
		at, v.moves = len(v.moves), append(v.moves, &move{s.newGroup(), sends, st.by})
	}
	return v.moves[at]
}

func (s *search) newGroup() group {
	s.groups++
	return group{number: s.groups}
}
