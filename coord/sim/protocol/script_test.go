package protocol

import (
	"fmt"
	"math/rand/v2"
	"slices"
	"strings"
	"testing"

	"rubicon/caesar"
)

const (
	A caesar.Voter = iota
	B
	C
	D
	E
)

// script plays one schedule by hand. Every command writes the same key, and a message arrives only when it is told to.
// A script goes on after a surprise, so that a fault is reported by the harm that it does.
type script struct {
	*cluster
	t         *testing.T
	surprises []string
	steps     strings.Builder
}

func newScript(t *testing.T, voters int) *script {
	s := &script{t: t}
	s.cluster = newCluster(caesar.Config{Epoch: 1, Voters: voters, Window: 2, PageBudget: 1 << 20}, &s.steps)
	t.Cleanup(func() {
		if err := s.ledger.verdict(); err != nil {
			t.Error(err)
		}
		for _, surprise := range s.surprises {
			t.Error(surprise)
		}
		if t.Failed() {
			t.Log("\n" + s.steps.String())
		}
	})
	return s
}

func groupOf(voters ...caesar.Voter) (group caesar.VoterSet) {
	for _, v := range voters {
		group = group.With(v)
	}
	return group
}

func (s *script) expect(holds bool, format string, args ...any) {
	if !holds {
		s.surprises = append(s.surprises, fmt.Sprintf(format, args...))
	}
}

// proposeUnsynced leaves the leader's own vote short of its disk.
func (s *script) proposeUnsynced(leader caesar.Voter, at caesar.Timestamp) caesar.ID {
	h := s.hosts[leader]
	h.node.Witness(at - 1)
	id, ok := h.propose(caesar.Plain, caesar.Footprint{{Key: "lock", Exclusive: true}})
	s.expect(ok && h.node.Clock() == at, "%c cannot propose at %d", letter(leader), at)
	return id
}

func (s *script) propose(leader caesar.Voter, at caesar.Timestamp) caesar.ID {
	id := s.proposeUnsynced(leader, at)
	s.hosts[leader].sync()
	return id
}

// pass delivers the messages of one kind about a command, and lets each receiver answer.
func (s *script) pass(kind caesar.Kind, id caesar.ID, from caesar.Voter, to ...caesar.Voter) {
	for _, v := range to {
		count := s.deliver(func(p *packet) bool { return p.kind == kind && p.id == id && p.from == from && p.to == v })
		s.expect(count > 0, "no %s about %v is on its way from %c to %c", kindNames[kind], id, letter(from), letter(v))
		s.hosts[v].syncIfDue()
	}
}

// show lets voters see a proposal. Their votes stay in the network.
func (s *script) show(id caesar.ID, voters ...caesar.Voter) {
	s.pass(caesar.FastPropose, id, id.Leader(), voters...)
}

// collect hands the leader those voters' votes.
func (s *script) collect(id caesar.ID, voters ...caesar.Voter) {
	for _, v := range voters {
		s.pass(caesar.FastReply, id, v, id.Leader())
	}
}

// exchange takes a command as far as it gets within a group. Its leader does not wait for votes from outside.
func (s *script) exchange(id caesar.ID, voters ...caesar.Voter) {
	group := groupOf(voters...)
	about := func(p *packet) bool { return p.aboutCommand() && p.id == id && p.within(group) }
	for {
		for _, v := range voters {
			s.hosts[v].sync()
		}
		if !slices.ContainsFunc(s.network, about) && group.Has(id.Leader()) {
			s.hosts[id.Leader()].expire(fastTimer)
		}
		if s.deliver(about) == 0 {
			return
		}
	}
}

// startRecovery puts a node's Recover messages in the network.
func (s *script) startRecovery(id caesar.ID, by caesar.Voter) {
	s.hosts[by].takeOver(id)
	s.hosts[by].sync()
}

// ask delivers a request, and brings the replies back.
func (s *script) ask(request caesar.Kind, id caesar.ID, by caesar.Voter, voters ...caesar.Voter) {
	reply := map[caesar.Kind]caesar.Kind{caesar.Recover: caesar.RecoverReply, caesar.Retry: caesar.RetryReply}[request]
	s.pass(request, id, by, voters...)
	for _, v := range voters {
		s.pass(reply, id, v, by)
	}
}

// recoverWith loses what is under way about a command, and lets one node recover it with the help of others.
func (s *script) recoverWith(id caesar.ID, by caesar.Voter, others ...caesar.Voter) {
	s.lose(id)
	s.startRecovery(id, by)
	s.exchange(id, append(others, by)...)
}

func (s *script) lose(id caesar.ID) {
	s.take(func(p *packet) bool { return p.aboutCommand() && p.id == id })
}

// forget makes nodes forget all that a quorum has applied.
func (s *script) forget(voters ...caesar.Voter) {
	for _, h := range s.hosts {
		h.sync()
	}
	for _, v := range voters {
		s.spreadProgress(s.hosts[v])
		s.hosts[v].expire(keepTimer)
	}
}

// finish loses some nodes for good, and leaves the rest to their own timers.
func (s *script) finish(dead ...caesar.Voter) {
	s.settle(rand.New(rand.NewPCG(0, 0)), aftermath{dead: groupOf(dead...), suspects: groupOf(dead...)})
}

// expectVote looks at the vote that is on its way from a node. Waiting stands for none.
func (s *script) expectVote(id caesar.ID, from caesar.Voter, want caesar.Status) {
	got := caesar.Waiting
	for _, p := range s.network {
		if m, _ := p.decode(); p.kind == caesar.FastReply && p.id == id && p.from == from {
			got = m.Status
		}
	}
	s.expect(got == want, "the vote of %c on %v has status %d, want %d", letter(from), id, got, want)
}

func (s *script) expectDecision(id caesar.ID, want decision) {
	got, found := s.ledger.decisions[id]
	s.expect(found && got == want, "%v: decided %t as %+v, want %+v", id, found, got, want)
}

func (s *script) expectAt(id caesar.ID, at caesar.Timestamp) {
	s.expectDecision(id, decision{timestamp: at})
}
func (s *script) expectVoid(id caesar.ID) { s.expectDecision(id, decision{void: true}) }

func (s *script) expectApplied(id caesar.ID, at caesar.Voter, want bool) {
	s.expect(s.hosts[at].node.Applied().Contains(id) == want, "%c has applied %v: %t, want %t", letter(at), id, !want, want)
}

func (s *script) expectPath(which path, want uint64) {
	got := s.countPaths()[which]
	s.expect(got == want, "the path %q was taken %d times, want %d", pathNames[which], got, want)
}
