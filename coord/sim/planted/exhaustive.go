package main

import "slices"

const exhaust = "coord/sim/internal/exhaust"

// The scopes of the exhaustive search. Each stands below at least once, which also runs it without a fault.
const (
	oneWriteCrashes   = "TestOneWriteWithARecoveryAndCrashes"
	oneWriteDuel      = "TestOneWriteWithTwoRecoveries"
	oneWriteSlow      = "TestOneWriteWithARecoveryAndASlowLeaderThatCrashes"
	twoWritesCrashes  = "TestTwoWritesWithCrashes"
	twoWritesRecovery = "TestTwoWritesWithARecovery"
)

func init() { faults = append(faults, exhaustiveFaults...) }

// exhaustiveFaults have to be found with no script to lead there, and by their harm: the search knows no rule of the disk.
var exhaustiveFaults = []fault{
	searchFor("promise-before-sync", oneWriteCrashes, "agreement:"),
	searchFor("release-before-sync", oneWriteCrashes, "agreement:"),
	searchFor("vote-before-sync", twoWritesCrashes, "read:"),
	searchFor("leader-keeps-first-answer", twoWritesCrashes, "order:"),
	searchFor("recover-on-one-vote", twoWritesRecovery, "order:"),
	{"late-proposal-goes-below", caesar, " || !b.Preds.Lists(r.id)", "",
		catcher{exhaust, twoWritesCrashes, "order:"}},
	{"shown-after-the-write-under-way", caesar, "n.disk.next.hidden = append(n.disk.next.hidden, r)", "n.disk.writing.hidden = append(n.disk.writing.hidden, r)",
		catcher{exhaust, oneWriteSlow, "agreement:"}},
	{"accept-under-a-promise", caesar, "case ballot < r.promised:", "case ballot < r.promised && ballot > 0: ballot = r.promised; case ballot < r.promised:",
		catcher{exhaust, oneWriteDuel, "agreement:"}},

	// The paper's recovery, rule by rule. Its whitelist cannot be planted, since replies to Recover carry no sets.
	{"paper-recovered-set-releases-wait", caesar, "b.touchedByRecovery() || ", "",
		catcher{exhaust, twoWritesRecovery, "order:"}},
	{"paper-rejection-gets-new-timestamp", caesar, "n.lead(r, Message{Kind: Retry, ID: r.id, Ballot: rd.ballot, Value: n.recovered(r.id, rd)})",
		"v := n.recovered(r.id, rd); if !rd.accepted && r.status == Rejected { n.clock++; v = Value{Command: r.Command, Timestamp: n.clock} }; " +
			"n.lead(r, Message{Kind: Retry, ID: r.id, Ballot: rd.ballot, Value: v})",
		catcher{exhaust, twoWritesRecovery, "agreement:"}},

	{"read-takes-one-answer", caesar, "n.ended || read.replied.count() < n.classicQuorum()", "n.ended || read.replied == 0",
		catcher{exhaust, twoWritesCrashes, "read:"}},
	{"read-ignores-open-writes", caesar, "return Place{r.Command.Proposed, r.id}.Below(at)", "return at.ID != 1<<64-1 && Place{r.Command.Proposed, r.id}.Below(at)",
		catcher{exhaust, twoWritesCrashes, "read:"}},
}

// searchFor hands a fault of faults.go to the search.
func searchFor(name, scope, says string) fault {
	known := slices.Concat(protocolFaults, earlyFaults)
	f := known[slices.IndexFunc(known, func(f fault) bool { return f.name == name })]
	f.name, f.by = name+"-by-search", catcher{exhaust, scope, says}
	return f
}
