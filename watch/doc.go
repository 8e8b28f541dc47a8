// Package watch keeps a node's recent lock events and hands them to subscribers, with cursors that resume on any node.
//
// # Cursors
//
// There is no global revision, since nodes apply unrelated commands in different orders. A cursor is therefore a set
// of commands: those whose events its holder has seen. A node resumes it once it has applied all of that set, by
// replaying the events of the commands outside it. If it has forgotten any of those, the watcher must start over.
//
// # Memory
//
// Events are stored once, in a history of bounded size. A subscription is only a place in that history, so one that
// stops reading costs the loop nothing. It is cut off when the history can no longer wait for it.
//
// # Concurrency
//
// The node's loop feeds the [Hub], which has no goroutine and no clock. Each [Subscription] is read by one goroutine,
// which does its filtering and encoding without holding up the loop.
package watch
