// Package coord is a Rubicon node. It wires an engine, which runs the node's state, disk and links to its peers, to the
// transports that carry clients' calls.
//
// Programs use Rubicon through package rubicon/clients/rubicon. This package serves the rubicon command and the
// test cluster.
package coord
