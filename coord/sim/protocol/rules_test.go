package protocol

import (
	"testing"

	"rubicon/caesar"
)

// Each test is a short schedule that ends badly without one rule. The command in ../planted takes the rules out.

func TestClassicQuorumOfVotesIsNoFastDecision(t *testing.T) {
	s := newScript(t, 5)
	c := s.propose(A, 1)
	s.show(c, B, C)
	s.collect(c, B, C)
	s.hosts[A].sync()
	s.recoverWith(c, D, C, E)
	s.expectVoid(c)
	s.finish(A, B)
}

func TestPlaceholderStandsForALostProposal(t *testing.T) {
	s := newScript(t, 3)
	lost := s.proposeUnsynced(A, 1)
	s.show(lost, B)
	s.hosts[A].restart()
	x := s.propose(C, 5)
	s.show(x, A, B)
	s.expectVote(x, A, caesar.Waiting)

	// Of the two nodes that answer for x in the end, neither knows the lost command.
	s.startRecovery(x, C)
	s.ask(caesar.Recover, x, C, B)
	s.ask(caesar.Retry, x, C, A)
	s.expectAt(x, 5)
	s.expectApplied(x, C, false)
	s.recoverWith(lost, B, C)
	s.expectAt(lost, 1)
	s.finish()
}

func TestBaseStandsForForgottenPredecessors(t *testing.T) {
	s := newScript(t, 3)
	old := s.propose(A, 1)
	s.exchange(old, A, B)
	s.lose(old)
	s.forget(A, B)
	x := s.propose(B, 2)
	s.exchange(x, A, B)
	s.pass(caesar.Decided, x, B, C)
	s.expectApplied(x, C, false)
	s.finish()
}

func TestFloorRejectsAProposalBelowWhatIsForgotten(t *testing.T) {
	s := newScript(t, 3)
	slow, old := s.propose(C, 1), s.propose(A, 5)
	s.exchange(old, A, B)
	s.forget(A)
	s.show(slow, A)
	s.expectVote(slow, A, caesar.Rejected)
	s.exchange(slow, A, C)
	s.expectAt(slow, 6)
	s.finish()
}

func TestAnswerListsAnOpenCommandByItsProposedTimestamp(t *testing.T) {
	s := newScript(t, 3)
	c, x := s.propose(A, 1), s.propose(A, 5)
	s.show(x, C)
	s.show(c, B, C)
	s.hosts[C].expire(waitTimer)
	s.hosts[C].sync()
	s.collect(c, C)

	// A and C now have c at 6, and yet it ends at 1.
	s.recoverWith(x, C, A)
	s.expectAt(x, 5)
	s.expectApplied(x, C, false)
	s.recoverWith(c, B, C)
	s.expectAt(c, 1)
	s.finish(A)
}

func TestLeaderGivesUpOnceItHasPromised(t *testing.T) {
	s := newScript(t, 3)
	c := s.propose(A, 1)
	s.startRecovery(c, C)
	s.ask(caesar.Recover, c, C, A)
	s.ask(caesar.Retry, c, C, A)
	s.expectVoid(c)
	s.exchange(c, A, B)
	s.finish()
}

func TestFastDecisionIsHiddenUntilItIsOnDisk(t *testing.T) {
	s := newScript(t, 3)
	c := s.propose(A, 1)
	s.show(c, B)
	s.collect(c, B)
	s.expectPath(fastDecision, 1)
	s.expectApplied(c, A, false)
	s.hosts[A].restart()
	s.recoverWith(c, C, A)
	s.expectVoid(c)
	s.finish()
}

func TestLastOKShowsAHiddenDecisionWithoutASync(t *testing.T) {
	s := newScript(t, 3)
	c := s.propose(A, 1)
	s.show(c, B, C)
	s.collect(c, B, C)
	s.expectApplied(c, A, true)
	s.hosts[A].restart()
	s.expectApplied(c, A, false)
	s.recoverWith(c, C, A)
	s.expectPath(foundVoted, 1)
	s.finish()
}

func TestLeaderAddsWhatItLetPassWhenItDecides(t *testing.T) {
	s := newScript(t, 3)
	x, c := s.propose(A, 5), s.propose(C, 1)
	s.show(x, B)
	s.exchange(c, A, C)
	s.expectAt(c, 1)
	s.exchange(x, A, B)
	s.expectAt(x, 5)
	s.expectApplied(x, B, false)
	s.finish()
}

func TestRecoveryVoidsACommandWithTooFewVotes(t *testing.T) {
	s := newScript(t, 3)
	c, x := s.propose(A, 1), s.propose(B, 5)
	s.exchange(x, B, C)
	s.recoverWith(c, B, A)
	s.expectVoid(c)
	s.finish()
}

