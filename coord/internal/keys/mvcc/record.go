package mvcc

import (
	"encoding/binary"
	"strings"

	"rubicon/leases"
)

const (
	// MaxKey is the length of the longest key.
	MaxKey = 4096
	// MaxRevision keeps revisions exact in JSON.
	MaxRevision = 1<<53 - 1
	// Overhead is what each version counts for beside its key and value, so that sizes bound memory for small ones too.
	Overhead = 128
)

// Entry is a key at one moment. The zero Lease is none. A Version of 0 means that the key does not exist.
type Entry struct {
	Key, Value                           string
	CreateRevision, ModRevision, Version int64
	Lease                                leases.ID
}

// Exists tells an entry from a deletion, and from the zero Entry.
func (e Entry) Exists() bool { return e.Version > 0 }

// position orders all writes.
type position struct {
	revision int64
	index    uint32
}

func (p position) before(q position) bool {
	return p.revision < q.revision || p.revision == q.revision && p.index < q.index
}

func endOf(revision int64) position { return position{revision: revision + 1} }

// record is one version. Its data is the key and, unless it is a deletion, the create revision, the version, the
// length of the lease, the lease and the value.
type record struct {
	data     string
	revision int64
	index    uint32
	keyLen   uint32
}

const fixedFields = 8 + 8 + 1

// bare is a deletion, or a place to search from.
func bare(key string, at position) record {
	return record{data: key, revision: at.revision, index: at.index, keyLen: uint32(len(key))}
}

// pack copies the entry, so that the record keeps no larger buffer alive.
func pack(e Entry, index uint32) record {
	r := record{revision: e.ModRevision, index: index, keyLen: uint32(len(e.Key))}
	if !e.Exists() {
		r.data = strings.Clone(e.Key)
		return r
	}
	lease := leaseBytes(&e.Lease)
	var fixed [fixedFields]byte
	binary.LittleEndian.PutUint64(fixed[:], uint64(e.CreateRevision))
	binary.LittleEndian.PutUint64(fixed[8:], uint64(e.Version))
	fixed[16] = byte(len(lease))
	r.data = e.Key + string(fixed[:]) + string(lease) + e.Value
	return r
}

func leaseBytes(id *leases.ID) []byte {
	if *id == (leases.ID{}) {
		return nil
	}
	return id[:]
}

func (r record) key() string  { return r.data[:r.keyLen] }
func (r record) at() position { return position{r.revision, r.index} }

// exists is false for a deletion, and for the zero record.
func (r record) exists() bool { return len(r.data) > int(r.keyLen) }

func (r record) entry() Entry {
	e := Entry{Key: r.key(), ModRevision: r.revision}
	if r.exists() {
		rest := r.data[r.keyLen:]
		e.CreateRevision = int64(binary.LittleEndian.Uint64([]byte(rest[:8])))
		e.Version = int64(binary.LittleEndian.Uint64([]byte(rest[8:16])))
		value := fixedFields + int(rest[16])
		copy(e.Lease[:], rest[fixedFields:value])
		e.Value = rest[value:]
	}
	return e
}

func (e Entry) size() int64 { return int64(len(e.Key) + len(e.Value) + Overhead) }

func byKey(a, b record) bool      { return a.key() < b.key() }
func byPosition(a, b record) bool { return a.at().before(b.at()) }

func byKeyAndPosition(a, b record) bool {
	order := strings.Compare(a.key(), b.key())
	return order < 0 || order == 0 && byPosition(a, b)
}
