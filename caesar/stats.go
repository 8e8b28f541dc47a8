package caesar

// Stats counts the paths that a node has taken.
type Stats struct {
	// Decisions that this node made, but for void ones.
	Fast, Slow, Retried, Recovered uint64
	// Hidden counts the fast decisions that had to wait for the disk or the last OK.
	Hidden uint64
	// What recoveries found: an accepted value, enough votes for the proposed timestamp, or nothing.
	FoundAccepted, FoundVoted, FoundNothing uint64
	// Proposals that waited here, waits that ran out, and NACKs for any cause.
	Waits, WaitTimeouts, Nacks uint64
	// Requests repeated, and rounds ended by a higher ballot.
	Resends, Refusals uint64
	// Commands applied from a peer's log, forgotten, and cut from the log.
	CaughtUp, Forgotten, Cut uint64
	Placeholders             uint64
}
