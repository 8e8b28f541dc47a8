package replica

import (
	"errors"
	"fmt"
)

// ErrOutdated stops a node that cannot apply the cluster's commands. Its data is sound.
var ErrOutdated = errors.New("this release is too old")

// Supports implements Host. Every voter must know the rules, and so must a node without a vote that is up, since it
// may be about to get one. A voter that is down counts as it was last seen, so that it holds nothing up.
func (r *Replica) Supports(rules uint32) error {
	if rules <= r.rules {
		return nil
	}
	if rules > r.config.MaxRules {
		return oldNode(r.config.Name, "runs an older release")
	}
	for _, voter := range r.roster.Voters {
		switch known := r.memory.peers[voter.ID].maxRules; {
		case voter.ID == r.config.Self:
		case known == 0:
			return oldNode(voter.Name, "has not been heard from since this node was upgraded; start it, or remove it")
		case known < rules:
			return oldNode(voter.Name, "runs an older release")
		}
	}
	for _, p := range r.peers {
		if !p.Suspected && p.pulse.maxRules != 0 && p.pulse.maxRules < rules {
			return oldNode(p.Name, "runs an older release")
		}
	}
	return nil
}

func oldNode(name, why string) error { return fmt.Errorf("%w: node %q %s", ErrOldNode, name, why) }

// noteRules remembers what each voter that is up supports.
func (r *Replica) noteRules(p *peer) {
	if seen := r.memory.peers[p.ID]; p.pulse.maxRules != 0 && seen.maxRules != p.pulse.maxRules && r.roster.Position(p.ID) >= 0 {
		seen.maxRules = p.pulse.maxRules
		r.memory.peers[p.ID] = seen
		r.rememberSoon()
	}
}

// wantedRules is what the operations that wait need. The rules rise only when they are used, so that until then an
// operator can go back to the old release.
func (r *Replica) wantedRules() uint32 {
	wanted := r.rules
	for i := range r.queue.early {
		wanted = max(wanted, r.queue.early[i].Rules)
	}
	if r.Supports(wanted) != nil {
		return r.rules
	}
	return wanted
}

func (r *Replica) setRules(rules uint32) {
	r.rules, r.view.Rules = rules, rules
	if rules > r.config.MaxRules {
		r.fail(fmt.Errorf("%w: the cluster runs rules version %d, and this release knows only up to %d; upgrade this node",
			ErrOutdated, rules, r.config.MaxRules))
	}
	early := r.queue.early
	r.queue.early = nil
	r.queue.count -= len(early)
	r.requeue(early)
}
