package main

import "slices"

// fault breaks one rule, by replacing a fragment that stands once in a package, within a function's body.
type fault struct {
	name           string
	pkg            string
	sound, unsound string
	by             catcher
}

// The packages, by their directories.
const (
	caesar      = "caesar"
	replica     = "coord/internal/replica"
	lockops     = "coord/internal/locking/lockops"
	leaseops    = "coord/internal/leasing/leaseops"
	persist     = "persist"
	protocolSim = "coord/sim/protocol"
	nodeSim     = "coord/sim"
)

var faults = slices.Concat(protocolFaults, earlyFaults, nodeFaults, storeFaults)

// protocolFaults break a rule of the protocol.
var protocolFaults = []fault{
	{"small-fast-quorum", caesar, "max(n.config.Voters-1, n.classicQuorum())", "n.classicQuorum()",
		catcher{protocolSim, "TestClassicQuorumOfVotesIsNoFastDecision", "agreement:"}},
	{"no-placeholders", caesar, "r.placeholder = true", "r.placeholder = false",
		catcher{protocolSim, "TestPlaceholderStandsForALostProposal", "order:"}},
	{"no-base", caesar, ", Base: n.base}", "}",
		catcher{protocolSim, "TestBaseStandsForForgottenPredecessors", "order:"}},
	{"no-floor", caesar, "r.Timestamp <= n.floor", "false",
		catcher{protocolSim, "TestFloorRejectsAProposalBelowWhatIsForgotten", "order:"}},
	{"preds-by-current-timestamp", caesar, "Place{r.Command.Proposed, r.id}.Below(at)", "r.place().Below(at)",
		catcher{protocolSim, "TestAnswerListsAnOpenCommandByItsProposedTimestamp", "order:"}},
	{"leader-ignores-promise", caesar, "r.round != nil && r.round.ballot < ballot", "false",
		catcher{protocolSim, "TestLeaderGivesUpOnceItHasPromised", "agreement:"}},
	{"trust-recovered-preds", caesar, "b.touchedByRecovery() || ", "",
		catcher{protocolSim, "TestRecoveredSetReleasesNoWait", "order:"}},
	{"log-releases-wait", caesar, "n.settle(r, e.Value, fromLog)", "n.settle(r, e.Value, 0)",
		catcher{protocolSim, "TestDecisionFromALogReleasesNoWait", "the vote of C"}},
	{"leader-keeps-first-answer", caesar, "value.Preds.join(n.answer(r, value.Timestamp))", "",
		catcher{protocolSim, "TestLeaderAddsWhatItLetPassWhenItDecides", "order:"}},
	{"recover-on-one-vote", caesar, " && rd.oks.With(id.Leader()).count() >= n.classicQuorum()", "",
		catcher{protocolSim, "TestRecoveryVoidsACommandWithTooFewVotes", "order:"}},
	{"log-without-preds", caesar, "r, e.Value, fromLog", "r, Value{Command: e.Command, Timestamp: e.Timestamp, Void: e.Void}, fromLog",
		catcher{protocolSim, "TestDecisionFromALogKeepsItsPredecessors", "order:"}},
	{"propose-under-a-used-id", caesar, "n.history[id] != nil || n.applied.Contains(id);", "false && n.applied.Contains(id);",
		catcher{protocolSim, "TestLeaderSkipsAnIDThatItHasPromised", "order:"}},
	{"recover-lowest-ballot", caesar, "m.ValueBallot > rd.acceptedBallot", "m.ValueBallot < rd.acceptedBallot",
		catcher{protocolSim, "TestRecoveryTakesTheValueWithTheHighestBallot", "agreement:"}},
	{"hidden-decision-covers-others", caesar, "l.record.shown() && ", "l.record.status == Stable && ",
		catcher{protocolSim, "TestHiddenDecisionStandsForNoOtherCommand", "order:"}},
	{"apply-stale-page", caesar, "!n.applied.Covers(&page.After)", "page.Gone",
		catcher{protocolSim, "TestLogPageFromBeforeARestartIsIgnored", "order:"}},
	{"cut-without-barrier", caesar, "n.log.throughBarrier > 1 && ", "",
		catcher{protocolSim, "TestNodesThatLackEachOthersCommandsKeepTheirLogs", "liveness:"}},
	{"install-any-snapshot", caesar, "!passed && !theirs.Covers(&n.applied)", "!passed && false",
		catcher{protocolSim, "TestSeeds", "durability:"}},
	{"no-loop-breaking", caesar, "!pred.shown() || !r.place().Below(pred.place())", "true",
		catcher{protocolSim, "TestRejectedCommandCausesNoDeadlock", "liveness:"}},
	{"void-after-barrier", caesar, "n.log.throughBarrier == 0 ||", "!n.log.hasBarrier ||",
		catcher{protocolSim, "TestCommandCutAfterABarrierIsNotCalledVoid", "an old copy is sent"}},
}

