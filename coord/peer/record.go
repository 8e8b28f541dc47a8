package peer

import (
	"bufio"
	"encoding/binary"
	"fmt"
	"io"
	"slices"
	"time"

	"rubicon/caesar/wire"
)

// MaxFrameSize is the largest frame that a link carries.
const MaxFrameSize = 8 << 20

const (
	readBufferSize = 64 << 10
	beatSize       = 3 * 8
)

// beat is a heartbeat. Each end's clock counts from the start of its link.
type beat struct {
	clock time.Duration
	echo  time.Duration // the latest clock received
	held  time.Duration // since that was received
}

func appendBeat(b []byte, h beat) []byte {
	b = append(b, 0)
	for _, field := range [...]time.Duration{h.clock, h.echo, h.held} {
		b = binary.BigEndian.AppendUint64(b, uint64(field))
	}
	return b
}

func appendFrame(b, frame []byte) []byte {
	return append(binary.AppendUvarint(b, uint64(len(frame))+1), frame...)
}

// readRecords passes on each record until the stream fails. Each frame has a buffer of its own, so that keeping one
// does not pin its neighbours.
func readRecords(r *bufio.Reader, onFrame func([]byte), onBeat func(beat)) error {
	var fields [beatSize]byte
	field := func(i int) time.Duration { return time.Duration(binary.BigEndian.Uint64(fields[8*i:])) }
	for {
		header, err := binary.ReadUvarint(r)
		switch {
		case err != nil:
			return err
		case header == 0:
			if _, err := io.ReadFull(r, fields[:]); err != nil {
				return err
			}
			onBeat(beat{clock: field(0), echo: field(1), held: field(2)})
		case header-1 > MaxFrameSize:
			return fmt.Errorf("%w: a frame of %d bytes is over the limit of %d", wire.ErrMalformed, header-1, MaxFrameSize)
		default:
			frame, err := readFrame(r, int(header-1))
			if err != nil {
				return err
			}
			onFrame(frame)
		}
	}
}

// readFrame takes the size on trust only up to one buffer, and beyond that grows as bytes arrive.
func readFrame(r io.Reader, size int) ([]byte, error) {
	frame := make([]byte, min(size, readBufferSize))
	for filled := 0; ; {
		if _, err := io.ReadFull(r, frame[filled:]); err != nil {
			return nil, err
		}
		if filled = len(frame); filled == size {
			return frame, nil
		}
		more := min(size-filled, 3*filled)
		frame = slices.Grow(frame, more)[:filled+more]
	}
}
