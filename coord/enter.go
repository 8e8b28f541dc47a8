package coord

import (
	"slices"
	"time"

	"rubicon/coord/internal/replica"
	"rubicon/membership"
)

// enterCluster gives a new node its first state, by founding or from a peer, before the loop starts.
func (e *engine) enterCluster() error {
	c := e.config
	if e.restored {
		e.mesh.SetRoster(e.replica.Roster())
		e.mesh.Seed(slices.Concat(c.Peers, c.Join))
		return nil
	}
	enter, addresses, problem := e.mesh.Found, c.Peers, errFounding
	if len(c.Join) > 0 {
		enter, addresses, problem = e.mesh.Join, c.Join, errJoining
	}
	e.setProblem(problem)
	roster, err := enter(e.ctx, addresses)
	if err != nil {
		return err
	}
	if roster.Epoch == 1 && roster.Position(e.self) >= 0 {
		e.readClock()
		return e.replica.Found(roster)
	}
	e.setProblem(errJoining)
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
func (e *engine) firstSnapshot(roster membership.Roster) (*replica.Loaded, error) {
	const pause, quietAttempts = 200 * time.Millisecond, 25
	for attempt := 1; ; attempt++ {
		voter := roster.Voters[attempt%len(roster.Voters)]
		snapshot, err := e.fetchSnapshot(voter.ID)
		if err == nil {
			return snapshot, nil
		}
		if attempt%quietAttempts == 0 {
			e.config.Logger.Warn("still waiting for a snapshot", "peer", voter.Name, "error", err)
		}
		select {
		case <-time.After(pause):
		case <-e.ctx.Done():
			return nil, e.ctx.Err()
		}
	}
}
