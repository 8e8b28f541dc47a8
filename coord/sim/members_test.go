package sim

import (
	"errors"
	"slices"
	"time"

	"rubicon/caesar"
	"rubicon/coord/internal/replica"
	"rubicon/membership"
)

// rosters is the true history of the voters.
type rosters struct {
	decided  []membership.Roster // by epoch
	proposed []membership.Roster // for the epoch after those
	secured  uint64              // the last epoch whose change an operator has had confirmed
}

func (r *rosters) latest() membership.Roster { return r.decided[len(r.decided)-1] }

func (r *rosters) note(w *world, roster membership.Roster) {
	if roster.Epoch > r.latest().Epoch {
		w.tell("epoch %d has the voters %v", roster.Epoch, roster.Voters)
		r.decided, r.proposed = append(r.decided, roster), nil
	}
	if known := r.decided[roster.Epoch-1]; !slices.Equal(known.Voters, roster.Voters) {
		w.failf("epoch %d has two rosters: %v and %v", roster.Epoch, known.Voters, roster.Voters)
	}
}

// noteRules checks that the rules were raised, in that epoch or a later one, only with all its voters upgraded.
func (w *world) noteRules(rules uint32, since uint64) {
	if rules <= w.rules {
		return
	}
	upgraded := func(roster membership.Roster) bool {
		return !slices.ContainsFunc(w.votersOf(roster), func(n *node) bool { return n.maxRules < rules })
	}
	if !slices.ContainsFunc(w.rosters.decided[since-1:], upgraded) {
		w.failf("the rules are raised to %d, which a voter does not know", rules)
	}
	w.rules = rules
	w.paths["rules raised"]++
}

func (w *world) votersOf(roster membership.Roster) (voters []*node) {
	for _, voter := range roster.Voters {
		voters = append(voters, w.node(voter.ID))
	}
	return voters
}

// bareMajority picks the fewest nodes that the cluster promises to go on with: a majority of the voters and, until
// a change is confirmed, of those before and after it.
func (w *world) bareMajority() (chosen []*node) {
	for _, roster := range slices.Concat(w.rosters.decided[w.rosters.secured-1:], w.rosters.proposed) {
		rest := slices.DeleteFunc(w.votersOf(roster), func(n *node) bool { return slices.Contains(chosen, n) })
		w.random.Shuffle(len(rest), func(i, j int) { rest[i], rest[j] = rest[j], rest[i] })
		chosen = append(chosen, rest[:max(0, roster.Majority()-len(roster.Voters)+len(rest))]...)
	}
	return chosen
}

// changeMembers drives a change at one node as the real node does. add or remove may be nil.
func (c *client) changeMembers(at, add, remove *node, limit time.Duration) error {
	var change replica.Change
	if add != nil {
		change.Add = add.Name
	}
	if remove != nil {
		change.Remove = remove.Name
	}
	w, p := c.w, at.process
	outcome, over := errors.New("the change is not confirmed"), false
	step := func() {
		r := p.replica
		switch next := r.Roster(); {
		case over || w.closing:
		case !r.Reflects(change):
			if outcome = r.ProposeChange(change); outcome != nil {
				over = errors.Is(outcome, replica.ErrUnsafe) || errors.Is(outcome, replica.ErrNoSuchVoter)
				return
			}
			outcome = replica.ErrBusy
			next.Voters = slices.DeleteFunc(slices.Clone(next.Voters), func(m membership.Member) bool { return m.Name == change.Remove })
			if add != nil {
				next.Voters = append(next.Voters, add.Member)
			}
			w.rosters.proposed = append(w.rosters.proposed, next)
		case r.EpochSecured():
			outcome, over, w.rosters.secured = nil, true, max(w.rosters.secured, next.Epoch)
		}
	}
	for end := w.now + limit; !over && w.now < end && p != nil && p.alive() && !w.closing; c.sleep(20 * ms) {
		p.post(step)
	}
	over = true
	return outcome
}

// operator adds, removes and replaces voters. Two of them race each other.
func operator(c *client) {
	for w := c.w; !w.closing; c.sleep(w.between(0, 800*ms)) {
		voters := w.votersOf(w.rosters.latest())
		var add, remove *node
		path := pick(w, "voter added", "voter removed", "voter replaced")
		if path == "voter added" && len(voters) == caesar.MaxVoters || path == "voter removed" && len(voters) == 1 {
			path = "voter replaced"
		}
		if path != "voter added" {
			remove = pick(w, voters...)
		}
		if path != "voter removed" {
			add = w.recruit()
		}
		if c.changeMembers(pick(w, voters...), add, remove, 2*time.Second) != nil {
			continue
		}
		w.paths[path]++
		if remove != nil && w.chance(0.7) && !w.closing && !w.mayVote(remove) {
			remove.retired = true
			remove.crash()
		}
	}
}

// mayVote reports whether a node is, or may be about to be, a voter that the cluster depends on.
func (w *world) mayVote(n *node) bool {
	open := slices.Concat(w.rosters.decided[w.rosters.secured-1:], w.rosters.proposed)
	return slices.ContainsFunc(open, func(r membership.Roster) bool { return r.Position(n.ID) >= 0 })
}

// recruit returns a node without a vote: one that is there already, maybe a former voter, or else a new one.
func (w *world) recruit() *node {
	if spare := slices.DeleteFunc(w.present(), func(n *node) bool { return w.rosters.latest().Position(n.ID) >= 0 }); len(spare) > 0 {
		return pick(w, spare...)
	}
	n := w.newNode()
	n.maxRules = 2
	n.start()
	return n
}
