package persist

import (
	"encoding/binary"
	"hash/crc32"
	"maps"
	"math"
	"slices"
	"time"

	"rubicon/caesar/wire"
)

// formatVersion is raised with every change that an older release would misread.
const formatVersion = 1

var castagnoli = crc32.MakeTable(crc32.Castagnoli)

// address is the one place in which a record is valid.
type address struct {
	store       []byte // the id that a directory's files share
	bucket, key []byte
}

// partKey orders the parts of batches, or of checkpoints.
func partKey(number uint64, part uint32) []byte {
	return binary.BigEndian.AppendUint32(binary.BigEndian.AppendUint64(make([]byte, 0, 12), number), part)
}

func (a address) checksum(body []byte) (sum uint32) {
	for _, field := range [][]byte{a.store, a.bucket, a.key, body} {
		sum = crc32.Update(sum, castagnoli, field)
	}
	return sum
}

// record is one value of a file: all of something small, or a part of something large.
type record struct {
	content []byte
	more    bool
}

func (r record) encode(at address) []byte {
	value := make([]byte, crc32.Size, crc32.Size+1+len(r.content))
	value = append(wire.AppendBool(value, r.more), r.content...)
	binary.BigEndian.PutUint32(value, at.checksum(value[crc32.Size:]))
	return value
}

// decodeRecord returns a record that shares value's bytes.
func decodeRecord(at address, value []byte) (r record, ok bool) {
	if len(value) <= crc32.Size {
		return record{}, false
	}
	body := value[crc32.Size:]
	if binary.BigEndian.Uint32(value) != at.checksum(body) || body[0] > 1 {
		return record{}, false
	}
	return record{content: body[1:], more: body[0] == 1}, true
}

// header says what a file is.
type header struct {
	format uint64
	name   string
	store  []byte
}

func (h header) encode() []byte {
	return wire.AppendBytes(wire.AppendString(wire.AppendUint(nil, h.format), h.name), h.store)
}

func decodeHeader(b []byte) (header, error) {
	r := wire.NewReader(b)
	h := header{format: r.Uint()}
	if h.format > formatVersion {
		return h, nil
	}
	h.name, h.store = r.Text(), r.Bytes()
	return h, r.Finish()
}

// checkpointRef names the checkpoint that is complete. Writing it is the atomic switch from one to the next.
type checkpointRef struct {
	generation uint64 // counts checkpoints from 1
	position   uint64
}

func (m checkpointRef) encode() []byte {
	return wire.AppendUint(wire.AppendUint(nil, m.generation), m.position)
}

func decodeCheckpointRef(b []byte) (checkpointRef, error) {
	r := wire.NewReader(b)
	m := checkpointRef{generation: r.Uint(), position: r.Uint()}
	return m, r.Finish()
}

// Identity is what a node knows about itself before it reads its journal.
type Identity struct {
	Node, Name, Cluster string
	// Addresses is where other nodes were last seen, by their id.
	Addresses map[string]string
	// Grace is how long a restored cluster grants nothing.
	Grace time.Duration
	// Memory is what the node has seen of its peers. It is a record of its own, which the first release ignores.
	Memory string
}

func (id Identity) clone() Identity {
	id.Addresses = maps.Clone(id.Addresses)
	return id
}

func (id Identity) encode() []byte {
	b := wire.AppendString(wire.AppendString(wire.AppendString(nil, id.Node), id.Name), id.Cluster)
	b = wire.AppendUint(b, max(id.Grace, 0))
	b = wire.AppendUint(b, len(id.Addresses))
	for _, node := range slices.Sorted(maps.Keys(id.Addresses)) {
		b = wire.AppendString(wire.AppendString(b, node), id.Addresses[node])
	}
	return b
}

func decodeIdentity(b []byte) (Identity, error) {
	r := wire.NewReader(b)
	id := Identity{Node: r.Text(), Name: r.Text(), Cluster: r.Text(), Grace: time.Duration(r.UintUpTo(math.MaxInt64))}
	for range r.Count(2) {
		if id.Addresses == nil {
			id.Addresses = map[string]string{}
		}
		node := r.Text()
		id.Addresses[node] = r.Text()
	}
	return id, r.Finish()
}
