package coord

import (
	"fmt"
	"time"

	"rubicon/coord/api"
	"rubicon/coord/internal/replica"
	"rubicon/membership"
)

const seatInterval = 250 * time.Millisecond

// seatKeeper gives a voter that has lost its data its seat back, by an ordinary change of the voters. Every voter
// tries, and the first change to be applied ends the others.
type seatKeeper struct{ *engine }

func (k seatKeeper) run() error {
	ticker := time.NewTicker(seatInterval)
	defer ticker.Stop()
	for {
		select {
		case <-k.ctx.Done():
			return nil
		case <-ticker.C:
		}
		if len(k.mesh.Successions()) > 0 {
			_ = k.onLoop(k.ctx, k.propose) // the loop has yet to start, or has ended
		}
	}
}

func (k seatKeeper) propose() {
	for _, s := range k.mesh.Successions() {
		change := replica.Change{Add: s.Heir.Name, Remove: s.Voter.Name, Holder: s.Voter.ID, Address: s.Heir.Address}
		if k.replica.Now() >= k.grace && k.replica.ProposeChange(change) == nil {
			k.config.Logger.Info("proposing to give a node that lost its data its seat back", "peer", s.Heir.Name, "address", s.Heir.Address)
		}
	}
}

// seatWarnings tells of the nodes that wait for a voter's seat, and of what they wait for.
func seatWarnings(roster membership.Roster, members []api.Member) (warnings []string) {
	for _, m := range members {
		if m.Voter || roster.Named(m.Name) < 0 {
			continue
		}
		warnings = append(warnings, fmt.Sprintf("%q has the name of a voter, but not its data. %s", m.Name, seatAdvice(roster, m.Name)))
	}
	return warnings
}

func seatAdvice(roster membership.Roster, name string) string {
	if len(roster.Voters)-1 < roster.Majority() {
		return "The other voters are no majority, so they cannot give it the seat: put its data back, or restore the cluster from a backup"
	}
	return fmt.Sprintf("It gets the seat once it has caught up, if it is at that voter's address and %d other voters are up, "+
		"one of them on this release or a later one. At another address, run `rubicon member replace %s %[2]s`", roster.Majority(), name)
}

// foundingWarnings names the voters that would found a second cluster if they lost their data.
func foundingWarnings(members []api.Member, foundsAlone func(membership.NodeID) bool) (warnings []string) {
	if len(members) == 1 {
		return nil
	}
	for _, m := range members {
		if m.Voter && foundsAlone(membership.NodeID(m.ID)) {
			warnings = append(warnings, fmt.Sprintf("%q would found a second cluster if it lost its data: "+
				"restart it with --no-founding, or with --join and the other voters' addresses", m.Name))
		}
	}
	return warnings
}
