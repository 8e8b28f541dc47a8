package exhaust

import (
	"cmp"
	"fmt"
	"reflect"
	"slices"
	"strings"

	"rubicon/caesar"
)

// sentNumber stands for what one step sends. Zero is nothing.
type sentNumber uint16

// search explores one scope.
type search struct {
	scope   scope
	members [voters]*member
	events  events
	sent    table[sentNumber, network, network]
	locals  []*local
	printer printer
	judge   judge
	// explored is told of the views of each network, if it is set.
	explored func([voters]*view)

	views    map[viewKey]*view
	viewed   int
	groups   uint64
	closures int
	counts   counts
}

type counts struct {
	networks, steps int
	// states adds up, over the networks, the product of the sizes of their views.
	states float64
}

func newSearch(sc scope) *search {
	s := &search{
		scope: sc, views: map[viewKey]*view{}, printer: printer{fields: map[reflect.Type][]int{}},
		judge: judge{kept: map[answerSets]*answerSets{}, readers: map[readerKey]*host{}, readsPassed: map[readKey]bool{}},
	}
	s.sentNumber("")
	for v := range caesar.Voter(voters) {
		s.members[v] = newMember(s, v)
	}
	return s
}

func (s *search) sentNumber(sent network) sentNumber {
	return s.sent.number(sent, func() network { return sent })
}

func (s *search) String() string {
	return fmt.Sprintf("%d networks, standing for %.3g states of the cluster; %d states of a node, %d real steps",
		s.counts.networks, s.counts.states, len(s.locals), s.counts.steps)
}

// stage is a network, and the states that each node may be in at the moment when it comes about.
type stage struct {
	net   network
	seeds [voters][]*group
}

func (s *search) firstStage() *stage {
	first := &stage{}
	for i, m := range s.members {
		seed := s.newGroup()
		seed.locals, seed.answers = []int32{m.first.number}, &answerSets{}
		first.seeds[i] = []*group{&seed}
	}
	return first
}

// add takes in one way to the stage: a move of one node, while the others stay in their views.
func (st *stage) add(views [voters]*view, mover int, mv *move) {
	for i, v := range views {
		seed := &v.group
		if i == mover {
			seed = &mv.group
		}
		at, found := slices.BinarySearchFunc(st.seeds[i], seed, func(a, b *group) int { return cmp.Compare(a.number, b.number) })
		if !found {
			st.seeds[i] = slices.Insert(st.seeds[i], at, seed)
		}
	}
}

// level is the stages whose networks have one size.
type level struct {
	stages []*stage
	byNet  map[network]*stage
}

func (l *level) stageOf(net network) *stage {
	st := l.byNet[net]
	if st == nil {
		st = &stage{net: net}
		l.byNet[net], l.stages = st, append(l.stages, st)
	}
	return st
}

// run returns the first broken promise. Networks only grow, so going by size it has all the ways to one before it
// goes on from there.
func (s *search) run() (unconfirmed error) {
	levels := []*level{{stages: []*stage{s.firstStage()}}}
	var smaller map[network][voters]*view
	for size := 0; size < len(levels); size++ {
		done := map[network][voters]*view{}
		for _, st := range levels[size].stages {
			views, covered := s.cover(st, smaller)
			if covered {
				done[st.net] = views
				continue
			}
			views = s.viewsOf(st)
			done[st.net] = views
			s.count(views)
			if suspected := s.judge.verdict(&s.events, st.net, views); suspected != nil {
				if err := s.confirm(st.net); err != nil {
					return err
				}
				unconfirmed = cmp.Or(unconfirmed, s.doubt(st.net, suspected))
			}
			for i, v := range views {
				for _, mv := range v.moves {
					next := st.net.union(mv.sends)
					for len(levels) <= next.size() {
						levels = append(levels, &level{byNet: map[network]*stage{}})
					}
					levels[next.size()].stageOf(next).add(views, i, mv)
				}
			}
		}
		levels[size], smaller = nil, done
	}
	return unconfirmed
}

func (s *search) count(views [voters]*view) {
	s.counts.networks++
	s.counts.states += float64(len(views[0].locals)) * float64(len(views[1].locals)) * float64(len(views[2].locals))
	if s.explored != nil {
		s.explored(views)
	}
}

func (s *search) viewsOf(st *stage) (views [voters]*view) {
	live := st.net.filter(func(e eventNumber) bool { return !s.events.late(e, st.net) })
	for i, m := range s.members {
		views[i] = m.viewOf(live, st.seeds[i])
	}
	return views
}

// cover finds a network that lacks only a late reply, and whose views hold all of a stage's states.
func (s *search) cover(st *stage, smaller map[network][voters]*view) (views [voters]*view, covered bool) {
	for e := range st.net.all() {
		if !s.events.late(e, st.net) {
			continue
		}
		views, covered = smaller[st.net.filter(func(other eventNumber) bool { return other != e })]
		for i, v := range views {
			covered = covered && !slices.ContainsFunc(st.seeds[i], func(seed *group) bool { return !v.covers(seed) })
		}
		if covered {
			break
		}
	}
	return views, covered
}

// confirm looks for one order of sending that breaks a promise, since run has merged all the orders that lead to net.
func (s *search) confirm(net network) error {
	type visit struct {
		net   network
		views [voters]*view
	}
	visited := map[visit]bool{}
	var follow func(st *stage, story []string) error
	follow = func(st *stage, story []string) error {
		views := s.viewsOf(st)
		if visited[visit{st.net, views}] {
			return nil
		}
		visited[visit{st.net, views}] = true
		if err := s.judge.verdict(&s.events, st.net, views); err != nil {
			return fmt.Errorf("%w\n%s", err, strings.Join(story, "\n"))
		}
		for i, v := range views {
			for _, mv := range v.moves {
				if net.union(mv.sends) != net {
					continue
				}
				next := &stage{net: st.net.union(mv.sends)}
				next.add(views, i, mv)
				line := fmt.Sprintf("%c, on %v, sends %v", 'A'+i, s.events.get(mv.by), s.events.list(mv.sends))
				if err := follow(next, append(story, line)); err != nil {
					return err
				}
			}
		}
		return nil
	}
	return follow(s.firstStage(), nil)
}

// doubt leaves out the name of the check, so that a planted fault does not count as caught.
func (s *search) doubt(net network, suspected error) error {
	_, text, _ := strings.Cut(suspected.Error(), ": ")
	return fmt.Errorf("the search cannot rule out that %s, but finds no schedule for it\n%v", text, s.events.list(net))
}