func TestRecoveryTakesTheValueWithTheHighestBallot(t *testing.T) {
	s := newScript(t, 3)
	c := s.propose(A, 1)
	s.show(c, B)
	s.startRecovery(c, A)
	s.ask(caesar.Recover, c, A, C) // A alone accepts void
	s.lose(c)
	s.startRecovery(c, B)
	s.ask(caesar.Recover, c, B, C)
	s.ask(caesar.Retry, c, B, C)
	s.expectAt(c, 1)
	s.recoverWith(c, A, C)
	s.finish(B)
}

func TestDecisionFromALogKeepsItsPredecessors(t *testing.T) {
	s := newScript(t, 5)
	first, second := s.propose(A, 1), s.propose(A, 2)
	s.exchange(first, A, B, C)
	s.exchange(second, A, B, C)
	s.fetchLog(s.hosts[D], s.hosts[A])
	s.expectPath(caughtUp, 2)
	s.recoverWith(second, E, D)
	s.expectPath(foundStable, 1)
	s.expectApplied(second, E, false)
	s.finish()
}

func TestLeaderSkipsAnIDThatItHasPromised(t *testing.T) {
	s := newScript(t, 3)
	promised := caesar.NewID(A, 0)
	s.startRecovery(promised, B)
	s.pass(caesar.Recover, promised, B, A)
	c, x := s.propose(A, 1), s.propose(B, 5)
	s.expect(c != promised, "A proposed under an id that it had promised")
	s.show(c, C)
	s.exchange(x, A, B)
	s.recoverWith(c, C, B)
	s.expectAt(c, 1)
	s.finish()
}

func TestVoteLeavesOnlyOnceItIsOnDisk(t *testing.T) {
	s := newScript(t, 3)
	c := s.propose(A, 1)
	s.deliver(func(p *packet) bool { return p.to == B })
	s.hosts[B].restart()
	s.expectVote(c, B, caesar.Waiting)
	s.deliver(func(p *packet) bool { return p.to == A })
	s.hosts[A].sync()
	s.recoverWith(c, C, B)
	s.expectVoid(c)
	s.finish(A)
}

func TestBallotLeavesOnlyOnceItIsOnDisk(t *testing.T) {
	s := newScript(t, 5)
	c := s.propose(A, 1)
	s.show(c, B, C)
	s.lose(c)
	s.hosts[E].takeOver(c)
	s.expect(len(s.network) == 0, "a ballot left E before it was on disk")

	// Had the ballot got out, B and C would now accept c at 1 under it.
	for _, kind := range []caesar.Kind{caesar.Recover, caesar.RecoverReply, caesar.Retry} {
		s.take(func(p *packet) bool { return p.to == D || p.to == A && p.kind == caesar.Retry })
		s.deliver(func(p *packet) bool { return p.kind == kind })
		for _, h := range s.hosts[:E] {
			h.sync()
		}
	}
	// E would use it again for void, and take their late replies for acceptances of that.
	s.hosts[E].restart()
	s.startRecovery(c, E)
	s.ask(caesar.Recover, c, E, A, D)
	s.deliver(func(p *packet) bool { return p.kind == caesar.RetryReply })
	s.lose(c)
	s.finish(A, E)
	s.expectAt(c, 1)
}

func TestHiddenDecisionStandsForNoOtherCommand(t *testing.T) {
	s := newScript(t, 3)
	first, hidden, last := s.propose(C, 1), s.propose(A, 3), s.propose(A, 5)
	s.show(last, B)
	s.exchange(first, A, C)
	s.show(hidden, C)
	s.show(last, C)
	s.collect(hidden, C)
	s.collect(last, B, C)
	s.pass(caesar.Decided, last, A, B)

	s.hosts[A].restart()
	s.recoverWith(hidden, B, A)
	s.expectVoid(hidden)
	s.expectApplied(last, B, false)
	s.finish()
}

func TestNodesThatLackEachOthersCommandsKeepTheirLogs(t *testing.T) {
	s := newScript(t, 5)
	for _, leader := range []caesar.Voter{A, B} {
		id, _ := s.hosts[leader].propose(caesar.Plain, caesar.Footprint{{Key: string(letter(leader)), Exclusive: true}})
		s.exchange(id, leader, C, D)
		s.lose(id)
	}
	s.forget(A, B)
	s.expectPath(forgotten, 2)
	s.expectPath(logCut, 0)
	s.finish(C, D)
}

