// Package mvcc is the multi-version store of one space. It is deterministic, and knows nothing of consensus, rights
// or clocks. Where etcd has a rule for a call, this package has the same one.
//
// # Use
//
// One goroutine owns a [Store]. It changes keys with [Store.Apply] and [Store.DeleteLeased], and each call that
// changes any takes one revision. [Store.Freeze] gives a [View] in constant time, from which any goroutine can read
// ranges ([View.Select]), events ([View.Events]), read-only transactions ([View.Query]) and a snapshot
// ([View.WriteTo]). Keys and values are strings of any bytes, so a result can share the store's memory.
//
// [Store.Compact] takes effect at once and frees nothing. [Store.Sweep] frees in bounded steps and has no visible
// effect, so each node may sweep at its own pace.
//
// # Layout
//
// Each version of a key is one allocation without pointers, which copy-on-write B-trees share:
//
//   - live has the present version of each key. Present reads and puts never walk through history.
//   - past has replaced versions and deletions, by key and position.
//   - log has the versions in the order of their writing, for watches and for the sweep.
//   - marks has, for each revision, the bytes that a compaction to it frees. That keeps sizes exact before the sweep.
//   - leased has the keys of each lease.
//
// A position is a revision and an index within it. A read in the middle of a transaction is a read at a position,
// so one frozen view, taken at the end, serves all of its ranges.
package mvcc
