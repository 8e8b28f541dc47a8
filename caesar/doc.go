// Package caesar orders commands with the Caesar protocol, as docs/protocol.md states it.
//
// A Node is one voter's part in one epoch, as a step function. It has no goroutine, clock, socket or disk, and does
// not know what commands mean. The same calls always give the same results. Its owner
//
//   - feeds it with Propose, Receive, Suspect and Tick;
//   - sends what TakeMessages returns, and applies what TakeDelivered returns, in order;
//   - when SyncDue says so, writes what TakeJournal returns to disk, and then calls Synced.
//
// The node itself holds back every message that has to wait for the disk. To restart, give Restore the last Image,
// give Replay each later journal batch, and call Resume. When a LogReply is Gone and the node lacks its After,
// give Install that peer's Image.
//
// # Reading it after the paper
//
// The one idea is vouching. A node vouches for command c at timestamp t if every answer that it has given, or will
// give, for a conflicting command above t leads to c being a predecessor. Once a classic quorum vouches, t is safe,
// because the quorum of every other command meets that one. Most rules exist to keep a node's word.
//
// Each rule's comment gives the race that it prevents, and after "§" its section of docs/protocol.md. In the order
// of a command's life:
//
//	lead.go      the leader: fast proposal, retry and decision    the paper's propose and retry phases
//	answer.go    which predecessors a node names                  ComputePredecessors
//	wait.go      when a proposal gets its OK, or a NACK           the wait condition
//	vote.go      the other nodes' side of each phase
//	deliver.go   the order of application                         BreakLoop and Deliverable
//	recover.go   taking over another node's command               replaces the paper's recovery
//
// The paper has nothing on the rest: journal.go and image.go (the disk), forget.go and catchup.go (bounded memory),
// read.go (reads without a command), and relay.go, timers.go and timing.go (when to act, which never bears on safety).
//
// A broken invariant panics. A node that went on might grant a lock twice, and its peers can do without it.
package caesar
