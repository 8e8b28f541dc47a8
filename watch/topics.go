package watch

import (
	"cmp"
	"iter"
	"slices"
	"strings"
)

// Filter selects one name, or every name that starts with it.
type Filter struct {
	Name   string
	Prefix bool
}

func (f Filter) matches(name string) bool {
	return name == f.Name || f.Prefix && strings.HasPrefix(name, f.Name)
}

// topic is the subscriptions that share a filter.
type topic struct {
	members map[*Subscription]struct{}
	idle    []*Subscription // those that have read everything: an event costs nothing for the others
	end     place           // no record from here on matches
}

func (t *topic) addIdle(s *Subscription) {
	s.slot = len(t.idle)
	t.idle = append(t.idle, s)
}

func (t *topic) removeIdle(s *Subscription) {
	last := len(t.idle) - 1
	t.idle[s.slot] = t.idle[last]
	t.idle[s.slot].slot = s.slot
	t.idle = slices.Delete(t.idle, last, last+1)
}

// prefixLength counts the watched prefixes of one length.
type prefixLength struct{ length, count int }

// topics finds the filters that match a name with one look-up for each length of prefix in use.
type topics struct {
	byFilter map[Filter]*topic
	lengths  []prefixLength // rising
}

func (ts *topics) matching(name string) iter.Seq[*topic] {
	return func(yield func(*topic) bool) {
		if t := ts.byFilter[Filter{Name: name}]; t != nil && !yield(t) {
			return
		}
		for _, prefix := range ts.lengths {
			if prefix.length > len(name) {
				return
			}
			if t := ts.byFilter[Filter{Name: name[:prefix.length], Prefix: true}]; t != nil && !yield(t) {
				return
			}
		}
	}
}

func (ts *topics) join(s *Subscription) *topic {
	t := ts.byFilter[s.filter]
	if t == nil {
		t = &topic{members: map[*Subscription]struct{}{}}
		ts.byFilter[s.filter] = t
		ts.countLength(s.filter, 1)
	}
	t.members[s] = struct{}{}
	return t
}

func (ts *topics) leave(s *Subscription) {
	delete(s.topic.members, s)
	if len(s.topic.members) == 0 {
		delete(ts.byFilter, s.filter)
		ts.countLength(s.filter, -1)
	}
}

func (ts *topics) countLength(f Filter, change int) {
	if !f.Prefix {
		return
	}
	i, found := slices.BinarySearchFunc(ts.lengths, len(f.Name), func(p prefixLength, length int) int {
		return cmp.Compare(p.length, length)
	})
	if !found {
		ts.lengths = slices.Insert(ts.lengths, i, prefixLength{length: len(f.Name)})
	}
	if ts.lengths[i].count += change; ts.lengths[i].count == 0 {
		ts.lengths = slices.Delete(ts.lengths, i, i+1)
	}
}
