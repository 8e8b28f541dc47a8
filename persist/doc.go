// Package persist keeps a node's data directory: its identity, a journal of batches, and a checkpoint that stands for
// all older batches. It stores bytes, and knows nothing of their meaning. It hands back exactly what it acknowledged,
// or fails with an error that says what to do; it never starts afresh in place of data that it cannot read.
//
// # Files, format 1
//
// There are two bbolt files, since bbolt has one writer per file and a checkpoint must not hold up the journal.
//
//	file        bucket        key               content
//	both        meta          "header"          format, the file's name, the id that both files share
//	history.db  batches       position, part    a part of a batch; the bucket's sequence is the next position
//	state.db    meta          "identity"        node, name, cluster, grace, pairs of node and address
//	state.db    meta          "memory"          optional: what the node has seen of its peers
//	state.db    meta          "checkpoint"      generation (0 if there is none), position
//	state.db    checkpoint-N  generation, part  a part of a checkpoint; N is the generation modulo 2
//
// The sequence of the meta bucket is the number of the last commit.
// Keys made of two numbers are big-endian, of eight and four bytes. Contents use the encoding of package wire.
// Every value is a record:
//
//	CRC-32C (4 bytes) | 1 if more parts follow, else 0 | content
//
// The checksum covers the shared id, the bucket's name and the key as well, so a record is valid in one place only.
// The header's leaves out the id. Later formats must keep the header's frame and its leading number, so that this
// release can tell them from damage.
//
// A batch reaches history.db by way of history.tail, a write-ahead log of 1 MiB that takes it with one write and one
// sync. When that is full, and when the store opens or closes, its batches move into history.db in one commit. It
// consists of sectors of 512 bytes, and each batch begins a new page of 4,096:
//
//	CRC-32C (4 bytes) | position (8) | part (2) | parts (2, 0 in a blank sector) | length (2) | content | zeros
//
// Here the checksum starts from that of the shared id plus the sector's offset. While a slow disk holds up that commit,
// the file grows, up to 128 MiB, and a sector of zeros past the first MiB is blank. It shrinks again after later
// commits, and when the store opens or closes. The first release refuses it in between.
//
// bbolt trusts its own pages: damage makes it panic, loop, or quietly go back one commit. So [Open] first walks each
// file's pages with plain reads. The list of free pages is not stored, which saves a write per commit.
// What no check can notice is a whole file, or directory, put back from an earlier copy, or the loss of the last
// batches of a write-ahead log that has grown.
//
// # Archives, version 1
//
// An archive carries a backup or a snapshot as a stream:
//
//	"RUBICON" | version (1 byte) | CRC-32C
//	length (4 bytes, 1 to 65,536) | content | CRC-32C     any number of times
//	0 (4 bytes) | CRC-32C                                 the end mark
//
// Each checksum covers all that precedes it, but for the other checksums.
package persist
