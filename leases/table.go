// Package leases keeps the table of leases, which is the same on every node, and a node's own deadlines for them.
// It reads no clock: its callers pass the time in.
package leases

import (
	"bytes"
	"encoding/base32"
	"encoding/binary"
	"iter"
	"time"

	"github.com/google/btree"
)

// Key is where a lease is stored. A request that is repeated arrives at the same key.
type Key [12]byte

// ID is a lease's key and the timestamp of its making. A key may be used again, but an ID never is.
type ID [20]byte

// NewID returns the id of the lease made under a key at a timestamp.
func NewID(key Key, born uint64) (id ID) {
	binary.BigEndian.PutUint64(id[copy(id[:], key[:]):], born)
	return id
}

// Key returns where the lease is stored.
func (id ID) Key() Key { return Key(id[:len(Key{})]) }

// Born returns the timestamp of the lease's making.
func (id ID) Born() uint64 { return binary.BigEndian.Uint64(id[len(Key{}):]) }

// idText sorts as the bytes do, and is safe in a path and in a shell.
var idText = base32.NewEncoding("0123456789abcdefghijklmnopqrstuv")

const idTextLen = 32

func (id ID) String() string {
	var text [idTextLen]byte
	idText.Encode(text[:], id[:])
	return string(text[:])
}

// ParseID reads what ID.String wrote.
func ParseID(text string) (id ID, ok bool) {
	if len(text) != idTextLen {
		return ID{}, false
	}
	n, err := idText.Decode(id[:], []byte(text))
	return id, err == nil && n == len(id) && id.Key() != Key{}
}

// Lease is what all nodes agree on about a lease.
type Lease struct {
	ID ID
	// Claims counts what is left of the acquire that made the lease, which ends when none is.
	// It is zero for a lease that was granted on its own.
	Claims uint32
	TTL    time.Duration
	// Renewals only counts up, so that renewals commute. An expiry names the count that it has timed.
	Renewals uint64
	Tenant   string
}

// View is a table's content. One from Freeze never changes, and any goroutine may read it.
type View struct{ tree *btree.BTreeG[Lease] }

// Len counts the leases.
func (v View) Len() int { return v.tree.Len() }

// At returns the lease under a key.
func (v View) At(key Key) (Lease, bool) { return v.tree.Get(Lease{ID: NewID(key, 0)}) }

// Get returns a lease that has not ended.
func (v View) Get(id ID) (Lease, bool) {
	if l, found := v.tree.Get(Lease{ID: id}); found && l.ID == id {
		return l, true
	}
	return Lease{}, false
}

// After yields, in order, the leases whose keys come after a key. No lease has the zero key.
func (v View) After(key Key) iter.Seq[Lease] {
	return func(yield func(Lease) bool) {
		v.tree.AscendGreaterOrEqual(Lease{ID: NewID(key, 0)}, func(l Lease) bool { return l.ID.Key() == key || yield(l) })
	}
}

// Table is every lease that has not ended.
type Table struct{ View }

// NewTable returns a table without leases.
func NewTable() *Table {
	const degree = 8
	return &Table{View{btree.NewG(degree, byKey)}}
}

func byKey(a, b Lease) bool {
	if x, y := binary.BigEndian.Uint64(a.ID[:]), binary.BigEndian.Uint64(b.ID[:]); x != y {
		return x < y
	}
	return bytes.Compare(a.ID[:len(Key{})], b.ID[:len(Key{})]) < 0
}

// Put stores a lease, in the place of any with its key.
func (t *Table) Put(l Lease) { t.tree.ReplaceOrInsert(l) }

// Delete removes the lease under a key.
func (t *Table) Delete(key Key) { t.tree.Delete(Lease{ID: NewID(key, 0)}) }

// Freeze returns the present content, in constant time.
func (t *Table) Freeze() View { return View{t.tree.Clone()} }
