package caesar

import (
	"slices"
	"strings"

	"github.com/google/btree"
)

// link is one touch of one command, in the list of its resource.
type link struct {
	prev, next *link
	record     *record
	slot       *slot // nil once the link is out of the index
	exclusive  bool
}

// slot lists the commands that touch one key or one prefix.
type slot struct {
	key           string
	prefix        bool
	writes, reads *link
	unsortedAt    int // its place in the table's unsorted list, or -1
}

func (s *slot) head(exclusive bool) **link {
	if exclusive {
		return &s.writes
	}
	return &s.reads
}

// slotTable finds slots by key, and in key order. Most slots are gone before a prefix needs that order, so they are
// sorted in only then.
type slotTable struct {
	byKey    map[string]*slot
	ordered  *btree.BTreeG[*slot]
	unsorted []*slot
}

func newSlotTable() slotTable {
	const degree = 16
	return slotTable{byKey: map[string]*slot{}, ordered: btree.NewG(degree, func(a, b *slot) bool { return a.key < b.key })}
}

func (t *slotTable) insert(s *slot) {
	t.byKey[s.key], s.unsortedAt = s, len(t.unsorted)
	t.unsorted = append(t.unsorted, s)
}

func (t *slotTable) delete(s *slot) {
	delete(t.byKey, s.key)
	if s.unsortedAt < 0 {
		t.ordered.Delete(s)
		return
	}
	last := len(t.unsorted) - 1
	moved := t.unsorted[last]
	t.unsorted[s.unsortedAt], moved.unsortedAt = moved, s.unsortedAt
	t.unsorted = slices.Delete(t.unsorted, last, last+1)
}

func (t *slotTable) under(prefix string, visit func(*slot)) {
	for _, s := range t.unsorted {
		s.unsortedAt = -1
		t.ordered.ReplaceOrInsert(s)
	}
	t.unsorted = nil
	t.ordered.AscendGreaterOrEqual(&slot{key: prefix}, func(s *slot) bool {
		if !strings.HasPrefix(s.key, prefix) {
			return false
		}
		visit(s)
		return true
	})
}

// index finds the commands that conflict with a footprint without looking at any others.
type index struct {
	keys, prefixes slotTable
	// prefixLengths holds each length that an indexed prefix has, and prefixCounts how many have it.
	prefixLengths []int
	prefixCounts  map[int]int
}

func newIndex() index {
	return index{keys: newSlotTable(), prefixes: newSlotTable(), prefixCounts: map[int]int{}}
}

func (x *index) table(prefix bool) *slotTable {
	if prefix {
		return &x.prefixes
	}
	return &x.keys
}

func (x *index) add(r *record) {
	r.links = make([]link, len(r.Command.Footprint))
	for i, touch := range r.Command.Footprint {
		s := x.slotFor(touch)
		head := s.head(touch.Exclusive)
		l := &r.links[i]
		*l = link{next: *head, record: r, slot: s, exclusive: touch.Exclusive}
		if l.next != nil {
			l.next.prev = l
		}
		*head = l
	}
}

func (x *index) slotFor(touch Touch) *slot {
	table := x.table(touch.Prefix)
	s := table.byKey[touch.Key]
	if s != nil {
		return s
	}
	// A busy slot outlives the command that made it, and must not keep that command's keys alive.
	s = &slot{key: strings.Clone(touch.Key), prefix: touch.Prefix}
	table.insert(s)
	if s.prefix {
		x.prefixCounts[len(s.key)]++
		if x.prefixCounts[len(s.key)] == 1 {
			x.prefixLengths = append(x.prefixLengths, len(s.key))
		}
	}
	return s
}

func (x *index) remove(r *record) {
	for i := range r.links {
		x.unlink(&r.links[i])
	}
	r.links = nil
}

func (x *index) unlink(l *link) {
	s := l.slot
	if s == nil {
		return
	}
	if l.prev != nil {
		l.prev.next = l.next
	} else {
		*s.head(l.exclusive) = l.next
	}
	if l.next != nil {
		l.next.prev = l.prev
	}
	*l = link{}
	if s.writes != nil || s.reads != nil {
		return
	}
	x.table(s.prefix).delete(s)
	if length := len(s.key); s.prefix {
		x.prefixCounts[length]--
		if x.prefixCounts[length] == 0 {
			delete(x.prefixCounts, length)
			x.prefixLengths = slices.DeleteFunc(x.prefixLengths, func(l int) bool { return l == length })
		}
	}
}

// supersede drops what a newly applied command follows on the resources that it writes. Whatever conflicts with
// those commands there conflicts with this one too, which stays as predecessor and as blocker.
func (x *index) supersede(r *record) {
	for i := range r.links {
		own := &r.links[i]
		if !own.exclusive {
			continue
		}
		for _, l := range [...]*link{own.slot.writes, own.slot.reads} {
			for l != nil {
				next := l.next
				if l.record != r && l.record.applied {
					x.unlink(l)
				}
				l = next
			}
		}
	}
}

// overlapping visits the slots whose resource has a key in common with touch.
func (x *index) overlapping(touch Touch, visit func(*slot)) {
	if touch.Prefix {
		x.keys.under(touch.Key, visit)
		x.prefixes.under(touch.Key, visit)
	} else if s := x.keys.byKey[touch.Key]; s != nil {
		visit(s)
	}
	for _, length := range x.prefixLengths {
		if length > len(touch.Key) || length == len(touch.Key) && touch.Prefix {
			continue
		}
		if s := x.prefixes.byKey[touch.Key[:length]]; s != nil {
			visit(s)
		}
	}
}

// conflicting visits the commands of a slot that conflict with a touch of it.
func (s *slot) conflicting(exclusive bool, visit func(*record)) {
	for l := s.writes; l != nil; l = l.next {
		visit(l.record)
	}
	if exclusive {
		for l := s.reads; l != nil; l = l.next {
			visit(l.record)
		}
	}
}

// lastWrite returns the place of the highest shown write under a place, or the zero place. A hidden one stands for no
// other command, since it may yet go void.
func (s *slot) lastWrite(under Place) (last Place) {
	for l := s.writes; l != nil; l = l.next {
		if at := l.record.place(); l.record.shown() && at.Below(under) && last.Below(at) {
			last = at
		}
	}
	return last
}
