package protocol

import "rubicon/caesar"

// path is a way through the protocol that the seeds are meant to reach.
type path int

const (
	fastDecision path = iota
	hiddenDecision
	slowProposal
	retry
	wait
	waitTimeout
	nack
	resend
	refusal
	foundStable
	foundForgotten
	foundAccepted
	foundVoted
	foundNothing
	recoveredDecision
	restarted
	appliedLost
	placeholder
	forgotten
	caughtUp
	logCut
	barrierApplied
	snapshotInstalled
	snapshotRefused
	pathCount
)

var pathNames = [pathCount]string{
	fastDecision: "fast decision", hiddenDecision: "hidden decision", slowProposal: "slow proposal", retry: "retry",
	wait: "wait", waitTimeout: "wait timed out", nack: "NACK", resend: "request repeated", refusal: "ballot refused",
	foundStable: "recovery meets a decision", foundForgotten: "recovery meets a forgotten id",
	foundAccepted: "recovery takes an accepted value", foundVoted: "recovery takes the proposed timestamp",
	foundNothing: "recovery takes void", recoveredDecision: "decision by recovery",
	restarted: "restart", appliedLost: "restart loses applied commands", placeholder: "placeholder",
	forgotten: "command forgotten", caughtUp: "catch-up from a log", logCut: "log entry cut",
	barrierApplied: "barrier applied", snapshotInstalled: "snapshot installed", snapshotRefused: "snapshot refused",
}

type pathCounts [pathCount]uint64

func (p *pathCounts) addStats(s caesar.Stats) {
	for which, count := range (pathCounts{
		fastDecision: s.Fast, hiddenDecision: s.Hidden, slowProposal: s.Slow, retry: s.Retried,
		wait: s.Waits, waitTimeout: s.WaitTimeouts, nack: s.Nacks, resend: s.Resends, refusal: s.Refusals,
		foundAccepted: s.FoundAccepted, foundVoted: s.FoundVoted, foundNothing: s.FoundNothing,
		recoveredDecision: s.Recovered, placeholder: s.Placeholders,
		forgotten: s.Forgotten, caughtUp: s.CaughtUp, logCut: s.Cut,
	}) {
		p[which] += count
	}
}

func (p *pathCounts) noteAnswerToRecover(kind caesar.Kind) {
	switch kind {
	case caesar.Decided:
		p[foundStable]++
	case caesar.Forgotten:
		p[foundForgotten]++
	}
}

func (c *cluster) countPaths() pathCounts {
	counts := c.paths
	for _, h := range c.hosts {
		counts.addStats(h.node.Stats())
	}
	return counts
}
