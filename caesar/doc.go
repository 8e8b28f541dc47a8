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
package caesar
