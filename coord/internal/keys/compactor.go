package keys

import (
	"cmp"
	"slices"
	"time"

	"rubicon/coord/api"
	"rubicon/coord/internal/keys/keyops"
	"rubicon/coord/internal/proposer"
)

const (
	// ageStep is how often the spaces are looked at for age, and so by how much history may outlast its limit.
	ageStep = 30 * time.Second
	// sizeRest is the least time between two looks at their sizes.
	sizeRest = 50 * time.Millisecond
	// maxCompactions bounds those in flight, since each is a command.
	maxCompactions = 32
	// allAnswers bounds the remembered answers of all spaces together.
	allAnswers = 4 * api.MaxAnswerMemory
)

// compactor is the background task that bounds history and remembered answers. Ages are timed on this node's own
// clock, from when it first saw a revision, so nothing goes early.
type compactor struct {
	*base
	task    proposer.Task
	due     []*keyops.Compact
	samples map[string][]sample // by space, oldest first
	ageAt   time.Duration
	sizeAt  time.Duration // zero while nothing is too large
}

// sample is how far a space had come at some time.
type sample struct {
	at       time.Duration
	revision int64
	answer   uint64
}

func (c *compactor) tick(now time.Duration) time.Duration {
	if now >= c.ageAt && len(c.due) == 0 {
		c.ageAt = now + ageStep
		c.planByAge(now)
	}
	next := c.checkSizes(now)
	for len(c.due) > 0 && c.task.Load < maxCompactions && c.task.Ready(now) {
		c.task.Propose(c.due[0], 1, func(bool) {}) // after a failure, the next look finds it due again
		c.due = c.due[1:]
	}
	if len(c.due) > 0 {
		return proposer.Never
	}
	return min(next, c.ageAt)
}

func (c *compactor) planByAge(now time.Duration) {
	kept := make(map[string][]sample)
	c.plan(func(space *keyops.Space, op *keyops.Compact) {
		samples := c.samples[space.Name]
		present := sample{now, space.Revision(), space.LastAnswer()}
		if last := len(samples) - 1; last < 0 || samples[last].revision != present.revision || samples[last].answer < present.answer {
			samples = append(samples, present)
		}
		for len(samples) > 1 && now-samples[1].at >= api.KeyHistory {
			samples = samples[1:]
		}
		kept[space.Name] = samples
		if now-samples[0].at >= api.KeyHistory && samples[0].revision > 1 {
			op.Revision = samples[0].revision
		}
		for _, s := range samples {
			if now-s.at >= api.RequestMemory && s.answer >= space.FirstAnswer() {
				op.Forget = s.answer
			}
		}
	})
	c.samples = kept
}

// historyBudget is a small share of the quota, or more for a store that is large itself. It is apart from the quota,
// so history never keeps a write out.
func (c *compactor) historyBudget() int64 {
	const least = 1 << 20
	return max(c.quota/32, min(c.state.Total.LiveBytes/2, c.quota/4), least)
}

func (c *compactor) checkSizes(now time.Duration) time.Duration {
	budget, total := c.historyBudget(), c.state.Total
	switch {
	case total.HistoryBytes <= budget && total.AnswerBytes <= allAnswers:
		c.sizeAt = 0
		return proposer.Never
	case len(c.due) > 0 || c.task.Load > 0:
		return proposer.Never
	case c.sizeAt == 0:
		c.sizeAt = now + c.node.Delay("", 0)
	}
	if now < c.sizeAt {
		return c.sizeAt
	}
	history, answers := c.level((*keyops.Space).HistoryBytes, budget), c.level((*keyops.Space).AnswerBytes, allAnswers)
	c.plan(func(space *keyops.Space, op *keyops.Compact) {
		if space.HistoryBytes() > history {
			op.Revision = space.CompactionFor(history)
		}
		op.Forget = space.ForgettingFor(answers)
	})
	c.sizeAt = now + sizeRest + c.node.Delay("", 0)
	return c.sizeAt
}

// level returns the size to which the largest spaces must be cut, if all together are over a budget, to leave a
// quarter of it free. A busy space thus costs a quiet one nothing.
func (c *compactor) level(size func(*keyops.Space) int64, budget int64) int64 {
	var sizes []int64
	var total int64
	for space := range c.state.Spaces() {
		sizes = append(sizes, size(space))
		total += size(space)
	}
	if total <= budget {
		return budget
	}
	slices.Sort(sizes)
	room := budget / 4 * 3
	for len(sizes) > 1 && sizes[0] <= room/int64(len(sizes)) {
		room -= sizes[0]
		sizes = sizes[1:]
	}
	return room / int64(len(sizes))
}

// plan lets choose fill in a compaction for each space, and queues those that would do something.
func (c *compactor) plan(choose func(*keyops.Space, *keyops.Compact)) {
	for space := range c.state.Spaces() {
		op := keyops.Compact{Space: space.Name, Revision: -1}
		if choose(space, &op); op.Revision > space.Compacted() || op.Forget > 0 {
			c.due = append(c.due, new(op))
		}
	}
	slices.SortFunc(c.due, func(a, b *keyops.Compact) int { return cmp.Compare(a.Space, b.Space) })
}