// earlyFaults let something leave before it is on disk.
var earlyFaults = []fault{
	{"vote-before-sync", caesar, "n.disk.next.messages = append(", "if m.Kind == FastReply && to != n.config.Self { n.send(to, m); return }; n.disk.next.messages = append(",
		catcher{protocolSim, "TestSeeds", "on disk: a vote"}},
	{"acceptance-before-sync", caesar, "n.disk.next.messages = append(", "if m.Kind == RetryReply && to != n.config.Self { n.send(to, m); return }; n.disk.next.messages = append(",
		catcher{protocolSim, "TestSeeds", "on disk: an acceptance"}},
	{"promise-before-sync", caesar, "n.disk.next.messages = append(", "if m.Kind == RecoverReply && to != n.config.Self { n.send(to, m); return }; n.disk.next.messages = append(",
		catcher{protocolSim, "TestSeeds", "on disk: a promise"}},
	{"ballot-before-sync", caesar, "n.disk.next.messages = append(", "if m.Kind == Recover && to != n.config.Self { n.send(to, m); return }; n.disk.next.messages = append(",
		catcher{protocolSim, "TestSeeds", "on disk: a ballot"}},
	{"release-before-sync", caesar, "n.hide(r)", "n.show(r)",
		catcher{protocolSim, "TestSeeds", "on disk: a decision"}},
	{"progress-from-memory", caesar, "Base: n.peers.onDisk[n.config.Self]", "Base: n.applied.dense",
		catcher{protocolSim, "TestSeeds", "on disk: progress"}},
	{"propose-past-the-window", caesar, "n.nextSeq < n.disk.reserved\n", "n.nextSeq <= n.disk.reserved\n",
		catcher{protocolSim, "TestSeeds", "on disk: an id"}},
	{"forget-without-quorum", caesar, "n.appliedOnDiskBy(n.classicQuorum(), leader)", "n.appliedOnDiskBy(1, leader)",
		catcher{protocolSim, "TestNodeForgetsOnlyWhatAQuorumHasApplied", "is forgotten"}},
	{"replies-before-sync", replica, "r.effects.Write = r.takeWrite()", "r.effects.Write = r.takeWrite(); if r.effects.Write != nil { r.node.Synced(); r.drain() }",
		catcher{nodeSim, "TestSeeds", "on disk:"}},
	{"epoch-before-sync", replica, "if r.disk.epoch != r.roster.Epoch {", "if false {",
		catcher{nodeSim, "TestSeeds", "on disk: epoch"}},
	{"pulse-before-sync", replica, "epochOnDisk: r.disk.epoch", "epochOnDisk: r.roster.Epoch",
		catcher{nodeSim, "TestSeeds", "on disk: epoch"}},
}

