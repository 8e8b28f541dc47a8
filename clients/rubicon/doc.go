// Package rubicon is the Go client of the Rubicon lock service.
//
// A [Client] knows several nodes and moves between them without losing a lock, a place in a queue or an event. It is
// safe for concurrent use, and one is enough for a process.
//
// [Client.Lock] and [Client.TryLock] return a [Hold], which renews itself until it is unlocked. Do the guarded work
// under [Hold.Context], and pass [Hold.Token] to whatever the work writes to: a process can be frozen between any
// check and the write that follows it, and then only the token keeps it from doing harm.
//
// [Client.Election] chooses a leader, and [Client.Watch] follows a lock. [Client.Acquire] and the calls that take a
// name and a token are for programs that do not stay around: nothing renews what they take.
//
// [Client.Keys] and [Client.Space] hold keys: for configuration, counters, service discovery and barriers. A write to
// them with [Guard] needs no other fence.
//
// Every error from a node is an [*Error], and matches one of the Err variables under [errors.Is]. Package rubicontest
// starts a cluster inside a test.
package rubicon
