package mesh

import (
	"slices"
	"time"

	"rubicon/membership"
)

const searchInterval = time.Second

// search asks the seeds who is there: at the start, to check that this node is in the right place, and for as long as
// a voter has no link, since it may have moved.
func (m *Mesh) search() {
	for ; m.ctx.Err() == nil; m.askSeeds.wait(m.ctx, time.After(searchInterval)) {
		self, seeds, starting := m.planSearch()
		if starting {
			if err := m.checkOldAddress(self); err != nil {
				m.reject(err)
				return
			}
		}
		replies := m.askAll(m.ctx, seeds, membership.ToAsk)
		if starting {
			if err := membership.ReviewRestart(self, replies); err != nil {
				m.reject(err)
				return
			}
		}
		for _, reply := range replies {
			m.warnOfStranger(reply)
			m.noteMember(reply)
		}
	}
}

// planSearch returns whom to ask now, and whether this is the check at the start.
func (m *Mesh) planSearch() (self membership.Hello, seeds []string, starting bool) {
	m.mu.Lock()
	defer m.mu.Unlock()
	if self = m.hello(); !self.InCluster() {
		return self, nil, false
	}
	starting, m.unchecked = m.unchecked, false
	missing := slices.ContainsFunc(m.roster.Voters, func(voter membership.Member) bool {
		return voter.ID != m.self.ID && m.contact(voter.ID).link == nil
	})
	if starting || missing {
		seeds = slices.Clone(m.seeds)
	}
	return self, seeds, starting
}

// checkOldAddress looks for this node's original where the roster has it. In a cluster of one, nobody else could tell.
func (m *Mesh) checkOldAddress(self membership.Hello) error {
	at := self.Roster.Position(self.ID)
	if at < 0 {
		return nil
	}
	old := self.Roster.Voters[at].Address
	if old == self.Address || lacksHost(old) {
		return nil
	}
	reply := m.askAll(m.ctx, []string{old}, membership.ToAsk)[0]
	if reply.Hello.ID != self.ID {
		return nil
	}
	return membership.ReviewRestart(self, []membership.Reply{reply})
}

func (m *Mesh) noteMember(reply membership.Reply) {
	m.mu.Lock()
	defer m.commit()
	if reply.Hello.Roster.Cluster == m.roster.Cluster {
		m.heardOf(foundAt(reply))
		m.noteRoster(reply.Hello.Roster)
	}
}
