package protocol

import (
	"testing"

	"rubicon/caesar"
)

// The first two tests are the examples of the wait condition in the Caesar paper (arXiv 1704.03319), with timestamps
// one higher. The others are schedules on which the rules as published go wrong.

func TestWaitEndsInOKWhenTheBlockerListsTheProposal(t *testing.T) {
	s := newScript(t, 5)
	early, late := s.propose(A, 1), s.propose(E, 5)
	s.show(early, B, D)
	s.show(late, B, C, D)
	s.show(early, C)
	s.expectVote(early, C, caesar.Waiting)

	s.exchange(late, B, C, D, E)
	s.expectVote(early, C, caesar.Voted)
	s.expectApplied(late, E, false)

	s.exchange(early, A, B, C, D)
	s.expectAt(early, 1)
	s.expectAt(late, 5)
	s.expectPath(fastDecision, 2)
	s.finish()
}

func TestWaitEndsInNackAndRetryWhenTheBlockerOmitsTheProposal(t *testing.T) {
	s := newScript(t, 5)
	early, late := s.propose(A, 1), s.propose(E, 5)
	s.show(late, B, C, D)
	s.show(early, B, C)
	s.expectVote(early, C, caesar.Waiting)

	s.exchange(late, B, C, D, E)
	s.expectVote(early, C, caesar.Rejected)
	s.expectApplied(late, E, true)

	s.exchange(early, A, B, C)
	s.expectAt(early, 6)
	s.expectApplied(early, A, false)
	s.expectPath(retry, 1)
	s.finish()
}

func TestRecoveredSetReleasesNoWait(t *testing.T) {
	s := newScript(t, 3)
	v, w := s.propose(B, 1), s.propose(A, 2)
	s.exchange(w, A, C)
	s.pass(caesar.Decided, w, A, B)
	s.hosts[C].node.Witness(9)
	s.show(v, C)
	s.collect(v, C)
	s.ask(caesar.Retry, v, B, C)
	s.expectAt(v, 10)
	s.expectApplied(v, B, true)

	// The second decision of v lists x, which the first did not.
	x := s.propose(A, 5)
	s.recoverWith(v, C, A)
	s.show(x, C)
	s.expectVote(x, C, caesar.Rejected)
	s.exchange(x, A, C)
	s.expectAt(x, 11)
	s.finish(B)
}

func TestNackIsNoProofThatATimestampFailed(t *testing.T) {
	s := newScript(t, 5)
	v, w := s.propose(E, 1), s.propose(A, 2)
	s.show(v, D)
	s.exchange(w, A, B, C)
	s.hosts[C].node.Witness(9)
	s.show(v, C)

	x := s.propose(A, 5)
	s.show(x, B, D, E)
	s.collect(v, C, D)
	s.pass(caesar.Retry, v, E, C)
	s.show(x, C)
	s.expectVote(x, C, caesar.Rejected)

	s.collect(x, B, D, E)
	s.hosts[A].sync()
	s.exchange(v, C, D, E)
	s.pass(caesar.Decided, v, E, A)
	s.expectAt(v, 10)
	s.expectApplied(x, A, true)

	s.recoverWith(x, C, B, D)
	s.expectPath(foundVoted, 1)
	s.expectAt(x, 5)
	s.finish(A)
}

func TestRecoveryHidesNoRetry(t *testing.T) {
	s := newScript(t, 5)
	v, w := s.propose(E, 1), s.propose(A, 2)
	s.show(v, D)
	s.exchange(w, A, B, C)
	s.show(v, A)
	s.collect(v, A, D)

	x := s.propose(B, 10)
	s.show(x, C)
	s.recoverWith(x, C, B, D)
	s.expectVoid(x)
	again := s.propose(B, 11)
	s.exchange(again, B, C, D)
	s.expectAt(again, 11)
	s.expectApplied(again, B, false)

	s.exchange(v, A, D, E)
	s.expectAt(v, 3)
	s.finish()
}

func TestRejectedCommandCausesNoDeadlock(t *testing.T) {
	s := newScript(t, 5)
	v, w, x := s.propose(A, 1), s.propose(B, 2), s.propose(C, 3)
	s.exchange(x, C, D, E)
	s.show(v, B, C)
	s.show(w, A, C)
	s.expectVote(v, B, caesar.Voted)
	s.expectVote(v, C, caesar.Rejected)
	s.expectVote(w, C, caesar.Rejected)

	s.exchange(v, A, B, C)
	s.exchange(w, A, B, C)
	s.expectAt(v, 4)
	s.expectAt(w, 5)
	s.expectPath(wait, 0)
	s.finish(D, E)
}

// The schedule is from the Tempo paper (arXiv 2104.01142): each node proposes just before the last proposal reaches it.
func TestProposalsInTurnDoNotStarve(t *testing.T) {
	const turns = 30
	s := newScript(t, 3)
	last := s.propose(A, 1)
	for turn := 1; turn <= turns; turn++ {
		leader := caesar.Voter(turn % 3)
		next := s.propose(leader, caesar.Timestamp(turn+1))
		s.exchange(last, last.Leader(), leader)
		s.expectApplied(last, last.Leader(), true)
		s.exchange(last, A, B, C)
		last = next
	}
	s.expectPath(fastDecision, turns)
	s.expectPath(wait, 0)
	s.finish()
}