// nodeFaults break the replica, or what it runs.
var nodeFaults = []fault{
	{"batch-keeps-shared-touch", replica, "rank(a) - rank(b)", "rank(b) - rank(a)",
		catcher{nodeSim, "TestBatchThatReadsAndWritesOneLeaseTouchesItExclusively", "footprint:"}},
	{"batch-keeps-first-footprint", replica, "append(footprint, ops[i].Footprint...)", "append(footprint, ops[0].Footprint...)",
		catcher{nodeSim, "TestSeeds", "footprint:"}},
	{"lock-written-under-a-shared-touch", lockops, "f[i] = Touch(name, true)", "f[i] = Touch(name, false)",
		catcher{nodeSim, "TestSeeds", "footprint:"}},
	{"lease-ended-outside-the-footprint", lockops, "append(f, leaseops.Touch(w.Lease, true))", "f",
		catcher{nodeSim, "TestSeeds", "footprint:"}},
	{"lease-ended-under-a-shared-touch", leaseops, "Touch(a.Lease.Key(), true)", "Touch(a.Lease.Key(), false)",
		catcher{nodeSim, "TestSeeds", "footprint:"}},
	{"clock-restarts-with-epoch", caesar, "New(config, n.clock)", "New(config, 0)",
		catcher{nodeSim, "TestSeeds", "after token"}},
	{"app-not-told-of-epoch", replica, "r.app.BeginEpoch(next.Epoch)", "",
		catcher{nodeSim, "TestSeeds", "watch"}},
	{"epoch-drops-operations", replica, "r.requeue(r.queue.land(id))", "r.queue.land(id)",
		catcher{nodeSim, "TestSeeds", "in vain"}},
	{"no-checkpoint-after-snapshot", replica, "inSnapshot := func", "r.disk.mustCheckpoint = r.disk.durable == 0; inSnapshot := func",
		catcher{nodeSim, "TestSeeds", "on disk:"}},
	{"snapshot-calls-unavailable", replica, "r.abandon(unknown, ErrUnknown)", "r.abandon(unknown, ErrUnavailable)",
		catcher{nodeSim, "TestOperationInsideASnapshotHasAnUnknownOutcome", "unavailable"}},
	{"leases-on-wall-clock", replica, "return r.now }", "return time.Duration(r.wall.UnixNano()) }",
		catcher{nodeSim, "TestWallClockJumpsMoveNoLease", "was promised until"}},
	{"leases-run-fast", replica, "return r.now }", "return r.now + r.now/50 }",
		catcher{nodeSim, "TestLeasesBearClockDrift", "was promised until"}},
	{"rules-raised-early", replica, "known < rules", "known > rules",
		catcher{nodeSim, "TestRulesRiseOnlyWhenUsedAndNameTheNodeInTheWay", "with an old node left"}},
	{"read-from-own-answer", caesar, "n.ended || read.replied.count() < n.classicQuorum()", "n.ended",
		catcher{nodeSim, "TestReadSeesWhatItsNodeHasMissed", "shows held as"}},
	{"read-awaits-no-write", caesar, "len(w.IDs) == 0 && ", "",
		catcher{nodeSim, "TestReadSeesWhatItsNodeHasMissed", "shows held as"}},
	{"forward-taken-twice", replica, " || f.number <= from.guests.last", "",
		catcher{nodeSim, "TestForwardingOutlastsItsHostAndDoubledFrames", "has other effects"}},
	{"forward-called-unavailable", replica, "r.abandon(tickets, ErrUnknown)", "r.abandon(tickets, ErrUnavailable)",
		catcher{nodeSim, "TestForwardingOutlastsItsHostAndDoubledFrames", "unavailable"}},
	{"forward-takes-another-place", replica, "cmd.Ops[p.index].Ticket = f.ticket", "cmd.Ops[0].Ticket = f.ticket",
		catcher{nodeSim, "TestSeeds", "ticket of another"}},
	{"digest-ignored", replica, "r.fail(ErrDiverged)", "",
		catcher{nodeSim, "TestCorruptNodeStopsAndTheOthersGoOn", "the node to stop"}},
	{"no-barrier-for-the-log", replica, " || r.node.NeedsBarrier()", "",
		catcher{nodeSim, "TestDeadNodeLeavesMemoryAndDiskBoundedAndCatchesUp", "grew"}},
	{"barrier-waits-for-ever", replica, "overdue >= barrierPatience || ", "",
		catcher{nodeSim, "TestLogIsCutAlthoughSomeCommandIsAlwaysSlow", "the next barrier"}},
	{"start-keeps-old-clock", replica, "r.raiseClock()", "",
		catcher{nodeSim, "TestAbsurdWallClockDoesNotRaiseTokens", "the tokens are"}},
	{"old-copy-unnoticed", replica, "slices.ContainsFunc(runs, seen.overlaps)", "false",
		catcher{nodeSim, "TestWitnessThatReturnsNamesAnOldCopyThatHasGotFurther", "the old copy to stop"}},
	{"silence-ends-dispute", replica, "contradicted := r.digests.disputed", "contradicted := false",
		catcher{nodeSim, "TestDisputeOutlastsAPeerThatForgetsIt", "the dispute is forgotten"}},
	{"restart-ends-dispute", replica, "= true, readDigest(in)", "= false, digest{}",
		catcher{nodeSim, "TestRestartsDoNotEndADispute", "the dispute is forgotten"}},
	{"no-relay", caesar, "n.relay(from, r)", "",
		catcher{nodeSim, "TestCutLinkCostsAboutWhatADeadNodeDoes", "hand-offs"}},
	{"outnumbered-node-recovers", caesar, "!n.links.Outnumbered && ", "",
		catcher{nodeSim, "TestNodeThatHearsNobodyTakesOverNothing", "a renewal"}},
	{"placeholders-hold-up-retries", caesar, "t.Silence = 2 * t.Recover", "",
		catcher{nodeSim, "TestRestartOnSlowDisksCostsNoLock", "a renewal"}},
	{"placeholders-hold-up-reads", caesar, " || n.keepsSilent()", "",
		catcher{nodeSim, "TestReadWaitsForNoOtherNodesPlaceholders", "a read took"}},
	{"late-node-counts-on-the-unheard", replica, "links.Miss[self]|suspects", "links.Miss[self]",
		catcher{nodeSim, "TestNodeWithOnlyALateLinkCostsNoLock", "a renewal"}},
	{"invitation-outlasts-a-restart", replica, "p.pulse.runs, p.pulse.invitation = nil, 0", "",
		catcher{nodeSim, "TestNoForwardedOperationIsLostToARestartThatIsOver", "was lost"}},
	{"timing-ignores-disks", caesar, "t.Resend += 3 * majority", "own, majority, slowest = 0, 0, 0",
		catcher{nodeSim, "TestSlowDisksCostSyncsButNoLock", "a renewal"}},
}

// storeFaults leave out a sync.
var storeFaults = []fault{
	{"log-never-synced", persist, "err = syncData(w.file)", "",
		catcher{persist, "TestPowerCutLosesNothingThatWasAcknowledged", "power cut"}},
	{"new-log-never-synced", persist, "w.file.Sync()", "error(nil)",
		catcher{persist, "TestPowerCutLosesNothingThatWasAcknowledged", "power cut"}},
	{"bbolt-never-synced", persist, "err = tx.Commit()", "f.db.NoSync = true; err = tx.Commit()",
		catcher{persist, "TestPowerCutLosesNothingThatWasAcknowledged", "power cut"}},
	{"directory-never-synced", persist, "return syncDir(parent)", "return nil",
		catcher{persist, "TestPowerCutLosesNothingThatWasAcknowledged", "power cut"}},
	{"rename-never-synced", persist, "err = syncDir(filepath.Dir(path))", "",
		catcher{persist, "TestPowerCutLosesNothingThatWasAcknowledged", "power cut"}},
	{"open-trusts-the-cache", persist, "s.state.update(func(*bolt.Tx) error { return nil })", "error(nil)",
		catcher{persist, "TestPowerCutLosesNothingThatWasAcknowledged", "power cut"}},
}
