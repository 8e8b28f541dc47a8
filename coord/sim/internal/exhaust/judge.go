package exhaust

import (
	"fmt"
	"math/bits"

	"rubicon/caesar"
)

// fact is a decision that a node has sent or applied.
type fact struct {
	id        caesar.ID
	void      bool
	timestamp caesar.Timestamp
	applied   bool
	after     idSet // the writes that the node had applied before
}

type factNumber uint16

func (f fact) place() caesar.Place { return caesar.Place{Timestamp: f.timestamp, ID: f.id} }

func (f fact) String() string {
	if f.void {
		return fmt.Sprintf("%v as void", f.id)
	}
	return fmt.Sprintf("%v at %d", f.id, f.timestamp)
}

// against demands that an id has one outcome, and that a write is applied after exactly those below it. Real time is
// part of that: a write that is proposed after f was applied is not in f.after, and so has to lie above.
func (f fact) against(g fact) error {
	switch {
	case f.id == g.id && (f.void != g.void || f.timestamp != g.timestamp):
		return fmt.Errorf("agreement: a node decides %v, and one %v", f, g)
	case f.id == g.id || !f.applied || f.void || g.void:
		return nil
	case g.place().Below(f.place()) && !f.after.has(g.id):
		return fmt.Errorf("order: a node applies %v without %v", f, g)
	case f.place().Below(g.place()) && f.after.has(g.id):
		return fmt.Errorf("order: a node applies %v after %v", f, g)
	default:
		return nil
	}
}

// answerSets holds, by the index of an id, a bit for each of the judge's answers.
type answerSets [maxIDs]uint64

func (a *answerSets) add(b *answerSets) {
	for i := range a {
		a[i] |= b[i]
	}
}

// summary is what the judge needs to know of a view.
type summary struct {
	shown   set[factNumber] // in any of its states
	applied set[idSet]
	broken  string
}

// judge knows nothing of how the protocol works, only what it promises.
type judge struct {
	facts   table[factNumber, fact, fact]
	answers table[uint16, string, caesar.Preds]
	kept    map[answerSets]*answerSets
	// readers has one node for each applied set, which is all that Gather and Readable go by.
	readers map[readerKey]*host
	// readsPassed holds the reads that were found sound.
	readsPassed map[readKey]bool
}

type readerKey struct {
	self    caesar.Voter
	applied idSet
}

type readKey struct {
	reader  readerKey
	answers [voters]uint64
}

func (j *judge) number(f fact) factNumber { return j.facts.number(f, func() fact { return f }) }

func (j *judge) answerOf(n *caesar.Node) uint64 {
	writes, _ := n.Writes(key) // every node votes, and no epoch ends
	number := j.answers.number(string(writes.Append(nil)), func() caesar.Preds { return writes })
	if number >= 64 {
		panic("exhaust: the scope has too many different answers to a read")
	}
	return 1 << number
}

func (j *judge) keep(a answerSets) *answerSets {
	if j.kept[a] == nil {
		j.kept[a] = new(a)
	}
	return j.kept[a]
}

func (j *judge) summarize(m *member, v *view) *summary {
	sum := &summary{}
	var last *local
	for _, number := range v.locals {
		l := m.search.locals[number]
		if l.broken != "" {
			sum.broken = "assertion: " + l.broken
		}
		if last != nil && l.shown == last.shown && l.applied == last.applied {
			continue
		}
		last = l
		if err := j.compare(l.shown, l.shown); err != nil {
			sum.broken = err.Error()
		}
		sum.shown, sum.applied = sum.shown.union(l.shown), sum.applied.with(l.applied)
		if reader := (readerKey{m.config.Self, l.applied}); j.readers[reader] == nil {
			j.readers[reader] = m.hostAt(l)
		}
	}
	return sum
}

func (j *judge) compare(these, those set[factNumber]) error {
	for f := range these.all() {
		for g := range those.all() {
			if err := j.facts.values[f].against(j.facts.values[g]); err != nil {
				return err
			}
		}
	}
	return nil
}

// verdict returns a promise that is broken when the nodes are in some of the states of their views.
func (j *judge) verdict(es *events, net network, views [voters]*view) error {
	var decided set[factNumber]
	for number := range net.all() {
		if e := es.get(number); e.Kind == caesar.Decided {
			decided = decided.with(j.number(fact{id: e.ID, void: e.Void, timestamp: e.Timestamp}))
		}
	}
	if err := j.compare(decided, decided); err != nil {
		return err
	}
	for i, v := range views {
		if v.summary.broken != "" {
			return fmt.Errorf("%s, at %c", v.summary.broken, 'A'+i)
		}
		others := decided.union(views[(i+1)%voters].summary.shown).union(views[(i+2)%voters].summary.shown)
		if err := j.compare(v.summary.shown, others); err != nil {
			return err
		}
	}
	for number := range net.all() {
		if e := es.get(number); e.kind == answered {
			if err := j.checkReads(e.ID, views); err != nil {
				return err
			}
		}
	}
	return nil
}

// checkReads demands that no node which lacks a write can finish a read that began after the write was answered.
func (j *judge) checkReads(id caesar.ID, views [voters]*view) error {
	var answers [voters]uint64
	for i, v := range views {
		answers[i] = v.answers[indexOf(id)]
	}
	for self := range caesar.Voter(voters) {
		for applied := range views[self].summary.applied.all() {
			read := readKey{readerKey{self, applied}, answers}
			if applied.has(id) || j.readsPassed[read] {
				continue
			}
			if heard, done := j.finishes(j.readers[read.reader].node, caesar.Read{}, answers); done {
				return fmt.Errorf("read: %c misses %v, which was answered before the read began, having heard%s", letter(self), id, heard)
			}
			j.readsPassed[read] = true
		}
	}
	return nil
}

// finishes reports whether some of the answers, in some order, let a node finish a read.
func (j *judge) finishes(n *caesar.Node, read caesar.Read, answers [voters]uint64) (heard string, done bool) {
	if tried := read; n.Readable(&tried) {
		return "", true
	}
	for from := range caesar.Voter(voters) {
		rest := answers
		rest[from] = 0
		for left := answers[from]; left != 0; left &= left - 1 {
			next, writes := read, j.answers.values[bits.TrailingZeros64(left)]
			n.Gather(&next, from, writes)
			if heard, done = j.finishes(n, next, rest); done {
				return fmt.Sprintf(" %v from %c%s", writes.IDs, letter(from), heard), true
			}
		}
	}
	return "", false
}
