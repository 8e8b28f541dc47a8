package coord

import (
	"cmp"
	"context"
	"errors"
	"slices"
	"strings"
	"time"

	"rubicon/coord/api"
	"rubicon/coord/internal/mesh"
	"rubicon/coord/internal/replica"
	"rubicon/membership"
)

// Cluster describes the cluster as this node sees it.
func (e *engine) Cluster(ctx context.Context) (api.Cluster, error) {
	if !e.running.Load() {
		cluster := describeOutage(e.config.Name, cmp.Or(e.Ready(), errStarting))
		cluster.Members, cluster.Warnings = foundMembers(e.mesh.Replies()), e.mesh.Warnings()
		return cluster, nil
	}
	var cluster api.Cluster
	if err := e.onLoop(ctx, func() { cluster = e.describe() }); err != nil {
		return api.Cluster{}, unavailable(err)
	}
	return cluster, nil
}

func (e *engine) describe() api.Cluster {
	roster, decided, held := e.replica.Roster(), e.replica.Stats(), e.service.Stats()
	cluster := api.Cluster{
		Cluster: string(roster.Cluster), Epoch: roster.Epoch, Rules: e.replica.View().Rules, Node: e.config.Name,
		Ready: true, Members: e.members(roster),
		Locks: held.Locks, Waiters: held.Waiters, Leases: held.Leases, Paused: api.Duration(held.Paused),
		Decisions: api.Decisions{Fast: decided.Fast, Slow: decided.Slow, Retried: decided.Retried, Recovered: decided.Recovered},
	}
	for _, warning := range e.allWarnings() {
		cluster.Warnings = append(cluster.Warnings, warning.String())
	}
	foundsAlone := func(id membership.NodeID) bool {
		return id == e.self && e.config.foundsAlone() || e.replica.PeerFoundsAlone(id)
	}
	cluster.Warnings = slices.Concat(cluster.Warnings, e.mesh.Warnings(), seatWarnings(roster, cluster.Members),
		foundingWarnings(cluster.Members, foundsAlone))
	if problem := e.replica.Problem(); problem != nil {
		cluster.Ready, cluster.Problem = false, problem.Error()
	}
	return cluster
}

// members lists the voters, and the nodes without a vote that are up, by name.
func (e *engine) members(roster membership.Roster) []api.Member {
	peers := append(e.mesh.Peers(), mesh.Peer{
		ID: e.self, Name: e.config.Name, Address: cmp.Or(e.config.PeerAdvertise, e.config.PeerListen),
		ClientURL: e.server.URL(), Version: e.config.Version,
	})
	for _, voter := range roster.Voters {
		if !slices.ContainsFunc(peers, func(p mesh.Peer) bool { return p.ID == voter.ID }) {
			peers = append(peers, mesh.Peer{ID: voter.ID, Name: voter.Name, Address: voter.Address, Suspected: true})
		}
	}
	members := make([]api.Member, len(peers))
	for i, p := range peers {
		members[i] = api.Member{
			Name: p.Name, ID: string(p.ID), Voter: roster.Position(p.ID) >= 0, Healthy: !p.Suspected,
			Address: p.ClientURL, PeerAddress: p.Address, Version: p.Version,
			RoundTrip: api.Duration(p.RoundTrip), Lag: e.replica.Lag(p.ID), Sync: api.Duration(e.replica.SyncTime(p.ID)),
		}
	}
	slices.SortFunc(members, func(a, b api.Member) int { return strings.Compare(a.Name, b.Name) })
	return members
}

const (
	// changeTimeout bounds a change of the voters, with the wait for a new node to catch up.
	changeTimeout = 25 * time.Second
	// joinPatience is how long a node that was only just started may take to show up.
	joinPatience = 3 * time.Second
)

// ChangeMembers changes the voters, and returns once a majority of the new ones has the change on disk.
func (e *engine) ChangeMembers(ctx context.Context, request api.MemberChange) (api.Cluster, error) {
	// If this node lost its data, its peers could not find it on another port, to stop it from founding anew.
	if request.Add != "" && e.config.anyPeerPort && len(e.config.Peers) == 0 {
		return api.Cluster{}, api.Errorf(api.CodeInvalid, "this node's peer port changes at every start; "+
			"restart it with --peer-listen HOST:PORT before you add a member")
	}
	ctx, cancel := context.WithTimeout(ctx, changeTimeout)
	defer cancel()
	attempt := &changeAttempt{engine: e, change: replica.Change{Add: request.Add, Remove: request.Remove}, began: time.Now()}
	outcome := make(chan error, 1)
	err := e.await(ctx, func() bool {
		done, err := attempt.step()
		if done {
			outcome <- err
		}
		return done
	})
	if err != nil {
		return api.Cluster{}, api.Errorf(api.CodeUnknown, "the change is not confirmed (%v); `rubicon status` shows "+
			"whether it has happened", err)
	}
	if err := <-outcome; err != nil {
		return api.Cluster{}, err
	}
	return e.Cluster(ctx)
}

// changeAttempt drives one change of the voters, on the loop.
type changeAttempt struct {
	*engine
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
	case errors.Is(err, replica.ErrBusy), errors.Is(err, replica.ErrNotJoined) && waited < joinPatience,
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
