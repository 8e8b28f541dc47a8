package chaos

import (
	"fmt"
	"slices"
	"strings"

	"github.com/anishathalye/porcupine"

	"rubicon/coord/api"
)

// claim is an acquire, with the tokens that the whole history shows it to have got: zero where nobody saw one.
type claim struct {
	*call
	sides  []int // its names, as places in the group
	tokens [len(group{})]uint64
}

type entry struct {
	*claim
	value string
}

// queue is the reference for one name: claims in order of arrival, of which the first few hold. It is never changed in place.
type queue struct {
	entries   []entry
	holders   int
	lastToken uint64
}

// state is the queues of a group.
type state [len(group{})]queue

func (q queue) find(c *claim) int {
	return slices.IndexFunc(q.entries, func(e entry) bool { return e.claim == c })
}

func (q queue) holds(c *claim) bool { return q.find(c) >= 0 && q.find(c) < q.holders }
func (q queue) waits(c *claim) bool { return q.find(c) >= q.holders }

func (q queue) hasRoomFor(c *claim) bool {
	return q.holders == 0 || c.Shared && q.entries[0].Shared && (c.Limit == 0 || q.holders < c.Limit)
}

func (q queue) wouldGrant(c *claim) bool { return q.holders == len(q.entries) && q.hasRoomFor(c) }

func (q queue) hasOtherLimit(c *claim) bool {
	return c.Shared && slices.ContainsFunc(q.entries, func(e entry) bool { return e.Shared && e.Limit != c.Limit })
}

func (q queue) matches(side int, seen api.Lock) bool {
	return len(seen.Holders) == q.holders && slices.EqualFunc(q.entries, slices.Concat(seen.Holders, seen.Waiters), func(e entry, c api.Claim) bool {
		token := e.tokens[side]
		if !q.holds(e.claim) {
			token = 0
		}
		return c.Owner == e.Owner && c.Value == e.value && c.Token == token && (c.Mode == api.Shared) == e.Shared && c.Limit == e.Limit
	})
}

// count says on how many of a claim's names a test passes.
func (s state) count(c *claim, test func(queue, *claim) bool) (n int) {
	for _, side := range c.sides {
		if test(s[side], c) {
			n++
		}
	}
	return n
}

// The changes below return the states that may follow: none if the change is impossible.

func (s state) onlyIf(possible bool) []state {
	if !possible {
		return nil
	}
	return []state{s}
}

// handOn grants each name to those whose turn it is. That is impossible if a token would not rise.
func (s state) handOn() []state {
	for side := range s {
		q := &s[side]
		for ; q.holders < len(q.entries) && q.hasRoomFor(q.entries[q.holders].claim); q.holders++ {
			token := q.entries[q.holders].tokens[side]
			if token != 0 && token <= q.lastToken {
				return nil
			}
			q.lastToken = max(q.lastToken, token)
		}
	}
	return []state{s}
}

// refusal is why an acquire would not join its queues, or empty.
func (s state) refusal(c *claim) api.Code {
	switch {
	case s.count(c, queue.hasOtherLimit) > 0:
		return api.CodeLimitMismatch
	case c.Wait == 0 && s.count(c, queue.wouldGrant) < len(c.sides):
		return api.CodeBusy
	}
	return ""
}

func (s state) join(c *claim) []state {
	if s.refusal(c) != "" {
		return nil
	}
	for _, side := range c.sides {
		s[side].entries = append(slices.Clip(s[side].entries), entry{c, c.Value})
	}
	return s.handOn()
}

func (s state) without(c *claim, sides ...int) state {
	for _, side := range sides {
		q := &s[side]
		if i := q.find(c); i >= 0 {
			if q.entries = slices.Concat(q.entries[:i], q.entries[i+1:]); i < q.holders {
				q.holders--
			}
		}
	}
	return s
}

// stopWaiting removes an acquire that has not been granted in full.
func (s state) stopWaiting(c *claim) []state {
	if s.count(c, queue.waits) == 0 {
		return nil
	}
	return s.without(c, c.sides...).handOn()
}

// withoutHolders removes the holders that have one of the tokens or, if there are no tokens, all.
func (s state) withoutHolders(side int, tokens []uint64) (next state, released bool) {
	for _, e := range s[side].entries[:s[side].holders] {
		if len(tokens) == 0 || slices.Contains(tokens, e.tokens[side]) {
			s, released = s.without(e.claim, side), true
		}
	}
	return s, released
}

func (s state) update(c *claim, side int, value string) []state {
	q := &s[side]
	if !q.holds(c) {
		return nil
	}
	q.entries = slices.Clone(q.entries)
	q.entries[q.find(c)].value = value
	return []state{s}
}

func (s state) equal(other state) bool {
	return slices.EqualFunc(s[:], other[:], func(a, b queue) bool {
		return a.holders == b.holders && a.lastToken == b.lastToken && slices.Equal(a.entries, b.entries)
	})
}

func (s state) String() string {
	var sides []string
	for _, q := range s {
		var owners []string
		for _, e := range q.entries {
			owners = append(owners, e.Owner)
		}
		sides = append(sides, fmt.Sprintf("held by %v, awaited by %v, last token %d", owners[:q.holders], owners[q.holders:], q.lastToken))
	}
	return strings.Join(sides, " | ")
}

// change is what happens in one instant.
type change func(state) []state

// optional is a change that may also not have happened.
func optional(do change) change {
	return func(s state) []state { return append(do(s), s) }
}

// step is the input of a porcupine operation. It has the outcome built in.
type step struct {
	text string
	do   change
}

var lockModel = (&porcupine.NondeterministicModel{
	Init: func() []any { return []any{state{}} },
	Step: func(before, input, _ any) (after []any) {
		for _, s := range input.(*step).do(before.(state)) {
			after = append(after, s)
		}
		return after
	},
	Equal:             func(a, b any) bool { return a.(state).equal(b.(state)) },
	DescribeOperation: func(input, _ any) string { return input.(*step).text },
}).ToModel()
