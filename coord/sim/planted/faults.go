package main

// fault is one rule of the protocol, broken by replacing a piece of text in one file of package caesar.
type fault struct {
	name           string
	file           string
	sound, unsound string
}

var faults = []fault{
	{"small-fast-quorum", "node.go", "max(n.config.Voters-1, n.classicQuorum())", "n.classicQuorum()"},
	{"no-placeholders", "journal.go", "r.placeholder = true", "r.placeholder = false"},
	{"no-base", "answer.go", ", Base: n.base}", "}"},
	{"no-floor", "wait.go", "r.Timestamp <= n.floor", "false"},
	{"preds-by-current-timestamp", "answer.go", "Place{r.Command.Proposed, r.id}.Below(at)", "r.place().Below(at)"},
	{"leader-ignores-promise", "vote.go", "r.round != nil && r.round.ballot < ballot", "false"},
	{"trust-recovered-preds", "wait.go", "b.touchedByRecovery() || ", ""},
	{"release-before-sync", "lead.go", "n.hide(r)", "n.show(r)"},
	{"leader-keeps-first-answer", "lead.go", "value.Preds.join(n.answer(r, value.Timestamp))", ""},
	{"recover-on-one-vote", "recover.go", " && rd.oks.With(id.Leader()).count() >= n.classicQuorum()", ""},
	{"log-without-preds", "catchup.go", "n.settle(r, e.Value, fromLog)",
		"n.settle(r, Value{Command: e.Command, Timestamp: e.Timestamp, Void: e.Void}, fromLog)"},
	{"propose-under-a-used-id", "lead.go", "n.history[id] != nil || n.applied.Contains(id);", "false && n.applied.Contains(id);"},
	{"vote-before-sync", "vote.go", "n.sendSynced(r.id.Leader(), Message{Kind: FastReply",
		"n.sendSynced(n.config.Self, Message{Kind: FastReply, ID: r.id, Status: r.status, Value: value})\n" +
			"n.send(r.id.Leader(), Message{Kind: FastReply"},
	{"ballot-before-sync", "lead.go", "n.sendSynced(voter, rd.request)", "n.send(voter, rd.request)"},
	{"recover-lowest-ballot", "recover.go", "m.ValueBallot > rd.acceptedBallot", "m.ValueBallot < rd.acceptedBallot"},
	{"hidden-decision-covers-others", "index.go", "l.record.shown() && ", "l.record.status == Stable && "},
	{"apply-stale-page", "catchup.go", "!n.applied.Covers(&page.After)", "page.Gone"},
	{"cut-without-barrier", "forget.go", "n.log.throughBarrier > 1 && ", ""},
	{"install-any-snapshot", "image.go", "!passed && !theirs.Covers(&n.applied)", "!passed && false"},
	{"no-loop-breaking", "deliver.go", "!pred.shown() || !r.place().Below(pred.place())", "true"},
}
