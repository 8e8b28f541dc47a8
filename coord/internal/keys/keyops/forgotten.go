package keyops

import (
	"encoding/binary"
	"errors"
	"slices"

	"rubicon/caesar/wire"
)

// ErrForgotten refuses a repeat of a call that has run, and whose answer is no longer remembered.
var ErrForgotten = errors.New("an earlier attempt has most likely run, but later writes have pushed its answer out of the space's memory")

// forgotten has a fingerprint of each call whose answer was dropped, so that a repeat of it can be told from one whose
// first attempt never arrived. Ids are hashes: the first byte picks a bucket, and the next four are the fingerprint.
// A bucket is a queue whose items are never written again, so a copy of the map stays as it is.
type forgotten map[byte][]uint32

func fingerprint(id callID) uint32 { return binary.BigEndian.Uint32(id[1:]) }

// has errs for about two ids in a million that were never added, when it is full.
func (f forgotten) has(id callID) bool { return slices.Contains(f[id[0]], fingerprint(id)) }

func (f forgotten) add(id callID) (bucket byte) {
	f[id[0]] = append(f[id[0]], fingerprint(id))
	return id[0]
}

// trim cuts a bucket to its share of so many bytes, oldest first.
func (f forgotten) trim(bucket byte, bytes int64) {
	const buckets, itemBytes = 256, 4
	if keep, queue := int(bytes/buckets/itemBytes), f[bucket]; keep == 0 {
		delete(f, bucket)
	} else if len(queue) > keep {
		f[bucket] = queue[len(queue)-keep:]
	}
}

func (f forgotten) appendBucket(b []byte, bucket byte) []byte {
	b = wire.AppendUint(wire.AppendUint(b, bucket), len(f[bucket]))
	for _, item := range f[bucket] {
		b = wire.AppendUint(b, item)
	}
	return b
}

func (f forgotten) readBucket(r *wire.Reader) {
	bucket := byte(r.UintUpTo(1<<8 - 1))
	for range r.Count(1) {
		f[bucket] = append(f[bucket], uint32(r.UintUpTo(1<<32-1)))
	}
}