func TestLogPageFromBeforeARestartIsIgnored(t *testing.T) {
	s := newScript(t, 3)
	first, second := s.propose(A, 1), s.propose(A, 2)
	s.exchange(first, A, B)
	s.exchange(second, A, B)
	s.pass(caesar.Decided, first, A, C)
	request := s.hosts[C].node.LogRequest()
	s.send(s.hosts[C], A, &request)
	s.hosts[C].restart()
	s.expectApplied(first, C, false)
	s.pass(caesar.LogRequest, 0, C, A)
	s.pass(caesar.LogReply, 0, A, C)
	s.expectApplied(second, C, false)
	s.finish()
}

func TestNodeBehindACutLogInstallsASnapshot(t *testing.T) {
	s := newScript(t, 3)
	c := s.propose(A, 1)
	s.exchange(c, A, B)
	s.forget(A, B)
	s.expectPath(logCut, 0)
	s.expect(s.hosts[A].node.NeedsBarrier(), "a log over its budget calls for no barrier")
	barrier, _ := s.hosts[A].propose(caesar.Barrier, nil)
	s.exchange(barrier, A, B)
	s.forget(A, B)
	s.expectPath(logCut, 2) // each keeps the barrier itself

	s.fetchLog(s.hosts[C], s.hosts[A])
	s.expectPath(snapshotInstalled, 1)
	s.expectApplied(c, C, true)
	s.finish(A)
}

func TestRepeatedRestartsAddNoPlaceholders(t *testing.T) {
	s := newScript(t, 3)
	for range 5 {
		s.hosts[A].restart()
		s.hosts[A].sync()
	}
	s.expectPath(placeholder, s.hosts[A].config.Window)
	s.finish()
}

func TestVoidPlaceholdersCountAsNoDecisions(t *testing.T) {
	s := newScript(t, 3)
	s.hosts[A].restart()
	s.finish() // which decides one command
	var decisions, voids uint64
	for _, h := range s.hosts {
		stats := h.node.Stats()
		decisions, voids = decisions+stats.Fast+stats.Slow+stats.Retried+stats.Recovered, voids+stats.FoundNothing
	}
	if decisions != 1 || voids < s.hosts[A].config.Window {
		t.Errorf("%d decisions are counted, beside %d void ones", decisions, voids)
	}
}

func TestOrderlyStopLeavesNoPlaceholders(t *testing.T) {
	s := newScript(t, 3)
	s.propose(A, 1)
	s.hosts[A].node.StopProposing()
	s.hosts[A].syncIfDue()
	s.hosts[A].restart()
	s.expectPath(placeholder, 0)
	s.finish()
}

func TestNothingIsAppliedAfterAFinalCommand(t *testing.T) {
	s := newScript(t, 3)
	before := s.propose(A, 1)
	final, _ := s.hosts[A].propose(caesar.Final, nil)
	after := s.propose(A, 3)
	for _, id := range []caesar.ID{after, final, before} {
		s.exchange(id, A, B, C)
	}
	s.expectAt(after, 3)
	for _, h := range s.hosts {
		s.expect(h.node.Ended(), "the epoch has not ended at %c", letter(h.self))
		s.expectApplied(before, h.self, true)
		s.expectApplied(after, h.self, false)
	}
}

func TestNodeForgetsOnlyWhatAQuorumHasApplied(t *testing.T) {
	s := newScript(t, 3)
	c := s.propose(A, 1)
	s.show(c, B)
	s.collect(c, B)
	s.hosts[A].sync()
	s.expectApplied(c, A, true)
	s.lose(c)
	s.forget(A)
	s.expectPath(forgotten, 0)
	s.recoverWith(c, C, A)
	s.expectPath(foundStable, 1)
	s.finish(A)
}

func TestDecisionFromALogReleasesNoWait(t *testing.T) {
	s := newScript(t, 3)
	x, v := s.propose(A, 1), s.propose(A, 5)
	s.show(v, B)
	s.show(x, B)
	s.hosts[B].expire(waitTimer)
	s.exchange(v, A, B)
	s.exchange(x, A, B)
	s.expectAt(x, 6)

	// The page ends after v, which lists x. It does not say at which ballot.
	reply := s.hosts[A].node.ServeLog(s.hosts[C].node.LogRequest().Page, true)
	reply.Page.Entries = reply.Page.Entries[:1]
	s.expect(reply.Page.Entries[0].Preds.Lists(x), "the first entry does not list %v", x)
	s.send(s.hosts[A], C, &reply)
	s.pass(caesar.LogReply, 0, A, C)
	s.expectApplied(v, C, true)
	s.show(x, C)
	s.expectVote(x, C, caesar.Rejected)
	s.finish()
}
