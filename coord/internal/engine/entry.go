package engine

import (
	"errors"
	"fmt"
	"slices"
	"strings"
	"time"

	"rubicon/coord/internal/mesh"
	"rubicon/coord/internal/replica"
	"rubicon/membership"
)

var (
	errFounding   = errors.New("this node waits for all the founders in --peers to be up")
	errJoining    = errors.New("this node is joining its cluster")
	errNoFounding = errors.New("this node has no data, and --no-founding forbids a new cluster, so it waits for one that exists")
)

// entryProblem is why a node has no cluster yet, with the addresses that it is waiting for at the moment.
type entryProblem struct {
	error
	mesh *mesh.Mesh
	self membership.NodeID
}

func (p *entryProblem) Error() string {
	others := slices.DeleteFunc(slices.Clone(p.mesh.Replies()), func(r membership.Reply) bool { return r.Hello.ID == p.self })
	if missing := membership.Missing(others); len(missing) > 0 {
		return fmt.Sprintf("%v (missing: %s)", p.error, strings.Join(missing, ", "))
	}
	return p.error.Error()
}

// entry gives a new node its first state, by founding or from a peer, before the loop starts.
type entry struct {
	*core
	loop      *loop
	mesh      *mesh.Mesh
	snapshots *snapshots
	config    *Config
}

func (e entry) enter() error {
	c := e.config
	if e.restored {
		e.mesh.SetRoster(e.replica.Roster())
		e.mesh.Seed(slices.Concat(c.Peers, c.Join))
		return nil
	}
	enter, addresses, problem := e.mesh.Found, c.Peers, errFounding
	switch {
	case len(c.Join) > 0:
		enter, addresses, problem = e.mesh.Join, c.Join, errJoining
	case c.NoFounding && len(c.Peers) == 0 && c.AnyPeerPort:
		return fmt.Errorf("%s holds no cluster's data, and --no-founding forbids a new cluster: correct --data, or give --join", c.DataDir)
	case c.NoFounding:
		problem = errNoFounding
	}
	e.loop.setProblem(&entryProblem{problem, e.mesh, e.self})
	roster, err := enter(e.loop.ctx, addresses)
	if err != nil {
		return err
	}
	if roster.Epoch == 1 && roster.Position(e.self) >= 0 {
		e.readClock()
		return e.replica.Found(roster)
	}
	e.loop.setProblem(errJoining)
	if roster.Position(e.self) < 0 && roster.Named(c.Name) >= 0 {
		c.Logger.Warn("this node has the name of a voter, but not its data. "+seatAdvice(roster, c.Name), "data", c.DataDir)
	}
	e.mesh.SetRoster(roster)
	snapshot, err := e.firstSnapshot(roster)
	if err != nil {
		return err
	}
	e.readClock()
	e.replica.Join(snapshot)
	return nil
}

// firstSnapshot asks the voters in turn until one gives a snapshot.
func (e entry) firstSnapshot(roster membership.Roster) (*replica.Loaded, error) {
	const pause, quietAttempts = 200 * time.Millisecond, 25
	voters := slices.Clone(roster.Voters)
	if at := roster.Named(e.config.Name); at >= 0 && len(voters) > 1 {
		voters = slices.Delete(voters, at, at+1) // this node stands in its place
	}
	for attempt := 1; ; attempt++ {
		voter := voters[attempt%len(voters)]
		snapshot, err := e.snapshots.fetch(voter.ID)
		if err == nil {
			return snapshot, nil
		}
		if attempt%quietAttempts == 0 {
			e.config.Logger.Warn("still waiting for a snapshot", "peer", voter.Name, "error", err)
		}
		select {
		case <-time.After(pause):
		case <-e.loop.ctx.Done():
			return nil, e.loop.ctx.Err()
		}
	}
}
