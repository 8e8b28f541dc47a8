// Package membership says who belongs to a cluster and who seems to be alive. It opens no socket.
//
// Nodes introduce themselves with a [Hello]. From hellos alone, [Founding] makes a new cluster's first [Roster],
// [ReviewJoin] picks the cluster that a new node joins, and [Judge] and [Contest] admit a node or turn it away.
//
// A [Detector] suspects a peer whose link is broken or silent. [Gossip] adds the view of the whole cluster and spreads
// addresses. Suspicion only hastens recovery: it never decides who votes or when a lease ends, so a wrong one is safe.
package membership
