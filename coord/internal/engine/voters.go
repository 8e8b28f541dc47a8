package engine

import (
	"context"
	"errors"
	"slices"
	"time"

	"rubicon/coord/api"
	"rubicon/coord/internal/replica"
)

const (
	// changeTimeout bounds a change of the voters, with the wait for a new node to catch up.
	changeTimeout = 25 * time.Second
	// joinTimeout is how long a node that was only just started may take to show up.
	joinTimeout = 3 * time.Second
)

// voters changes who votes, when an operator asks or a node has lost its data.
type voters struct{ *status }

// ChangeMembers changes the voters, and returns once a majority of the new ones has the change on disk.
func (v voters) ChangeMembers(ctx context.Context, request api.MemberChange) (api.Cluster, error) {
	// If this node lost its data, its peers could not find it on another port, to stop it from founding anew.
	if request.Add != "" && v.config.AnyPeerPort && len(v.config.Peers) == 0 {
		return api.Cluster{}, api.Errorf(api.CodeInvalid, "this node's peer port changes at every start; "+
			"restart it with --peer-listen HOST:PORT before you add a member")
	}
	ctx, cancel := context.WithTimeout(ctx, changeTimeout)
	defer cancel()
	attempt := &changeAttempt{core: v.core, change: replica.Change{Add: request.Add, Remove: request.Remove}, began: time.Now()}
	var refusal error
	err := v.loop.await(ctx, func() (done bool) {
		done, refusal = attempt.step()
		return done
	})
	if err != nil {
		return api.Cluster{}, api.Errorf(api.CodeUnknown, "the change is not confirmed (%v); `rubicon status` shows "+
			"whether it has happened", err)
	}
	if refusal != nil {
		return api.Cluster{}, refusal
	}
	return v.Cluster(ctx)
}

// changeAttempt drives one change of the voters, on the loop.
type changeAttempt struct {
	*core
	change   replica.Change
	began    time.Time
	checked  bool
	proposed bool
}

func (a *changeAttempt) step() (done bool, err error) {
	r := a.replica
	if at := r.Roster().Named(a.change.Remove); at >= 0 && a.change.Add == a.change.Remove && a.change.Holder == "" {
		a.change.Holder, a.checked = r.Roster().Voters[at].ID, true
	}
	// Adding a voter again is harmless. Removing an unknown name is more likely a slip than a repeat.
	mustPropose := !a.checked && a.change.Remove != ""
	if !mustPropose && r.Reflects(a.change) && (a.proposed || r.Problem() == nil) {
		return r.EpochSecured(), nil
	}
	if r.Now() < a.grace {
		return true, api.Errorf(api.CodeUnavailable, "this cluster was just restored; change its members after the grace period")
	}
	err = r.ProposeChange(a.change)
	waited := time.Since(a.began)
	a.checked = a.checked || !errors.Is(err, replica.ErrBusy)
	switch {
	case err == nil:
		a.proposed = true
		return false, nil
	case errors.Is(err, replica.ErrBusy), errors.Is(err, replica.ErrNotJoined) && waited < joinTimeout,
		errors.Is(err, replica.ErrNotLevel) && waited < changeTimeout-time.Second:
		return false, nil
	case errors.Is(err, replica.ErrNotJoined) && slices.Contains(r.View().Live, a.change.Holder):
		return true, nil // it has taken its seat by itself
	case errors.Is(err, replica.ErrNotJoined), errors.Is(err, replica.ErrNoSuchVoter):
		return true, api.Errorf(api.CodeNotFound, "%v", err)
	case errors.Is(err, replica.ErrUnsafe):
		return true, api.Errorf(api.CodeInvalid, "%v", err)
	case a.proposed:
		return false, nil // the node has stopped serving, and the change may yet be decided
	default:
		return true, api.Errorf(api.CodeUnavailable, "%v", err)
	}
}
