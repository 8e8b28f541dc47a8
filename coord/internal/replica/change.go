package replica

import (
	"cmp"
	"errors"
	"fmt"
	"slices"

	"rubicon/caesar"
	"rubicon/membership"
)

// Why a change of the voters does not start. The first three may pass by themselves.
var (
	ErrNotJoined   = errors.New("no node of that name has joined")
	ErrNotLevel    = errors.New("the new node has not caught up")
	ErrBusy        = errors.New("another change or barrier is under way")
	ErrNoSuchVoter = errors.New("no voter has that name")
	ErrUnsafe      = errors.New("the change is refused")
)

// Change names a node to give a vote to, a voter to remove, or both.
type Change struct {
	Add, Remove string
	// Holder, if set, is the id that the voter to remove must have. It tells the two apart when their names are equal.
	Holder membership.NodeID
	// Address, if set, is recorded for the new voter in place of the one that it gives.
	Address string
}

// Reflects reports whether the present voters are as the change wants them.
func (r *Replica) Reflects(c Change) bool {
	return (c.Add == "" || r.roster.Named(c.Add) >= 0) && r.leaver(c) < 0
}

// leaver returns the position of the voter that the change removes, or -1.
func (r *Replica) leaver(c Change) int {
	at := r.roster.Named(c.Remove)
	if c.Remove == "" || at < 0 || c.Holder != "" && r.roster.Voters[at].ID != c.Holder {
		return -1
	}
	return at
}

// EpochSecured reports whether a majority of the present voters has this epoch on disk, so that the cluster no longer
// depends on a node that was removed.
func (r *Replica) EpochSecured() bool {
	count := 0
	for _, voter := range r.roster.Voters {
		onDisk := r.disk.epoch
		if voter.ID != r.config.Self {
			p := r.peer(voter.ID)
			if p == nil {
				continue
			}
			onDisk = p.pulse.epochOnDisk
		}
		if onDisk >= r.roster.Epoch {
			count++
		}
	}
	return count >= r.roster.Majority()
}

// ProposeChange proposes the next epoch's voters. It may come to nothing, by going void or by losing to another
// change: call it again until Reflects is true.
func (r *Replica) ProposeChange(c Change) error {
	if !r.view.Serving {
		return r.Problem()
	}
	if r.control.flying || !r.EpochSecured() {
		return ErrBusy
	}
	voters, err := r.votersAfter(c)
	if err != nil {
		return err
	}
	if !r.proposeControl(caesar.Final, appendVoters(nil, voters)) {
		return ErrBusy
	}
	return nil
}

func (r *Replica) votersAfter(c Change) ([]membership.Member, error) {
	next := membership.Roster{Voters: slices.Clone(r.roster.Voters)}
	if c.Add != "" && c.Add != c.Remove && r.roster.Named(c.Add) >= 0 {
		return nil, fmt.Errorf("%w: %q is a voter already", ErrUnsafe, c.Add)
	}
	if c.Remove != "" {
		at := r.leaver(c)
		if at < 0 {
			return nil, fmt.Errorf("%w: %q", ErrNoSuchVoter, c.Remove)
		}
		next.Voters = slices.Delete(next.Voters, at, at+1)
	}
	if c.Add != "" {
		joiner, err := r.joiner(c.Add)
		if err != nil {
			return nil, err
		}
		joiner.Address = cmp.Or(c.Address, joiner.Address)
		next.Voters = append(next.Voters, joiner)
	}
	live := 0
	for _, voter := range next.Voters {
		if voter.ID == r.config.Self || r.live(voter.ID) != nil {
			live++
		}
	}
	switch {
	case len(next.Voters) == 0 || len(next.Voters) > caesar.MaxVoters:
		return nil, fmt.Errorf("%w: a cluster has 1 to %d voters", ErrUnsafe, caesar.MaxVoters)
	case live < next.Majority():
		return nil, fmt.Errorf("%w: only %d of the %d voters would be up, which is no majority; "+
			"first bring back or remove the ones that are down", ErrUnsafe, live, len(next.Voters))
	}
	return next.Voters, nil
}

func (r *Replica) joiner(name string) (membership.Member, error) {
	var found []*peer
	for _, p := range r.peers {
		if p.Name == name && !p.Suspected && r.roster.Position(p.ID) < 0 {
			found = append(found, p)
		}
	}
	switch {
	case len(found) == 0:
		return membership.Member{}, fmt.Errorf("%w: %q; start it with --name and --join first", ErrNotJoined, name)
	case len(found) > 1:
		return membership.Member{}, fmt.Errorf("%w: %d nodes are called %q; stop all but one", ErrUnsafe, len(found), name)
	}
	switch p := found[0]; {
	case p.pulse.maxRules != 0 && p.pulse.maxRules < r.rules:
		return membership.Member{}, fmt.Errorf("%w: %q runs an older release than the cluster; upgrade it", ErrUnsafe, name)
	case !p.pulse.following || p.pulse.epochOnDisk != r.roster.Epoch:
		return membership.Member{}, fmt.Errorf("%w: %q; see its log, and try again", ErrNotLevel, name)
	default:
		return p.Member, nil
	}
}
