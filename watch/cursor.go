package watch

import (
	"encoding/base64"
	"encoding/binary"
	"errors"
	"hash/crc32"

	"rubicon/caesar"
	"rubicon/caesar/wire"
)

// ErrInvalidCursor is the error for text that no node gave out as a cursor.
var ErrInvalidCursor = errors.New("the cursor is damaged or cut short: send it exactly as it was received, or watch without one")

const cursorVersion = 1

var (
	cursorText = base64.RawURLEncoding.Strict()
	castagnoli = crc32.MakeTable(crc32.Castagnoli)
)

// Cursor stands for all commands of a cluster's earlier epochs, and some of one epoch.
type Cursor struct {
	cluster string
	epoch   uint64
	applied caesar.IDSet
}

// ParseCursor reads what [Cursor.String] wrote.
func ParseCursor(text string) (Cursor, error) {
	raw, err := cursorText.DecodeString(text)
	if err != nil || len(raw) <= crc32.Size {
		return Cursor{}, ErrInvalidCursor
	}
	body, sum := raw[:len(raw)-crc32.Size], raw[len(raw)-crc32.Size:]
	if crc32.Checksum(body, castagnoli) != binary.BigEndian.Uint32(sum) {
		return Cursor{}, ErrInvalidCursor
	}
	r := wire.NewReader(body)
	if r.Uint() != cursorVersion {
		// A later release made it. It belongs to no cluster that this node knows, so its watch starts over.
		return Cursor{}, nil
	}
	c := Cursor{cluster: r.Text(), epoch: r.Uint(), applied: caesar.ReadIDSet(r)}
	if r.Finish() != nil {
		return Cursor{}, ErrInvalidCursor
	}
	return c, nil
}

// String encodes the cursor as text that is safe in a URL: version, cluster, epoch, commands and a CRC-32C, in base64.
func (c Cursor) String() string {
	b := wire.AppendUint(make([]byte, 0, 96), cursorVersion)
	b = wire.AppendString(b, c.cluster)
	b = wire.AppendUint(b, c.epoch)
	b = c.applied.Append(b)
	return cursorText.EncodeToString(binary.BigEndian.AppendUint32(b, crc32.Checksum(b, castagnoli)))
}

func (c *Cursor) contains(epoch uint64, id caesar.ID) bool {
	return epoch < c.epoch || epoch == c.epoch && c.applied.Contains(id)
}

func (c *Cursor) covers(other *Cursor) bool {
	return other.epoch < c.epoch || other.epoch == c.epoch && c.applied.Covers(&other.applied)
}

// with returns a copy of the cursor that also has these commands of its epoch.
func (c *Cursor) with(ids []caesar.ID) Cursor {
	sum := Cursor{cluster: c.cluster, epoch: c.epoch, applied: c.applied.Clone()}
	for _, id := range ids {
		sum.applied.Add(id)
	}
	return sum
}

// merge adds all of other's commands.
func (c *Cursor) merge(other *Cursor) {
	switch {
	case other.epoch > c.epoch:
		*c = other.with(nil)
	case other.epoch == c.epoch:
		c.applied.AddAll(&other.applied)
	}
}
