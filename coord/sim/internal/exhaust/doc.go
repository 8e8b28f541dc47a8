// Package exhaust checks the protocol on every schedule of a small scope, on three real nodes of package caesar.
//
//	go test ./coord/sim/internal/exhaust -v
//	go test ./coord/sim/internal/exhaust -v -timeout 0 -run Chosen -leaders AB -recoveries 1 -crashes ABC
//
// Messages are lost, late, doubled and reordered at will, and a time-out may pass at any moment. The judge demands
// agreement, one order, real time, that a read sees every write that was answered before it began, and that no
// assertion of the protocol fails. It does not judge progress. Nothing is forgotten or caught up, no epoch ends, and
// clocks start at zero and move only with the timestamps of messages.
//
// # Why the search ends, and loses no schedule
//
// Steps are looked up. A node's state is known by a SHA-256 of all its fields but those in ignored, so the real code
// runs once for each state and event.
//
// The network only grows. That covers loss, delay and doubles, and more messages can only allow more. So a request goes
// to both peers, a decision to all with its command, and a ballot's refusal is there as soon as the ballot is. The
// sender of a decision or a refusal is dropped: a node uses it only to relay, which would send nothing new.
//
// Silent steps are not interleaved. No other node can tell when a step happened that sends nothing new. So with each
// network the search keeps a view for each node, the set of states that it may be in. The cluster may be in any
// combination of them, and the judge checks all.
//
// Orders of sending are merged. All ways to one network share its views. That can only add combinations, so a failure
// is confirmed on a single order, which the report lists. One that cannot be confirmed still fails the search.
//
// Late replies are silent. A node matches replies by phase and ballot, so once it has sent the next phase they can
// only raise its clock. One with a timestamp above that phase's is therefore kept, and a restarted node may see any
// lower timestamp unasked. A network is skipped if another, which lacks only a late reply, has all of its states.
//
// Reads send nothing. An answer changes no state, so a view collects every answer that its node could have given since
// a write was answered, and the judge offers all of them, in every order, to each reader that lacks the write. One
// search thus covers any number of reads, by any node at any time.
//
// TestReductionsLoseNoState compares the result with a plain search that takes one step at a time.
package exhaust
