package engine

import (
	"cmp"
	"context"
	"fmt"
	"log/slog"
	"slices"
	"strings"
	"time"

	"rubicon/coord/api"
	"rubicon/coord/internal/mesh"
	"rubicon/coord/internal/replica"
	"rubicon/membership"
)

// status describes the cluster as this node sees it.
type status struct {
	*core
	loop    *loop
	mesh    *mesh.Mesh
	gateway Gateway
	config  *Config
	seat    putOff
}

// Cluster also answers while the node has no cluster yet.
func (s *status) Cluster(ctx context.Context) (api.Cluster, error) {
	if !s.loop.running.Load() {
		cluster := describeOutage(s.config.Name, cmp.Or(s.loop.Ready(), errStarting))
		cluster.Members, cluster.Warnings = foundMembers(s.mesh.Replies()), s.mesh.Warnings()
		return cluster, nil
	}
	var cluster api.Cluster
	if err := s.loop.onLoop(ctx, func() { cluster = s.describe() }); err != nil {
		return api.Cluster{}, unavailable(err)
	}
	return cluster, nil
}

func (s *status) describe() api.Cluster {
	roster, decided, held := s.replica.Roster(), s.replica.Stats(), s.service.Stats()
	cluster := api.Cluster{
		Cluster: string(roster.Cluster), Epoch: roster.Epoch, Rules: s.replica.View().Rules, Node: s.config.Name,
		Ready: true, Members: s.members(roster),
		Locks: held.Locks, Waiters: held.Waiters, Leases: held.Leases, Paused: api.Duration(held.Paused),
		Decisions: api.Decisions{Fast: decided.Fast, Slow: decided.Slow, Retried: decided.Retried, Recovered: decided.Recovered},
	}
	for _, warning := range s.warnings() {
		cluster.Warnings = append(cluster.Warnings, warning.String())
	}
	cluster.Warnings = slices.Concat(cluster.Warnings, s.mesh.Warnings(), s.memberWarnings(roster, cluster.Members))
	if problem := s.replica.Problem(); problem != nil {
		cluster.Ready, cluster.Problem = false, problem.Error()
	}
	return cluster
}

// members lists the voters, and the nodes without a vote that are up, by name.
func (s *status) members(roster membership.Roster) []api.Member {
	peers := append(s.mesh.Peers(), mesh.Peer{
		ID: s.self, Name: s.config.Name, Address: cmp.Or(s.config.Advertise, s.config.Listen),
		ClientURL: s.config.ClientURL, Version: s.config.Version,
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
			Address: p.ClientURL, EtcdAddress: s.replica.Caption(p.ID), PeerAddress: p.Address, Version: p.Version,
			RoundTrip: api.Duration(p.RoundTrip), Lag: s.replica.Lag(p.ID), Sync: api.Duration(s.replica.SyncTime(p.ID)),
		}
	}
	slices.SortFunc(members, func(a, b api.Member) int { return strings.Compare(a.Name, b.Name) })
	return members
}

// foundMembers lists whom a node without a cluster has asked. One that has not answered is known by its address.
func foundMembers(replies []membership.Reply) []api.Member {
	members := make([]api.Member, len(replies))
	for i, reply := range replies {
		hello := reply.Hello
		members[i] = api.Member{
			Name: hello.Name, ID: string(hello.ID), Voter: hello.Roster.Position(hello.ID) >= 0, Healthy: reply.Outcome == membership.Answered,
			Address: hello.ClientURL, PeerAddress: reply.Address, Version: hello.Version,
		}
	}
	return members
}

// warnings feeds both the log and the cluster's description, on the loop.
func (s *status) warnings() []replica.Warning {
	warnings := s.replica.Warnings()
	if s.replica.Now() < s.seat.until {
		warnings = append(warnings, s.seat.warning())
	}
	if s.gateway.ShedsLoad() {
		warnings = append(warnings, replica.Warning{
			Subject: "node " + s.config.Name + " is overloaded",
			Detail:  "it sheds load by answering too_many to new work, and serves renewals and releases first",
		})
	}
	return warnings
}

// memberWarnings names the nodes that wait for a voter's seat, and then the voters that would found a second cluster.
func (s *status) memberWarnings(roster membership.Roster, members []api.Member) []string {
	var seats, founders []string
	for _, m := range members {
		switch id := membership.NodeID(m.ID); {
		case !m.Voter && roster.Named(m.Name) >= 0:
			seats = append(seats, fmt.Sprintf("%q has the name of a voter, but not its data. %s", m.Name, seatAdvice(roster, m.Name)))
		case m.Voter && len(members) > 1 && (id == s.self && s.config.foundsAlone() || s.replica.PeerFoundsAlone(id)):
			founders = append(founders, fmt.Sprintf("%q would found a second cluster if it lost its data: "+
				"restart it with --no-founding, or with --join and the other voters' addresses", m.Name))
		}
	}
	return append(seats, founders...)
}

func seatAdvice(roster membership.Roster, name string) string {
	if len(roster.Voters)-1 < roster.Majority() {
		return "The other voters are no majority, so they cannot give it the seat: put its data back, or restore the cluster from a backup"
	}
	return fmt.Sprintf("It gets the seat once it has caught up, if it is at that voter's address and %d other voters are up, "+
		"one of them on this release or a later one. At another address, run `rubicon member replace %s %[2]s`", roster.Majority(), name)
}

// warningQuiet is how long a fault must stay away to count as over, so that one which comes and goes fills no log.
const warningQuiet = 10 * time.Second

// warningLog writes one line when a fault begins, and one when it is over. It holds when each subject was last seen.
type warningLog map[string]time.Duration

func (l warningLog) update(log *slog.Logger, now time.Duration, warnings []replica.Warning) {
	for _, warning := range warnings {
		if _, known := l[warning.Subject]; !known {
			log.Warn("degraded", "cause", warning.String())
		}
		l[warning.Subject] = now
	}
	for subject, seen := range l {
		if now-seen > warningQuiet {
			log.Info("no longer degraded", "was", subject)
			delete(l, subject)
		}
	}
}
