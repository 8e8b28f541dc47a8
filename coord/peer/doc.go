// Package peer is the port on which nodes talk to each other: TCP for links and streams, and UDP for gossip.
//
// # The cluster secret
//
// A secret is 32 random bytes in base64, as [NewSecret] prints them. Whoever has one that the nodes accept is a node.
// Each node derives two keys from it with HKDF-SHA256: an Ed25519 key, which both ends of every TCP connection prove in
// mutual TLS 1.3, and an AES-256 key for gossip. There are no certificates to issue, and nothing expires.
// Without a secret, the port is plain text and lets anybody in, so it may then listen on loopback only, unless
// Insecure is set. A cluster cannot mix nodes with and without a secret: to give it its first, restart them all.
//
// The secret file has one secret on a line, and at most 16. Blank lines and anything after a # are ignored. It may be
// UTF-8 or UTF-16, with any line ends. A node uses the first secret and accepts all. It reads the file again every
// second; if that fails, it logs why and keeps the secrets that it has.
//
// To rotate without downtime, finish each step on every node before the next. Each node logs when it has reloaded.
//
//  1. Add the new secret as the second line.
//  2. Move it to the first line.
//  3. Remove the old one. Connections that either end made with it are closed, and links are dialled anew at once.
//
// # Strangers
//
// A caller that does not open with the preface below gets no byte back. One that lacks the secret gets the preface and
// a public key. A handshake has 5 seconds, and at most 128 are in progress: one more closes the oldest of the host
// that has the most. Failed handshakes are logged at most once a minute.
//
// # The link format, version 1
//
// Every TCP connection starts the same way. Fixed-size numbers are big-endian.
//
//  1. The dialler, then the listener, sends a preface: "RBCN", the oldest and the newest version that it speaks, 1
//     or 0 for whether it has a secret, and a line feed, a byte each. They use the newest version that both speak.
//  2. If they have secrets, TLS starts, and the listener sends one byte inside it once it has accepted the dialler.
//  3. The dialler, then the listener, sends a greeting of up to 16 KiB behind a four-byte length. This is a
//     [membership.Hello]: who the node is, what the connection is for, and whether it is welcome.
//
// What follows on a stream is up to its users. What follows on a [Link], each way, is records that start with a varint:
//
//	n+1  a frame: n bytes, at most 8 MiB
//	0    a heartbeat: three eight-byte counts of nanoseconds. They are the sender's clock, the latest clock that it has
//	     received (0 if none), and how long ago it received that
//
// An echo of a newer clock proves that both directions work, and gives the round trip. While frames hold the heartbeats up,
// their receiver moves the clock that it echoes on by a nanosecond whenever more bytes have arrived.
package peer
