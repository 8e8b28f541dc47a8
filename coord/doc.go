// Package coord is a Rubicon node. It gives the deterministic core (package replica, with the lock service as its
// app) a loop, a clock, a disk, links to its peers and a port for clients.
//
// Programs use Rubicon through package rubicon/clients/rubicon. This package serves the rubicon command and the
// test cluster.
package coord
